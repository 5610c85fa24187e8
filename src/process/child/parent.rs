//! Which thread makes a child, and so is its parent in the kernel's eyes.

#![allow(unsafe_code)]

use core::mem;
use core::time::Duration;
use std::sync::mpsc;

use linux_raw_sys::general::__WNOTHREAD;
use rustix::process::{WaitIdOptions, test_kill_process};

use super::events::pause;
use super::reaper;
use crate::process::Command;
use crate::sys::wait;
use crate::{Errno, Error, Pid, Step};

#[derive(Clone, Copy)]
pub(crate) enum Parent {
    CallingThread,
    /// A new thread that outlives the child, unless the whole process ends. It inherits from the
    /// calling thread, which a thread that served all children could not.
    OwnThread,
}

impl Parent {
    pub(crate) fn for_command(command: &Command) -> Self {
        match command.process_death_signal {
            Some(_) => Self::OwnThread,
            None => Self::CallingThread,
        }
    }

    /// Calls `launch` on that thread, while the calling one waits.
    ///
    /// # Safety
    ///
    /// Neither `launch` nor its result is tied to a thread, whatever their types say.
    pub(crate) unsafe fn create<T>(
        self,
        launch: impl Fn() -> Result<T, Error>,
        pid_of: fn(&T) -> Pid,
    ) -> Result<T, Error> {
        reaper::making_room(|| match self {
            Self::CallingThread => launch(),
            Self::OwnThread => {
                let mut created = Err(Error::new(Step::ParentDeathSignal, Errno::IO));
                let mut job = || {
                    created = launch();
                    created.as_ref().ok().map(pid_of)
                };
                // SAFETY: the caller's promise.
                unsafe { run_on_new_thread(&mut job) }?;
                created
            }
        })
    }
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
    let spawned = reaper::spawn_thread(STACK_SIZE, move || {
        let job = job;
        // SAFETY: the job's owner waits until `is_running` is dropped.
        let child = unsafe { (*job.0)() };
        drop(is_running);
        child.into_iter().for_each(outlive);
    });
    let _ = done.recv();
    spawned.map_err(|error| match Errno::from_io_error(&error) {
        Some(Errno::AGAIN) | None => Error::new(Step::Clone, Errno::AGAIN),
        Some(errno) => Error::new(Step::ParentDeathSignal, errno),
    })
}

/// Returns when `child` has ended, and leaves the reaping to its handle.
fn outlive(child: Pid) {
    // The last flag leaves out another thread's child that has been given the same process id.
    let options = WaitIdOptions::EXITED
        | WaitIdOptions::NOWAIT
        | WaitIdOptions::from_bits_retain(__WNOTHREAD);
    loop {
        match wait::waitid(child, None, options) {
            Ok(Some(change)) if change.is_exit() || change.is_kill() => return,
            Err(Errno::CHILD) => return,
            _ if test_kill_process(child) == Err(Errno::SRCH) => return,
            // A traced child has stopped, or a filter refuses the call.
            _ => pause(Duration::from_millis(100)),
        }
    }
}
