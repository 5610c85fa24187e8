//! Signal masks and actions.

use core::ffi::{c_int, c_ulong};

use linux_raw_sys::general::{
    __NR_kill, __NR_rt_sigaction, __NR_rt_sigprocmask, SIG_BLOCK, SIG_SETMASK, kernel_sigaction,
};
use linux_raw_sys::signal_macros::{SIG_DFL, sig_ign};

use super::{arch, call, input, output, process};
use crate::{Errno, Signal, SignalSet};

/// Every supported architecture is little-endian, so a `u64` has the layout of the kernel's set.
const SET_SIZE: usize = size_of::<u64>();

/// Adds to the calling thread's mask, and returns the old one.
pub(crate) fn block(signals: SignalSet) -> Result<SignalSet, Errno> {
    let (new, mut old) = (signals.bits(), 0_u64);
    let args = [SIG_BLOCK as usize, input(&new), output(&mut old), SET_SIZE];
    // SAFETY: both sets have the size given.
    unsafe { call(__NR_rt_sigprocmask, args) }?;
    Ok(SignalSet::from_bits(old))
}

/// Replaces the calling thread's mask.
pub(crate) fn set_mask(signals: SignalSet) -> Result<(), Errno> {
    let new = signals.bits();
    let args = [SIG_SETMASK as usize, input(&new), 0, SET_SIZE];
    // SAFETY: the set has the size given.
    unsafe { call(__NR_rt_sigprocmask, args) }.map(drop)
}

/// What a signal does.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Disposition {
    Default,
    Ignored,
    /// When read, any handler. When set, one that does nothing. It interrupts calls, since a
    /// restarted one that raises `SIGTTOU` would spin.
    Caught,
}

impl Disposition {
    fn of(action: kernel_sigaction) -> Self {
        match action.sa_handler_kernel.map(|handler| handler as usize) {
            None => Self::Default,
            Some(1) => Self::Ignored,
            Some(_) => Self::Caught,
        }
    }
}

pub(crate) fn disposition(signal: c_int) -> Result<Disposition, Errno> {
    sigaction(signal, None).map(Disposition::of)
}

/// Whether neither a handler nor the kernel is set to reap this process's children.
pub(crate) fn sigchld_is_untouched() -> bool {
    let no_wait = c_ulong::from(linux_raw_sys::general::SA_NOCLDWAIT);
    sigaction(Signal::CHILD.as_raw(), None)
        .is_ok_and(|action| action.sa_handler_kernel.is_none() && action.sa_flags & no_wait == 0)
}

/// Sets what `signal` does, and returns what it did before.
pub(crate) fn set_disposition(signal: c_int, new: Disposition) -> Result<Disposition, Errno> {
    extern "C" fn do_nothing(_: c_int) {}

    let mut action = default_action();
    match new {
        Disposition::Default => {}
        Disposition::Ignored => action.sa_handler_kernel = sig_ign(),
        Disposition::Caught => {
            action.sa_handler_kernel = Some(do_nothing);
            // Handlers must not nest: the child's stack is sized for one signal frame.
            action.sa_mask.sig.fill(c_ulong::MAX);
            arch::set_restorer(&mut action);
        }
    }
    sigaction(signal, Some(&action)).map(Disposition::of)
}

fn sigaction(signal: c_int, new: Option<&kernel_sigaction>) -> Result<kernel_sigaction, Errno> {
    let mut old = default_action();
    let new = new.map_or(0, input);
    let args = [signal as usize, new, output(&mut old), SET_SIZE];
    // SAFETY: both actions have the kernel's layout, and our one handler does nothing.
    unsafe { call(__NR_rt_sigaction, args) }?;
    Ok(old)
}

fn default_action() -> kernel_sigaction {
    kernel_sigaction {
        sa_handler_kernel: SIG_DFL,
        // SAFETY: the other fields are integers and an optional function.
        ..unsafe { core::mem::zeroed() }
    }
}

/// Sends `signal` to the calling process.
pub(crate) fn raise(signal: Signal) -> Result<(), Errno> {
    let args = [process::id()? as usize, signal.as_raw() as usize];
    // SAFETY: no memory is passed.
    unsafe { call(__NR_kill, args) }.map(drop)
}
