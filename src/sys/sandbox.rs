//! The calls that only a sandbox needs. Each descriptor that they give is close-on-exec.

use core::ffi::CStr;

use linux_raw_sys::general as kernel;
use linux_raw_sys::ioctl::SIOCSIFFLAGS;

use super::{call, input, output};
use crate::{Errno, Namespaces, Pid, RawFd};

pub(crate) const READ_ONLY: u32 = kernel::MOUNT_ATTR_RDONLY;
pub(crate) const NO_SUID: u32 = kernel::MOUNT_ATTR_NOSUID;
pub(crate) const NO_DEVICES: u32 = kernel::MOUNT_ATTR_NODEV;
pub(crate) const NO_EXEC: u32 = kernel::MOUNT_ATTR_NOEXEC;

const CWD: usize = kernel::AT_FDCWD as usize;
const SOCK_CLOEXEC: usize = kernel::O_CLOEXEC as usize;

plain_calls! {
    /// Joins these namespaces of a process, all at once.
    fn join_namespaces_of(pidfd: RawFd, kinds: Namespaces) = kernel::__NR_setns[pidfd, kinds.bits()];
    fn create_filesystem(context: RawFd) = kernel::__NR_fsconfig[context, kernel::fsconfig_command::FSCONFIG_CMD_CREATE];
    /// A mount that is attached nowhere yet.
    fn mount_filesystem(context: RawFd, flags: u32) -> RawFd = kernel::__NR_fsmount[context, kernel::FSMOUNT_CLOEXEC, flags];
    fn internet_socket() -> RawFd = kernel::__NR_socket[AF_INET, SOCK_DGRAM | SOCK_CLOEXEC];
}

const AF_UNIX: usize = 1;
const AF_INET: usize = 2;
const SOCK_STREAM: usize = 1;
const SOCK_DGRAM: usize = 2;

/// Makes a call that only reads strings, and passes no other memory.
macro_rules! reading {
    ($number:ident[$($arg:expr),*]) => {{
        let args = [$($arg as usize),*];
        // SAFETY: that is the macro's condition.
        unsafe { call(kernel::$number, args) }.map(|fd| fd as RawFd)
    }};
}

/// A copy of the mounts at and below `path`, which is attached nowhere yet.
pub(crate) fn copy_tree(path: &CStr) -> Result<RawFd, Errno> {
    let flags = kernel::OPEN_TREE_CLONE | kernel::OPEN_TREE_CLOEXEC | kernel::AT_RECURSIVE;
    reading!(__NR_open_tree[CWD, input(path), flags])
}

/// Sets `flags` on a mount, and on those below it if `is_recursive`. It then hears of no mounts elsewhere either.
pub(crate) fn restrict(mount: RawFd, flags: u32, is_recursive: bool) -> Result<(), Errno> {
    let change = kernel::mount_attr {
        attr_set: flags.into(),
        attr_clr: 0,
        propagation: kernel::MS_PRIVATE.into(),
        userns_fd: 0,
    };
    let how = kernel::AT_EMPTY_PATH
        | if is_recursive {
            kernel::AT_RECURSIVE
        } else {
            0
        };
    let args = [
        mount as usize,
        input(c""),
        how as usize,
        input(&change),
        size_of_val(&change),
    ];
    // SAFETY: the kernel only reads the string, and the change to the size given.
    unsafe { call(kernel::__NR_mount_setattr, args) }.map(drop)
}

pub(crate) fn open_filesystem(kind: &CStr) -> Result<RawFd, Errno> {
    reading!(__NR_fsopen[input(kind), kernel::FSOPEN_CLOEXEC])
}

pub(crate) fn configure(context: RawFd, key: &CStr, value: &CStr) -> Result<(), Errno> {
    let command = kernel::fsconfig_command::FSCONFIG_SET_STRING;
    reading!(__NR_fsconfig[context, command, input(key), input(value)]).map(drop)
}

/// Puts `mount` at `name`, which is not followed if it is a link. An empty one means `parent` itself.
pub(crate) fn attach(mount: RawFd, parent: RawFd, name: &CStr) -> Result<(), Errno> {
    let flags = kernel::MOVE_MOUNT_F_EMPTY_PATH | kernel::MOVE_MOUNT_T_EMPTY_PATH;
    reading!(__NR_move_mount[mount, input(c""), parent, input(name), flags]).map(drop)
}

/// Makes the working directory the root, and takes the old root away with all its mounts.
pub(crate) fn pivot_here() -> Result<(), Errno> {
    const DETACH: usize = 2;
    // This leaves the old root on top of the new one.
    reading!(__NR_pivot_root[input(c"."), input(c".")])?;
    reading!(__NR_umount2[input(c"."), DETACH]).map(drop)
}

/// An `O_PATH` descriptor. It follows no link of `/proc`, since those can lead anywhere.
pub(crate) fn find(directory: RawFd, name: &CStr) -> Result<RawFd, Errno> {
    let how = kernel::open_how {
        flags: (kernel::O_PATH | kernel::O_CLOEXEC).into(),
        mode: 0,
        resolve: kernel::RESOLVE_NO_MAGICLINKS.into(),
    };
    let args = [
        directory as usize,
        input(name),
        input(&how),
        size_of_val(&how),
    ];
    // SAFETY: the kernel only reads the string, and `how` to the size given.
    unsafe { call(kernel::__NR_openat2, args) }.map(|fd| fd as RawFd)
}

pub(crate) fn make_directory(parent: RawFd, name: &CStr) -> Result<(), Errno> {
    reading!(__NR_mkdirat[parent, input(name), 0o755]).map(drop)
}

pub(crate) fn make_file(parent: RawFd, name: &CStr) -> Result<(), Errno> {
    reading!(__NR_mknodat[parent, input(name), kernel::S_IFREG | 0o644]).map(drop)
}

pub(crate) fn make_link(target: &CStr, parent: RawFd, name: &CStr) -> Result<(), Errno> {
    reading!(__NR_symlinkat[input(target), parent, input(name)]).map(drop)
}

/// As much of a link's target as fits.
pub(crate) fn read_link<'a>(
    parent: RawFd,
    name: &CStr,
    buffer: &'a mut [u8],
) -> Result<&'a [u8], Errno> {
    let args = [parent as usize, input(name), output(buffer), buffer.len()];
    // SAFETY: the kernel writes no more than the length given.
    let length = unsafe { call(kernel::__NR_readlinkat, args) }?;
    buffer.get(..length).ok_or(Errno::IO)
}

pub(crate) fn set_hostname(name: &[u8]) -> Result<(), Errno> {
    reading!(__NR_sethostname[input(name), name.len()]).map(drop)
}

pub(crate) fn raise_loopback(socket: RawFd) -> Result<(), Errno> {
    const UP: u8 = 1;
    // An `ifreq` has a name of 16 bytes, and then the flags, of which the kernel changes only some.
    let mut request = [0_u8; 40];
    (request[0], request[1], request[16]) = (b'l', b'o', UP);
    let args = [socket as usize, SIOCSIFFLAGS as usize, output(&mut request)];
    // SAFETY: the request is as large as an `ifreq` is on any architecture.
    unsafe { call(kernel::__NR_ioctl, args) }.map(drop)
}

pub(crate) fn socket_pair() -> Result<[RawFd; 2], Errno> {
    let mut ends = [0; 2];
    let args = [AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, output(&mut ends)];
    // SAFETY: the kernel writes two descriptors.
    unsafe { call(kernel::__NR_socketpair, args) }?;
    Ok(ends)
}

/// Waits for a byte. The end of the stream is `EPIPE`.
pub(crate) fn await_byte(fd: RawFd) -> Result<(), Errno> {
    let mut byte = 0_u8;
    // SAFETY: the kernel writes at most one byte.
    match unsafe { call(kernel::__NR_read, [fd as usize, output(&mut byte), 1]) }? {
        0 => Err(Errno::PIPE),
        _ => Ok(()),
    }
}

/// A file in memory that may be executed.
pub(crate) fn executable_memory(name: &CStr) -> Result<RawFd, Errno> {
    match reading!(__NR_memfd_create[input(name), kernel::MFD_CLOEXEC | kernel::MFD_EXEC]) {
        // Before Linux 6.3 all of them may, and the flag is unknown.
        Err(Errno::INVAL) => reading!(__NR_memfd_create[input(name), kernel::MFD_CLOEXEC]),
        file => file,
    }
}

/// Waits for a child to end, whether or not it has an exit signal.
pub(crate) fn reap(child: Pid) {
    // SAFETY: no memory is passed.
    let _ = unsafe {
        call(
            kernel::__NR_wait4,
            [child.as_raw_pid() as usize, 0, kernel::__WALL as usize],
        )
    };
}

pub(crate) fn kill_and_reap(child: Pid) {
    // SAFETY: no memory is passed.
    let _ = unsafe {
        call(
            kernel::__NR_kill,
            [child.as_raw_pid() as usize, kernel::SIGKILL as usize],
        )
    };
    reap(child);
}
