//! Which thread makes a child, and so is its parent in the kernel's eyes. A parent-death signal comes when that thread ends.

#![allow(unsafe_code)]

use core::mem;
use core::time::Duration;
use std::sync::mpsc;

use linux_raw_sys::general::__WNOTHREAD;
use rustix::process::{WaitIdOptions, test_kill_process};

use crate::engine::{Pending, Spawned};
use crate::runtime::background;
use crate::runtime::events::pause;
use crate::sys::threads;
use crate::sys::wait::ChildId;
use crate::{Errno, Error, Pid, Step};

/// Calls `launch`, on a new thread if the child is to have its `own_thread`. That thread outlives the child, unless
/// the whole process ends. It inherits from the calling thread, which a thread that served all children could not.
///
/// # Safety
///
/// `launch` is not tied to a thread, whatever its type says.
pub(super) unsafe fn create(
    own_thread: bool,
    launch: impl Fn() -> Result<(Spawned, Pending), Error>,
) -> Result<(Spawned, Pending), Error> {
    background::making_room(|| {
        if !own_thread {
            return launch();
        }
        let mut created = Err(Error::new(Step::ParentDeathSignal, Errno::IO));
        let mut job = || {
            created = launch();
            created.as_ref().ok().map(|(child, _)| child.pid)
        };
        // SAFETY: the caller's promise.
        unsafe { run_on_new_thread(&mut job) }?;
        created
    })
}

/// Returns once `job` has. The thread stays until the child that `job` names has ended.
///
/// # Safety
///
/// `job` may run on another thread.
#[cold]
unsafe fn run_on_new_thread(job: &mut dyn FnMut() -> Option<Pid>) -> Result<(), Error> {
    /// A `pre_exec` closure runs on a copy of this stack, and may expect what std's threads have.
    const STACK_SIZE: usize = 2 * 1024 * 1024;
    type Pointer<'a> = *mut (dyn FnMut() -> Option<Pid> + 'a);
    struct Job(Pointer<'static>);
    // SAFETY: the caller's promise.
    unsafe impl Send for Job {}

    // SAFETY: only the lifetime changes, and the pointer is not used after we return.
    let job = Job(unsafe { mem::transmute::<Pointer<'_>, Pointer<'static>>(job) });
    let (is_running, done) = mpsc::sync_channel::<()>(0);
    let run = move || {
        let job = job;
        // SAFETY: the job's owner waits until `is_running` is dropped.
        let child = unsafe { (*job.0)() };
        drop(is_running);
        if let Some(child) = child {
            outlive(child);
        }
    };
    let spawned = threads::start(STACK_SIZE, |builder| builder.spawn(run)).map(drop);
    let _ = done.recv();
    spawned.map_err(|error| match Errno::from_io_error(&error) {
        Some(Errno::AGAIN) | None => Error::new(Step::Clone, Errno::AGAIN),
        Some(errno) => Error::new(Step::ParentDeathSignal, errno),
    })
}

/// Returns when `child` has ended, and leaves the reaping to its owner.
fn outlive(child: Pid) {
    // The last flag leaves out another thread's child that has been given the same process id.
    let options = WaitIdOptions::EXITED
        | WaitIdOptions::NOWAIT
        | WaitIdOptions::from_bits_retain(__WNOTHREAD);
    loop {
        match ChildId::from(child).change(options) {
            Ok(Some(change)) if change.is_end() => return,
            Err(Errno::CHILD) => return,
            _ if test_kill_process(child) == Err(Errno::SRCH) => return,
            // A traced child has stopped, or a filter refuses the call.
            _ => pause(Duration::from_millis(100)),
        }
    }
}
