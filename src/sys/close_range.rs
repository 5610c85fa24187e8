//! Closing a range of descriptors, with or without `close_range`.
//!
//! The descriptor limit is no guide to where to stop: it may be a billion, or lower than a
//! descriptor that was opened before it was set.

use core::mem::offset_of;

use linux_raw_sys::general::{AT_FDCWD, O_CLOEXEC, O_DIRECTORY, linux_dirent64};

use super::files::{self, HIGHEST_SELECTABLE, OwnTable};
use super::parse_number;
use crate::{Errno, RawFd};

/// Closes all of `first..=last`, or only marks them close-on-exec, or fails.
pub(crate) fn close_range(
    table: &OwnTable,
    first: RawFd,
    last: RawFd,
    only_mark: bool,
) -> Result<(), Errno> {
    let Err(refusal) = table.close_range(first, last, only_mark) else {
        return Ok(());
    };
    let close_one = |fd| {
        if only_mark {
            return table.mark_if_open(fd);
        }
        // Like `close_range`, pass over a file's last complaint, as long as it did close.
        match table.close(fd) {
            Err(_) if files::is_cloexec(fd).is_err() => Ok(()),
            closed => closed,
        }
    };
    // This leaves a number free for a listing, if the table was full.
    close_one(first)?;
    let close_if_in_range = |fd| match first < fd && fd <= last {
        true => close_one(fd),
        false => Ok(()),
    };
    for_each_open(table, &close_if_in_range).unwrap_or(Err(refusal))
}

/// Calls `act` with each open descriptor, and perhaps with closed ones. `None` if they cannot be found.
pub(crate) fn for_each_open(
    table: &OwnTable,
    act: &dyn Fn(RawFd) -> Result<(), Errno>,
) -> Option<Result<(), Errno>> {
    if let Some(end) = table_end() {
        return Some((0..end).try_for_each(act));
    }
    let listing = files::open(AT_FDCWD, c"/proc/self/fd", O_DIRECTORY | O_CLOEXEC, 0).ok()?;
    let done = for_each_listed(listing, |fd| if fd == listing { Ok(()) } else { act(fd) });
    Some(done.and(table.close(listing)))
}

/// A number above every open descriptor, unless the table is huge. This needs no `/proc`.
fn table_end() -> Option<RawFd> {
    const SMALLEST_TABLE: RawFd = 64;
    core::iter::successors(Some(SMALLEST_TABLE), |size| size.checked_mul(2))
        .take_while(|&size| size <= HIGHEST_SELECTABLE)
        .find(|&size| files::is_cloexec(size) == Err(Errno::BADF) && files::select_ignores(size))
}

/// Calls `act` with each entry of the directory whose name is a number.
#[inline(never)] // Keeps the buffer off the stack of the ordinary path.
fn for_each_listed(
    directory: RawFd,
    act: impl Fn(RawFd) -> Result<(), Errno>,
) -> Result<(), Errno> {
    let mut buffer = [0; 2048];
    loop {
        let mut records = files::read_directory(directory, &mut buffer)?;
        if records.is_empty() {
            return Ok(());
        }
        while !records.is_empty() {
            let (name, rest) = split_record(records).ok_or(Errno::IO)?;
            if let Some(fd) = parse_number(name) {
                act(fd as RawFd)?;
            }
            records = rest;
        }
    }
}

/// The first record's name, with its padding, and the records after it.
fn split_record(records: &[u8]) -> Option<(&[u8], &[u8])> {
    let length = records.get(offset_of!(linux_dirent64, d_reclen)..)?;
    let length = length.first_chunk()?;
    let (record, rest) = records.split_at_checked(u16::from_ne_bytes(*length).into())?;
    Some((record.get(offset_of!(linux_dirent64, d_name)..)?, rest))
}
