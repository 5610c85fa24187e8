//! Starting threads that the rest of the program does not notice.

use std::io;
use std::thread::{self, Builder};

use linux_raw_sys::general::{__NR_unshare, CLONE_FILES};

use super::files::OwnTable;
use super::{call, signal};
use crate::{Errno, SignalSet};

/// Calls `spawn` so that the thread which it starts takes none of the caller's signals.
pub(crate) fn start<T>(
    stack_size: usize,
    spawn: impl FnOnce(Builder) -> io::Result<T>,
) -> io::Result<T> {
    let _blocked = signal::Blocked::new(SignalSet::full() - signal::OF_LIBC)?;
    let builder = Builder::new().name("rawspawn".into());
    spawn(builder.stack_size(stack_size))
}

/// Runs `job` on a thread with a descriptor table of its own, or gives `None` if there can be no such thread.
///
/// `job` must use only the descriptors that it opens, and return none of them.
pub(crate) fn with_own_descriptors<T: Send>(job: impl FnOnce() -> T + Send) -> Option<T> {
    let apart = || {
        // SAFETY: only `job` runs in the new table, and no signal handler does.
        let is_apart = unsafe { OwnTable::unshare_below(3).is_ok() || copy_table().is_ok() };
        if is_apart { Some(job()) } else { None }
    };
    thread::scope(|scope| {
        let thread = start(256 * 1024, |builder| builder.spawn_scoped(scope, apart));
        thread.ok()?.join().ok()?
    })
}

/// For a kernel that can only copy the whole table. The copy is as full as that, so this makes a little room in it.
///
/// # Safety
///
/// The calling thread uses none of the descriptors above 2 that it has now.
unsafe fn copy_table() -> Result<(), Errno> {
    // SAFETY: no memory is passed, and after this call the table is the thread's own.
    let table = unsafe {
        call(__NR_unshare, [CLONE_FILES as usize])?;
        OwnTable::assume()
    };
    for fd in 3..8 {
        let _ = table.close(fd);
    }
    Ok(())
}
