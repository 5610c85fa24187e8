//! Reading two pipes at once, lest the child block on the one while we wait on the other.

use std::io::{self, Read};
use std::vec::Vec;

use rustix::event::{PollFd, PollFlags, poll};
use rustix::io::{ioctl_fionbio, retry_on_intr};

use super::{ChildStderr, ChildStdout};
use crate::OwnedFd;

pub(super) fn read_both(
    stdout: Option<ChildStdout>,
    stderr: Option<ChildStderr>,
) -> io::Result<[Vec<u8>; 2]> {
    let pipes = [stdout.map(OwnedFd::from), stderr.map(OwnedFd::from)];
    let mut pipes = pipes.map(|pipe| pipe.map(io::PipeReader::from));
    let mut collected = [Vec::new(), Vec::new()];
    if let [Some(one), Some(other)] = &pipes {
        ioctl_fionbio(one, true)?;
        ioctl_fionbio(other, true)?;
    }
    while pipes.iter().any(Option::is_some) {
        let open = pipes.iter().flatten();
        let mut waits: Vec<_> = open.map(|pipe| PollFd::new(pipe, PollFlags::IN)).collect();
        retry_on_intr(|| poll(&mut waits, None))?;
        for (pipe, bytes) in pipes.iter_mut().zip(&mut collected) {
            match pipe.as_mut().map(|pipe| pipe.read_to_end(bytes)) {
                Some(Err(error)) if error.kind() == io::ErrorKind::WouldBlock => {}
                Some(Err(error)) => return Err(error),
                Some(Ok(_)) | None => *pipe = None,
            }
        }
    }
    Ok(collected)
}
