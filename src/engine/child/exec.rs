//! Finding the program and executing it.

use core::ffi::CStr;

use linux_raw_sys::general::{NAME_MAX, PATH_MAX};

use super::descriptors::Descriptors;
use crate::Errno;
use crate::engine::{Plan, Target};
use crate::sys::process::{self, Image};

/// Returns only if the program cannot be executed, with the reason.
pub(super) fn exec(plan: &Plan<'_>, descriptors: &Descriptors) -> Errno {
    let exec = |image: Image<'_>| process::exec(image, plan.argv.as_ptr(), plan.envp.as_ptr());
    match plan.target {
        Target::Path(path) => exec(Image::Path(path)),
        Target::Search { name, directories } => {
            search(name, directories, |path| exec(Image::Path(path)))
        }
        Target::Open(_) => {
            let Some(fd) = descriptors.program() else {
                return Errno::BADF;
            };
            match exec(Image::Open(fd)) {
                // A script's interpreter reads it from /dev/fd, so the kernel wants it left open.
                Errno::NOENT => match descriptors.table().set_cloexec(fd, false) {
                    Ok(()) => exec(Image::Open(fd)),
                    Err(errno) => errno,
                },
                errno => errno,
            }
        }
    }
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
        let Some(path) = join(directory, name, &mut buffer) else {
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
fn join<'a>(directory: &[u8], name: &[u8], buffer: &'a mut [u8]) -> Option<&'a CStr> {
    let separator: &[u8] = if directory.is_empty() { b"" } else { b"/" };
    let mut places = buffer.iter_mut();
    for part in [directory, separator, name, b"\0"] {
        for &byte in part {
            *places.next()? = byte;
        }
    }
    CStr::from_bytes_until_nul(buffer).ok()
}
