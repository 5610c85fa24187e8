//! The descriptors that a process reserves for all its commands.

use std::io;

use crate::engine::Reserve;
use crate::supervise::RESERVE;

/// Keeps commands fast in a program that will have thousands of descriptors open. Call it once, early
/// in `main` and before starting threads, and give the commands [`close_other_fds`](super::Command::close_other_fds).
///
/// The kernel copies the caller's descriptors for a child, up to the highest one that the child needs. In a
/// busy server a new pipe has a high number. This function takes 25 low numbers while they are still free,
/// and a spawn passes its descriptors through those. Every method of every command then does so, on any
/// thread, on tokio, in pipelines, and after a `fork`. A spawn that finds them all in use does without.
///
/// ```
/// use rawspawn::process::{Command, reserve_descriptors};
///
/// reserve_descriptors()?;
/// // Later, with 10,000 connections open:
/// let output = Command::new("echo").arg("hello").close_other_fds(true).output()?;
/// assert_eq!(output.stdout, b"hello\n");
/// # Ok::<(), std::io::Error>(())
/// ```
///
/// The descriptors are close-on-exec, and a spawn takes its files out of them before it returns. They stay open for
/// good, so in a program with threads [`exec`](super::Command::exec) cannot give the program those numbers. Code that closes
/// every descriptor, as some daemons do, should run before this call. If it runs later, spawns notice that, leave the
/// numbers alone and do without. Further calls do nothing. What [`Spawner`](crate::Spawner) says about file locks holds here too.
///
/// The reserve changes two things for a command with `close_other_fds`. A method that does not wait for the program waits
/// for the child's first system call, whatever its timeout. And a [`pre_exec_vfork`](super::Command::pre_exec_vfork)
/// closure may find the other descriptors closed already. So this is for the program to call, and not for a library.
///
/// # Errors
///
/// `EMFILE` or `ENFILE` if there are not that many descriptors to be had. Commands work all the same.
pub fn reserve_descriptors() -> io::Result<()> {
    if RESERVE.get().is_none() {
        let _ = RESERVE.set(Reserve::new(Reserve::MOST_SLOTS)?);
    }
    Ok(())
}
