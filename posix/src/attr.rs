//! `posix_spawnattr_t`.

use core::ffi::{c_int, c_short};
use core::mem::MaybeUninit;
use core::ptr;

use libc::{pid_t, posix_spawnattr_t, sched_param, sigset_t};
use rawspawn::{BorrowedFd, Errno, SchedPolicy, SignalSet, SpawnAttr, SpawnFlags};

use crate::fits;

/// Asks for what we do anyway.
const USEVFORK: u16 = 0x40;

/// Signals 32 and 33, which libc lets no program block.
const LIBC_INTERNAL: SignalSet = SignalSet::from_bits(0b11 << 31);

/// libc's `sigset_t`. `sigemptyset` and its kin may leave all but the kernel's part unwritten.
#[derive(Clone, Copy)]
#[repr(C)]
struct SigSet {
    kernel: [u8; 8],
    rest: MaybeUninit<[u8; 120]>,
}

impl SigSet {
    fn signals(&self) -> SignalSet {
        SignalSet::from_bits(u64::from_le_bytes(self.kernel))
    }
}

/// The layout of glibc's.
#[repr(C)]
pub(crate) struct Attr {
    flags: c_short,
    pgroup: c_int,
    sigdefault: SigSet,
    sigmask: SigSet,
    /// The first member of `struct sched_param`, and the only one that Linux has.
    priority: c_int,
    policy: c_int,
    cgroup: c_int,
}

const _: () = assert!(fits::<Attr, posix_spawnattr_t>() && fits::<SigSet, sigset_t>());

impl Attr {
    /// The values that the flags switch on.
    pub(crate) fn resolve(&self) -> Result<SpawnAttr<'_>, Errno> {
        let has = |flag| SpawnFlags::from_bits_retain(self.flags as u16).contains(flag);
        let mut attr = SpawnAttr::new();
        if has(SpawnFlags::RESETIDS) {
            attr = attr.reset_ids();
        }
        if has(SpawnFlags::SETPGROUP) {
            attr = attr.process_group(self.pgroup);
        }
        if has(SpawnFlags::SETSIGDEF) {
            attr = attr.default_signals(self.sigdefault.signals());
        }
        if has(SpawnFlags::SETSIGMASK) {
            attr = attr.signal_mask(self.sigmask.signals() - LIBC_INTERNAL);
        }
        if has(SpawnFlags::SETSCHEDPARAM) {
            attr = attr.sched_priority(self.priority);
        }
        if has(SpawnFlags::SETSCHEDULER) {
            attr = attr.scheduler(policy(self.policy)?, self.priority);
        }
        if has(SpawnFlags::SETSID) {
            attr = attr.setsid();
        }
        if has(SpawnFlags::SETCGROUP) {
            // `clone3` takes it as unsigned, and finds it out of range before it looks it up.
            if self.cgroup < 0 {
                return Err(Errno::INVAL);
            }
            // SAFETY: the number only goes to the kernel, which answers a closed one with `EBADF`.
            attr = attr.cgroup(unsafe { BorrowedFd::borrow_raw(self.cgroup) });
        }
        Ok(attr)
    }
}

fn policy(number: c_int) -> Result<SchedPolicy, Errno> {
    use SchedPolicy::{Batch, Fifo, Idle, Other, RoundRobin};
    let mut policies = [Other, Fifo, RoundRobin, Batch, Idle].into_iter();
    policies
        .find(|&policy| policy as c_int == number)
        .ok_or(Errno::INVAL)
}

/// Gives `attr` the defaults, under which the child inherits everything. It cannot fail.
#[cfg_attr(feature = "export", unsafe(no_mangle))]
pub unsafe extern "C" fn posix_spawnattr_init(attr: *mut posix_spawnattr_t) -> c_int {
    // SAFETY: C's contract. Every default is zero.
    unsafe { attr.write_bytes(0, 1) };
    0
}

/// Does nothing, as the attributes own no memory.
#[cfg_attr(feature = "export", unsafe(no_mangle))]
pub unsafe extern "C" fn posix_spawnattr_destroy(_attr: *mut posix_spawnattr_t) -> c_int {
    0
}

macro_rules! getters {
    ($($(#[$doc:meta])* pub fn $name:ident($field:ident: $type:ty);)*) => {$(
        $(#[$doc])*
        #[cfg_attr(feature = "export", unsafe(no_mangle))]
        pub unsafe extern "C" fn $name(attr: *const posix_spawnattr_t, $field: *mut $type) -> c_int {
            // SAFETY: C's contract. The type starts with one that is laid out as the field is.
            unsafe { ptr::write($field.cast(), (*attr.cast::<Attr>()).$field) };
            0
        }
    )*};
}

getters! {
    /// Gives the flags, which say which of the other attributes count.
    pub fn posix_spawnattr_getflags(flags: c_short);
    /// Gives the process group.
    pub fn posix_spawnattr_getpgroup(pgroup: pid_t);
    /// Gives the signals that get their default actions.
    pub fn posix_spawnattr_getsigdefault(sigdefault: sigset_t);
    /// Gives the signal mask.
    pub fn posix_spawnattr_getsigmask(sigmask: sigset_t);
    /// Gives the scheduling priority, and leaves any other field alone.
    pub fn posix_spawnattr_getschedparam(priority: sched_param);
    /// Gives the scheduling policy.
    pub fn posix_spawnattr_getschedpolicy(policy: c_int);
    /// Gives the descriptor of the cgroup.
    pub fn posix_spawnattr_getcgroup_np(cgroup: c_int);
}

/// The setters that take any value. Each says how the field is had from its argument.
macro_rules! setters {
    ($($(#[$doc:meta])* pub fn $name:ident($field:ident: $type:ty) = $value:expr;)*) => {$(
        $(#[$doc])*
        #[cfg_attr(feature = "export", unsafe(no_mangle))]
        pub unsafe extern "C" fn $name(attr: *mut posix_spawnattr_t, $field: $type) -> c_int {
            // SAFETY: C's contract. What a pointer leads to starts with the layout of the field.
            unsafe { (*attr.cast::<Attr>()).$field = $value };
            0
        }
    )*};
}

setters! {
    /// Sets the process group that `POSIX_SPAWN_SETPGROUP` puts the child in. 0 is a new one.
    pub fn posix_spawnattr_setpgroup(pgroup: pid_t) = pgroup;
    /// Sets the signals that `POSIX_SPAWN_SETSIGDEF` gives their default actions.
    pub fn posix_spawnattr_setsigdefault(sigdefault: *const sigset_t) = *sigdefault.cast();
    /// Sets the signals that `POSIX_SPAWN_SETSIGMASK` blocks.
    pub fn posix_spawnattr_setsigmask(sigmask: *const sigset_t) = *sigmask.cast();
    /// Sets the priority for `POSIX_SPAWN_SETSCHEDPARAM` and `POSIX_SPAWN_SETSCHEDULER`.
    pub fn posix_spawnattr_setschedparam(priority: *const sched_param) = (*priority).sched_priority;
    /// Sets the open cgroup directory in which `POSIX_SPAWN_SETCGROUP` starts the child.
    pub fn posix_spawnattr_setcgroup_np(cgroup: c_int) = cgroup;
}

/// Sets the `POSIX_SPAWN_*` flags, which say which of the other attributes count. An unknown one is `EINVAL`.
#[cfg_attr(feature = "export", unsafe(no_mangle))]
pub unsafe extern "C" fn posix_spawnattr_setflags(
    attr: *mut posix_spawnattr_t,
    flags: c_short,
) -> c_int {
    if SpawnFlags::from_bits(flags as u16 & !USEVFORK).is_none() {
        return Errno::INVAL.raw_os_error();
    }
    // SAFETY: C's contract.
    unsafe { (*attr.cast::<Attr>()).flags = flags };
    0
}

/// Sets the policy for `POSIX_SPAWN_SETSCHEDULER`. An unknown one is `EINVAL`.
#[cfg_attr(feature = "export", unsafe(no_mangle))]
pub unsafe extern "C" fn posix_spawnattr_setschedpolicy(
    attr: *mut posix_spawnattr_t,
    number: c_int,
) -> c_int {
    if let Err(errno) = policy(number) {
        return errno.raw_os_error();
    }
    // SAFETY: C's contract.
    unsafe { (*attr.cast::<Attr>()).policy = number };
    0
}
