//! The child, from its first instruction to exec.
//!
//! It may be running in the caller's memory, beside the caller's threads, with the calling
//! thread's thread-local storage. So nothing under this module may allocate, lock, panic, touch
//! thread-local storage, or call anything but [`crate::sys`] and pure functions, and its use of
//! stack must not grow with its input. `checks/no-panic` and the test in `stack` hold it to that.

#![allow(unsafe_code)]

mod capabilities;
mod cgroup;
mod close_range;
mod credentials;
mod descriptors;
mod exec;
mod guard;
mod keeper;
mod mounts;
mod namespaces;
pub(super) mod relay;
mod signals;
#[cfg(test)]
mod stack;
mod steps;

use core::ffi::c_void;
use core::sync::atomic::Ordering;

use self::descriptors::Descriptors;
pub(crate) use self::exec::DEFAULT_PATH;
use super::Plan;
use super::context::{CloneMode, CloneWords, Context, Setup};
use super::report::{self, Mailbox};
use crate::sys::files::OwnTable;
use crate::sys::process::{self, NEVER_RAN};
use crate::sys::signal;
use crate::{Error, RawFd, SignalSet, Step};

/// # Safety
///
/// The calling process is a new child, made as the [`Context`] at `context` says, with its signals
/// blocked. The context stays valid until the child has executed a program or ended.
#[cfg_attr(rawspawn_export_child, unsafe(export_name = "rawspawn_child"))]
pub(super) unsafe extern "C" fn entry(context: *const c_void) -> ! {
    // SAFETY: the caller's promise.
    let context = unsafe { &*context.cast::<Context<'_>>() };
    let (plan, setup) = (context.plan, &context.setup);
    let (mailbox, words) = (context.mailbox, context.words);
    mailbox.mark_running();

    // SAFETY: the table is a copy, or becomes one here, and nothing else runs in this process.
    let table = unsafe {
        match &setup.short_table {
            Some(table) => OwnTable::unshare_below(table.end),
            None => Ok(OwnTable::assume()),
        }
    };
    let table = table.unwrap_or_else(|errno| {
        mailbox.mark_failed(Error::new(Step::CloseFrom, errno));
        process::exit(NEVER_RAN)
    });
    if setup.short_table.is_some() && setup.mode == CloneMode::Concurrent {
        let tid = &words.tid;
        tid.store(CloneWords::HAS_OWN_TABLE, Ordering::Release);
        process::wake(tid);
    }
    // A pidfd is made in the caller's table, so a child that shared it has one too.
    let pidfd = setup
        .short_table
        .as_ref()
        .map(|_| words.pidfd.load(Ordering::Relaxed))
        .filter(|&fd| fd >= 0);
    let mut descriptors = Descriptors::new(table, plan, setup, pidfd);
    let Err(error) = steps::run(plan, setup, mailbox, &mut descriptors);

    // Memory first: a closure's filter may end us at the next system call.
    mailbox.mark_failed(error);
    if plan.reports_in_memory() {
        process::exit(NEVER_RAN)
    }
    match descriptors.pipe_is_intact() {
        Ok(true) => {
            if let Some(pipe) = descriptors.pipe() {
                write_report(pipe, error);
            }
        }
        // The parent took the pipe's end for success, or is about to. It must not depend on timing.
        Ok(false) => mailbox.mark_running(),
        Err(_) => {}
    }
    process::exit(NEVER_RAN)
}

#[cold]
fn write_report(pipe: RawFd, error: Error) {
    // With no reader left, SIGPIPE would take the place of our exit status.
    let _ = signal::set_mask(SignalSet::full());
    report::send(pipe, error);
}

/// # Safety
///
/// The caller answers for the descriptors that the actions replace.
pub(super) unsafe fn run_in_place(plan: &Plan<'_>, setup: &Setup<'_>) -> Error {
    // SAFETY: the caller's promise.
    let table = unsafe { OwnTable::assume() };
    let mut descriptors = Descriptors::new(table, plan, setup, None);
    let Err(error) = steps::run(plan, setup, &Mailbox::new(), &mut descriptors);
    error
}
