//! Signal masks and actions.

use core::ffi::{c_int, c_ulong};
use core::sync::atomic::{AtomicU8, Ordering};

use linux_raw_sys::general::{
    __NR_kill, __NR_rt_sigaction, __NR_rt_sigprocmask, __NR_rt_sigtimedwait, SIG_BLOCK,
    SIG_SETMASK, kernel_sigaction,
};
use linux_raw_sys::signal_macros::{SIG_DFL, sig_ign};

use super::{arch, call, input, output};
use crate::{Errno, Signal, SignalSet};

/// Every supported architecture is little-endian, so a `u64` has the layout of the kernel's set.
const SET_SIZE: usize = size_of::<u64>();

/// libc sends these to its threads while it holds locks that its `fork` takes, so a thread must not
/// block them while it calls libc. musl uses 34 as well.
pub(crate) const OF_LIBC: SignalSet = if cfg!(target_env = "musl") {
    SignalSet::from_bits(0b111 << 31)
} else {
    SignalSet::LIBC_INTERNAL
};

/// Signals that the calling thread blocks until this is dropped.
pub(crate) struct Blocked {
    pub(crate) mask_before: SignalSet,
}

impl Blocked {
    pub(crate) fn new(signals: SignalSet) -> Result<Self, Errno> {
        block(signals).map(|mask_before| Self { mask_before })
    }
}

impl Drop for Blocked {
    #[inline(never)]
    fn drop(&mut self) {
        let _ = set_mask(self.mask_before);
    }
}

/// Adds to the calling thread's mask, and returns the old one.
pub(crate) fn block(signals: SignalSet) -> Result<SignalSet, Errno> {
    let (new, mut old) = (signals.bits(), 0_u64);
    let args = [SIG_BLOCK as usize, input(&new), output(&mut old), SET_SIZE];
    // SAFETY: both sets have the size given.
    unsafe { call(__NR_rt_sigprocmask, args) }?;
    Ok(SignalSet::from_bits(old))
}

/// Makes a `write` to a pipe, and takes back the `SIGPIPE` that comes with `EPIPE`.
pub(crate) fn without_sigpipe<T>(write: impl FnOnce() -> Result<T, Errno>) -> Result<T, Errno> {
    let sigpipe = SignalSet::from(Signal::PIPE);
    let _blocked = Blocked::new(sigpipe)?;
    let written = write();
    if let Err(Errno::PIPE) = written {
        let _ = take_pending(sigpipe);
    }
    written
}

plain_calls! {
    /// Takes one of `signals`, those of the calling thread first. The timeout is as large as any `timespec`.
    fn take_pending(signals: SignalSet) = __NR_rt_sigtimedwait[input(&signals.bits()), 0, input(&[0_u64; 2]), SET_SIZE];
    /// Replaces the calling thread's mask.
    fn set_mask(signals: SignalSet) = __NR_rt_sigprocmask[SIG_SETMASK, input(&signals.bits()), 0, SET_SIZE];
    fn kill(pid: i32, signal: Signal) = __NR_kill[pid, signal.as_raw()];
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

fn disposition(signal: c_int) -> Result<Disposition, Errno> {
    sigaction(signal, None).map(Disposition::of)
}

/// Whether signals 32 and 33 are not ignored. A process can inherit them so, but libc lets no program ignore them. So one look will do.
pub(crate) fn heeds_those_of_libc() -> bool {
    const UNKNOWN: u8 = 2;
    static ANSWER: AtomicU8 = AtomicU8::new(UNKNOWN);
    if ANSWER.load(Ordering::Relaxed) == UNKNOWN {
        let is_heeded = |number| disposition(number).is_ok_and(|old| old != Disposition::Ignored);
        let answer = SignalSet::LIBC_INTERNAL.numbers().all(is_heeded);
        ANSWER.store(answer.into(), Ordering::Relaxed);
    }
    ANSWER.load(Ordering::Relaxed) == 1
}

/// Sets what `signals` do: all of them, or those that do `only_if` now.
pub(crate) fn set_each(
    signals: SignalSet,
    only_if: Option<Disposition>,
    new: Disposition,
) -> Result<(), Errno> {
    const FIRST_REAL_TIME: c_int = 32;
    for number in signals.numbers() {
        let set = match only_if.map(|_| disposition(number)).transpose() {
            Ok(old) if old == only_if => set_disposition(number, new).map(drop),
            other => other.map(drop),
        };
        match set {
            // Emulators keep some real-time signals for themselves.
            Err(Errno::INVAL) if number >= FIRST_REAL_TIME => {}
            set => set?,
        }
    }
    Ok(())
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
    /// qemu-user writes an `sa_restorer` on RISC-V too, where the kernel has none.
    #[repr(C)]
    struct Padded(
        kernel_sigaction,
        [usize; cfg!(target_arch = "riscv64") as usize],
    );
    let mut old = Padded(default_action(), Default::default());
    let new = new.map_or(0, input);
    let args = [signal as usize, new, output(&mut old), SET_SIZE];
    // SAFETY: both actions have the kernel's layout, and our one handler does nothing.
    unsafe { call(__NR_rt_sigaction, args) }?;
    Ok(old.0)
}

fn default_action() -> kernel_sigaction {
    kernel_sigaction {
        sa_handler_kernel: SIG_DFL,
        // SAFETY: the other fields are integers and an optional function.
        ..unsafe { core::mem::zeroed() }
    }
}
