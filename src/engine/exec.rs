//! Finding the program and executing it.

use core::ffi::CStr;

use linux_raw_sys::general::{NAME_MAX, PATH_MAX};

use super::actions::Descriptors;
use super::{Plan, SharedStatus};
use crate::confine::ChildFds;
use crate::sys::files;
use crate::sys::process::{self, Image};
use crate::{Errno, Error, Program, Step};

pub(crate) const DEFAULT_PATH: &CStr = c"/bin:/usr/bin";

/// An interpreter reads a script from `/dev/fd`, so the kernel wants its descriptor left open.
pub(super) fn keep_script_open(descriptors: &Descriptors) -> Result<(), Errno> {
    let mut start = [0; 2];
    match descriptors.program() {
        Some(fd) if files::read_start(fd, &mut start).is_ok() && start == *b"#!" => {
            descriptors.table().set_cloexec(fd, false)
        }
        _ => Ok(()),
    }
}

/// Returns only if the program cannot be executed, with the reason.
pub(super) fn exec(plan: &Plan<'_>, status: &SharedStatus, descriptors: &mut Descriptors) -> Errno {
    let mut retries = Retries {
        time_left: plan.attr.retry_if_busy.map_or(0, |limit| limit.as_nanos()),
        pause: 125_000,
        has_kept_program_open: false,
    };
    loop {
        let errno = exec_once(plan, descriptors);
        let mut prepare = || retries.prepare(errno, descriptors);
        let is_ready = match plan.attr.seccomp {
            // The filter may end us at any call.
            Some(_) => status.while_failed(Error::new(Step::Exec, errno), prepare),
            None => prepare(),
        };
        if !is_ready {
            return errno;
        }
    }
}

/// The times are in nanoseconds.
struct Retries {
    time_left: u128,
    pause: u32,
    has_kept_program_open: bool,
}

impl Retries {
    /// Removes the cause of `errno` if that may be possible, and returns whether to try again.
    #[cold]
    fn prepare(&mut self, errno: Errno, descriptors: &mut Descriptors) -> bool {
        const LONGEST_PAUSE: u32 = 8_000_000;
        match (errno, descriptors.program()) {
            // It may need an interpreter though we could not tell: `O_PATH` permits no reading.
            (Errno::NOENT, Some(fd)) if !self.has_kept_program_open => {
                self.has_kept_program_open = true;
                descriptors.table().set_cloexec(fd, false).is_ok()
            }
            (Errno::TXTBSY, _) if self.time_left > 0 => {
                // The writer may be our own copy of a descriptor that the caller has closed by now.
                descriptors.close_ahead_of_exec();
                let pause = self.pause;
                self.time_left = self.time_left.saturating_sub(pause.into());
                self.pause = pause.saturating_mul(2).min(LONGEST_PAUSE);
                process::sleep(pause).is_ok()
            }
            _ => false,
        }
    }
}

fn exec_once(plan: &Plan<'_>, descriptors: &Descriptors) -> Errno {
    let exec = |image: Image<'_>| process::exec(image, plan.argv.as_ptr(), plan.envp.as_ptr());
    if let Some(fd) = descriptors.program() {
        return exec(Image::Open(fd));
    }
    match plan.program {
        // An empty name is a path, so that it is `ENOENT` and not each directory in turn.
        Program::Search { file, search_path } if !file.is_empty() && !has_slash(file) => {
            let directories = search_path.unwrap_or(DEFAULT_PATH).to_bytes();
            search(file.to_bytes(), directories, |path| exec(Image::Path(path)))
        }
        Program::Path(path) | Program::Search { file: path, .. } => exec(Image::Path(path)),
    }
}

#[expect(
    clippy::manual_contains,
    reason = "that would link a search of its own"
)]
fn has_slash(name: &CStr) -> bool {
    name.to_bytes().iter().any(|&byte| byte == b'/')
}

#[inline(never)] // Keeps the buffer off the stack of the ordinary path.
fn search(name: &[u8], directories: &[u8], exec: impl Fn(&CStr) -> Errno) -> Errno {
    if name.len() > NAME_MAX as usize {
        return Errno::NAMETOOLONG;
    }
    let mut buffer = [0; PATH_MAX as usize];
    let (mut last, mut was_denied) = (Errno::NOENT, false);
    for directory in directories.split(|&byte| byte == b':') {
        // No file has a path too long for the buffer.
        let Some(path) = join_path(directory, name, &mut buffer) else {
            continue;
        };
        last = exec(path);
        match last {
            Errno::ACCESS => was_denied = true,
            // The last three are what absent network file systems say.
            Errno::NOENT | Errno::NOTDIR | Errno::STALE | Errno::NODEV | Errno::TIMEDOUT => {}
            // The program is here, and broken: another of the same name is not what was meant.
            _ => return last,
        }
    }
    if was_denied { Errno::ACCESS } else { last }
}

/// `directory/name`, or just `name` for the empty entry that means the working directory.
pub(crate) fn join_path<'a>(
    directory: &[u8],
    name: &[u8],
    buffer: &'a mut [u8],
) -> Option<&'a CStr> {
    let separator: &[u8] = if directory.is_empty() { b"" } else { b"/" };
    let mut places = buffer.iter_mut();
    for part in &[directory, separator, name, b"\0"] {
        for &byte in *part {
            *places.next()? = byte;
        }
    }
    CStr::from_bytes_until_nul(buffer).ok()
}
