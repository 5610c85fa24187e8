//! The calls that only a sandbox needs. Each descriptor that they give is close-on-exec.

use core::ffi::CStr;
use core::mem::MaybeUninit;

use linux_raw_sys::general as kernel;
use linux_raw_sys::ioctl::{SIOCSIFFLAGS, TCGETS, TIOCGSID};

pub(crate) use super::arch::{ELF_MACHINE_AND_FLAGS, INTERPRETER, Interpreter};
use super::{call, input, output};
use crate::{Errno, Namespaces, Pid, RawFd, Signal};

pub(crate) const READ_ONLY: u32 = kernel::MOUNT_ATTR_RDONLY;
pub(crate) const NO_SUID: u32 = kernel::MOUNT_ATTR_NOSUID;
pub(crate) const NO_DEVICES: u32 = kernel::MOUNT_ATTR_NODEV;
pub(crate) const NO_EXEC: u32 = kernel::MOUNT_ATTR_NOEXEC;

const SOCK_CLOEXEC: usize = kernel::O_CLOEXEC as usize;

plain_calls! {
    /// Joins these namespaces of a process, all at once.
    fn join_namespaces_of(pidfd: RawFd, kinds: Namespaces) = kernel::__NR_setns[pidfd, kinds.bits()];
    fn open_filesystem(kind: &CStr) -> RawFd = kernel::__NR_fsopen[input(kind), kernel::FSOPEN_CLOEXEC];
    fn configure(context: RawFd, key: &CStr, value: &CStr) = kernel::__NR_fsconfig[context, kernel::fsconfig_command::FSCONFIG_SET_STRING, input(key), input(value)];
    fn create_filesystem(context: RawFd) = kernel::__NR_fsconfig[context, kernel::fsconfig_command::FSCONFIG_CMD_CREATE];
    /// A mount that is attached nowhere yet.
    fn mount_filesystem(context: RawFd, flags: u32) -> RawFd = kernel::__NR_fsmount[context, kernel::FSMOUNT_CLOEXEC, flags];
    /// A copy of the mount at `path`, which is attached nowhere yet. `depth` may be `AT_RECURSIVE`.
    fn copy_tree(directory: RawFd, path: &CStr, depth: u32) -> RawFd = kernel::__NR_open_tree[directory, input(path), COPYING | depth];
    fn mount_setattr(mount: RawFd, how: u32, change: &kernel::mount_attr) = kernel::__NR_mount_setattr[mount, input(c""), how, input(change), size_of_val(change)];
    /// Puts `mount` at `name`, which is not followed if it is a link. An empty one means `parent` itself.
    fn attach(mount: RawFd, parent: RawFd, name: &CStr) = kernel::__NR_move_mount[mount, input(c""), parent, input(name), kernel::MOVE_MOUNT_F_EMPTY_PATH | kernel::MOVE_MOUNT_T_EMPTY_PATH];
    /// Makes the working directory the root, and leaves the old root on top of it.
    fn pivot_here() = kernel::__NR_pivot_root[input(c"."), input(c".")];
    fn detach(path: &CStr) = kernel::__NR_umount2[input(path), MNT_DETACH];
    /// An `O_PATH` descriptor. If `name` is a link, it is one of the link.
    fn open_entry(directory: RawFd, name: &CStr) -> RawFd = kernel::__NR_openat[directory, input(name), kernel::O_PATH | kernel::O_NOFOLLOW | kernel::O_CLOEXEC];
    fn make_directory(parent: RawFd, name: &CStr) = kernel::__NR_mkdirat[parent, input(name), 0o755];
    fn make_file(parent: RawFd, name: &CStr) = kernel::__NR_mknodat[parent, input(name), kernel::S_IFREG | 0o644];
    fn make_link(target: &CStr, parent: RawFd, name: &CStr) = kernel::__NR_symlinkat[input(target), parent, input(name)];
    fn set_hostname(name: &[u8]) = kernel::__NR_sethostname[input(name), name.len()];
    fn memfd_create(name: &CStr, flags: u32) -> RawFd = kernel::__NR_memfd_create[input(name), flags | kernel::MFD_CLOEXEC];
    fn internet_socket() -> RawFd = kernel::__NR_socket[AF_INET, SOCK_DGRAM | SOCK_CLOEXEC];
}

const COPYING: u32 = kernel::OPEN_TREE_CLONE | kernel::OPEN_TREE_CLOEXEC | kernel::AT_EMPTY_PATH;
const MNT_DETACH: usize = 2;
const AF_UNIX: usize = 1;
const AF_INET: usize = 2;
const SOCK_STREAM: usize = 1;
const SOCK_DGRAM: usize = 2;

/// Sets `flags` on a mount, and on those below it if `is_recursive`. It then hears of no mounts elsewhere either.
pub(crate) fn restrict(mount: RawFd, flags: u32, is_recursive: bool) -> Result<(), Errno> {
    let change = kernel::mount_attr {
        attr_set: flags.into(),
        attr_clr: 0,
        propagation: kernel::MS_PRIVATE.into(),
        userns_fd: 0,
    };
    let depth = u32::from(is_recursive) * kernel::AT_RECURSIVE;
    mount_setattr(mount, kernel::AT_EMPTY_PATH | depth, &change)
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

pub(crate) fn raise_loopback(socket: RawFd) -> Result<(), Errno> {
    const UP: u8 = 1;
    // An `ifreq` has a name of 16 bytes, and then the flags, of which the kernel changes only some.
    let mut request = [0_u8; 40];
    (request[0], request[1], request[16]) = (b'l', b'o', UP);
    let args = [socket as usize, SIOCSIFFLAGS as usize, output(&mut request)];
    // SAFETY: the request is as large as an `ifreq` is on any architecture.
    unsafe { call(kernel::__NR_ioctl, args) }.map(drop)
}

pub(crate) fn is_read_only(file: RawFd) -> Result<bool, Errno> {
    const ST_RDONLY: u64 = 1;
    let mut status = MaybeUninit::<kernel::statfs64>::zeroed();
    #[cfg(target_pointer_width = "64")]
    let (number, args) = (kernel::__NR_fstatfs, [file as usize, output(&mut status)]);
    #[cfg(target_pointer_width = "32")]
    let (number, args) = (
        kernel::__NR_fstatfs64,
        [file as usize, size_of_val(&status), output(&mut status)],
    );
    // SAFETY: the kernel writes one `statfs64`, which is plain integers, and the same as `statfs` where words have 64 bits.
    unsafe {
        call(number, args)?;
        Ok(status.assume_init_ref().f_flags as u64 & ST_RDONLY != 0)
    }
}

/// What `isatty` asks.
pub(crate) fn ask_for_termios(fd: RawFd) -> Result<(), Errno> {
    let mut termios = MaybeUninit::<kernel::termios>::uninit();
    let args = [fd as usize, TCGETS as usize, output(&mut termios)];
    // SAFETY: the kernel writes one `termios`.
    unsafe { call(kernel::__NR_ioctl, args) }.map(drop)
}

pub(crate) fn terminal_session(terminal: RawFd) -> Result<i32, Errno> {
    let mut id = 0;
    let args = [terminal as usize, TIOCGSID as usize, output(&mut id)];
    // SAFETY: the kernel writes one id.
    unsafe { call(kernel::__NR_ioctl, args) }?;
    Ok(id)
}

/// Neither end blocks.
#[cfg(feature = "std")]
pub(crate) fn socket_pair() -> Result<[crate::OwnedFd; 2], Errno> {
    let mut ends = [0; 2];
    let kind = SOCK_STREAM | SOCK_CLOEXEC | kernel::O_NONBLOCK as usize;
    let args = [AF_UNIX, kind, 0, output(&mut ends)];
    // SAFETY: the kernel writes two descriptors, which are then ours.
    unsafe {
        call(kernel::__NR_socketpair, args)?;
        Ok(ends.map(|end| rustix::fd::FromRawFd::from_raw_fd(end)))
    }
}

/// Waits for a byte on `socket`. It is `EPIPE` if the process with the pidfd `sender` ends first.
pub(crate) fn await_byte(socket: RawFd, sender: RawFd) -> Result<(), Errno> {
    let (events, revents, mut byte) = (kernel::POLLIN as _, 0, 0_u8);
    let mut entries = [socket, sender].map(|fd| kernel::pollfd {
        fd,
        events,
        revents,
    });
    // SAFETY: there are two entries, and the kernel writes at most one byte.
    let read = unsafe {
        call(kernel::__NR_ppoll, [output(&mut entries), 2])?;
        call(kernel::__NR_read, [socket as usize, output(&mut byte), 1])
    };
    match read {
        Ok(0) | Err(Errno::AGAIN) => Err(Errno::PIPE),
        read => read.map(drop),
    }
}

pub(crate) fn kill_and_reap(child: Pid) {
    let _ = super::signal::kill(child.as_raw_pid(), Signal::KILL);
    let _ = super::wait::reap_any_kind(child);
}

/// Writes all of `value`, or fails.
pub(crate) fn write_whole<T: ?Sized>(file: RawFd, value: &T) -> Result<(), Errno> {
    let args = [file as usize, input(value), size_of_val(value)];
    // SAFETY: the kernel only reads `value`.
    match unsafe { call(kernel::__NR_write, args) }? {
        length if length == size_of_val(value) => Ok(()),
        // Memory that is short gives an error at once, so a limit on the size of files has cut it.
        _ => Err(Errno::FBIG),
    }
}
