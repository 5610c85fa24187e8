//! Calls that confine the calling thread: namespaces, capabilities, Landlock and seccomp.

use core::ffi::c_ushort;

use linux_raw_sys::general as kernel;
use linux_raw_sys::ioctl::NS_GET_NSTYPE;
use linux_raw_sys::prctl::{
    PR_CAP_AMBIENT, PR_CAP_AMBIENT_IS_SET, PR_CAP_AMBIENT_RAISE, PR_CAPBSET_DROP, PR_CAPBSET_READ,
    PR_GET_SECUREBITS, PR_SET_KEEPCAPS, PR_SET_SECCOMP,
};
use rustix::fd::AsRawFd;
use rustix::fs::{FsWord, fstatfs};
use rustix::thread::CapabilitySets;

use super::{call, input, output};
use crate::{BorrowedFd, BpfInstruction, CapabilitySet, Errno, Namespaces, Pid, RawFd};

plain_calls! {
    /// `EINVAL`, with nothing changed, if `fd` is a namespace of another kind.
    fn join_namespace(fd: RawFd, kind: Namespaces) = kernel::__NR_setns[fd, kind.bits()];
    fn create_namespaces(kinds: Namespaces) = kernel::__NR_unshare[(kinds & Namespaces::all()).bits()];
    fn drop_from_bounding_set(capability: u32) = kernel::__NR_prctl[PR_CAPBSET_DROP, capability];
    fn raise_ambient(capability: u32) = kernel::__NR_prctl[PR_CAP_AMBIENT, PR_CAP_AMBIENT_RAISE, capability];
    fn is_ambient(capability: u32) -> u32 = kernel::__NR_prctl[PR_CAP_AMBIENT, PR_CAP_AMBIENT_IS_SET, capability];
    /// `EINVAL` for a capability that the kernel does not know.
    fn is_in_bounding_set(capability: u32) -> u32 = kernel::__NR_prctl[PR_CAPBSET_READ, capability];
    fn securebits() -> u32 = kernel::__NR_prctl[PR_GET_SECUREBITS];
    /// Lets the permitted capabilities outlast a change of user. Exec ends that.
    fn keep_capabilities() = kernel::__NR_prctl[PR_SET_KEEPCAPS, 1];
    /// Ends the propagation of mounts to and from other namespaces. The kernel ignores the source and the type, but valgrind wants strings.
    fn make_mounts_private() = kernel::__NR_mount[input(c"none"), input(c"/"), input(c"none"), kernel::MS_REC | kernel::MS_PRIVATE];
    fn enforce_ruleset(ruleset: RawFd) = kernel::__NR_landlock_restrict_self[ruleset];
}

/// The kind of an open namespace, which may be one that [`Namespaces`] has no name for. It is `None` if the
/// kernel does not tell: before Linux 4.11, and if a 32-bit program asks an older 64-bit kernel, such as 6.1.
pub(crate) fn namespace_kind(file: BorrowedFd<'_>) -> Result<Option<Namespaces>, Errno> {
    let args = [file.as_raw_fd() as usize, NS_GET_NSTYPE as usize];
    // SAFETY: no memory is passed.
    match unsafe { call(kernel::__NR_ioctl, args) } {
        Err(Errno::NOTTY) if fstatfs(file)?.f_type == kernel::NSFS_MAGIC as FsWord => Ok(None),
        Err(Errno::NOTTY) => Err(Errno::INVAL),
        kind => kind.map(|flag| Some(Namespaces::from_bits_retain(flag as u32))),
    }
}

/// Whether exec gives capabilities to a program for being root's, as it does unless `SECBIT_NOROOT` is set.
pub(crate) fn favours_root() -> Result<bool, Errno> {
    const NOROOT: u32 = 1;
    Ok(securebits()? & NOROOT == 0)
}

/// The numbers of the capabilities in `set`.
pub(crate) fn numbers(set: CapabilitySet) -> impl Iterator<Item = u32> {
    (0..u64::BITS).filter(move |&number| set.bits().wrapping_shr(number) & 1 != 0)
}

/// All but `set`, with those that rustix has no name for.
pub(crate) fn all_but(set: CapabilitySet) -> CapabilitySet {
    CapabilitySet::from_bits_retain(!set.bits())
}

/// Our id for process 1 of an open pid namespace, if it has one. Linux tells since 6.11.
pub(crate) fn first_process(namespace: BorrowedFd<'_>) -> Result<Option<Pid>, Errno> {
    const NS_GET_PID_FROM_PIDNS: usize = 0x8004_b706;
    let args = [namespace.as_raw_fd() as usize, NS_GET_PID_FROM_PIDNS, 1];
    // SAFETY: no memory is passed: the argument is the id itself.
    match unsafe { call(kernel::__NR_ioctl, args) } {
        Err(Errno::SRCH) => Ok(None),
        found => found.map(|pid| Pid::from_raw(pid as i32)),
    }
}

/// The effective, permitted and inheritable sets: first their low halves, then their high ones.
type CapabilityData = [[u32; 3]; 2];

/// The version of the data, and 0 for the calling thread.
const CAPABILITY_HEADER: [u32; 2] = [kernel::_LINUX_CAPABILITY_VERSION_3, 0];

pub(crate) fn capabilities() -> Result<CapabilitySets, Errno> {
    let (mut header, mut data) = (CAPABILITY_HEADER, CapabilityData::default());
    let args = [output(&mut header), output(&mut data)];
    // SAFETY: the kernel may write to both, and they have the sizes that the version implies.
    unsafe { call(kernel::__NR_capget, args) }?;
    let [low, high] = data;
    let join = |low, high| CapabilitySet::from_bits_retain(u64::from(high) << 32 | u64::from(low));
    Ok(CapabilitySets {
        effective: join(low[0], high[0]),
        permitted: join(low[1], high[1]),
        inheritable: join(low[2], high[2]),
    })
}

pub(crate) fn set_capabilities(sets: CapabilitySets) -> Result<(), Errno> {
    let sets = [sets.effective, sets.permitted, sets.inheritable];
    let data: CapabilityData = [0, 32].map(|shift| sets.map(|set| (set.bits() >> shift) as u32));
    let mut header = CAPABILITY_HEADER;
    // SAFETY: the kernel may write to the header, and reads as much data as its version implies.
    unsafe { call(kernel::__NR_capset, [output(&mut header), input(&data)]) }.map(drop)
}

pub(crate) fn install_filter(filter: &[BpfInstruction]) -> Result<(), Errno> {
    const FILTER_MODE: usize = 2;
    /// The kernel's `sock_fprog`.
    #[repr(C)]
    struct Program {
        length: c_ushort,
        address: usize,
    }
    let program = Program {
        length: filter.len().try_into().map_err(|_| Errno::INVAL)?,
        address: input(filter),
    };
    let args = [PR_SET_SECCOMP as usize, FILTER_MODE, input(&program)];
    // SAFETY: the kernel only reads the program, and as many instructions as that gives.
    unsafe { call(kernel::__NR_prctl, args) }.map(drop)
}
