//! `posix_spawnattr_t`.

use core::ffi::{c_int, c_short};
use core::mem::MaybeUninit;

use rawspawn::{BorrowedFd, Errno, SchedPolicy, SignalSet, SpawnAttr, SpawnFlags};

use crate::status;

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

/// The layout of glibc's, and the size of musl's.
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
    padding: [c_int; 15],
}

const _: () = assert!(size_of::<Attr>() == 336);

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

#[unsafe(no_mangle)]
unsafe extern "C" fn posix_spawnattr_init(attr: *mut Attr) -> c_int {
    // SAFETY: C's contract. Every default is zero.
    unsafe { attr.write_bytes(0, 1) };
    0
}

#[unsafe(no_mangle)]
extern "C" fn posix_spawnattr_destroy(_: *mut Attr) -> c_int {
    0
}

macro_rules! getters {
    ($($name:ident: $field:ident: $type:ty,)*) => {$(
        #[unsafe(no_mangle)]
        extern "C" fn $name(attr: &Attr, value: &mut MaybeUninit<$type>) -> c_int {
            value.write(attr.$field);
            0
        }
    )*};
}

getters! {
    posix_spawnattr_getflags: flags: c_short,
    posix_spawnattr_getpgroup: pgroup: c_int,
    posix_spawnattr_getsigdefault: sigdefault: SigSet,
    posix_spawnattr_getsigmask: sigmask: SigSet,
    posix_spawnattr_getschedparam: priority: c_int,
    posix_spawnattr_getschedpolicy: policy: c_int,
    posix_spawnattr_getcgroup_np: cgroup: c_int,
}

/// The setters that take any value, be it by value or by pointer.
macro_rules! setters {
    ($($name:ident: $field:ident: $type:ty,)*) => {$(
        #[unsafe(no_mangle)]
        extern "C" fn $name(attr: &mut Attr, value: $type) -> c_int {
            attr.$field.clone_from(&value);
            0
        }
    )*};
}

setters! {
    posix_spawnattr_setpgroup: pgroup: c_int,
    posix_spawnattr_setsigdefault: sigdefault: &SigSet,
    posix_spawnattr_setsigmask: sigmask: &SigSet,
    posix_spawnattr_setschedparam: priority: &c_int,
    posix_spawnattr_setcgroup_np: cgroup: c_int,
}

#[unsafe(no_mangle)]
extern "C" fn posix_spawnattr_setflags(attr: &mut Attr, flags: c_short) -> c_int {
    let known = SpawnFlags::from_bits(flags as u16 & !USEVFORK).ok_or(Errno::INVAL);
    status(known.map(|_| attr.flags = flags))
}

#[unsafe(no_mangle)]
extern "C" fn posix_spawnattr_setschedpolicy(attr: &mut Attr, number: c_int) -> c_int {
    status(policy(number).map(|_| attr.policy = number))
}
