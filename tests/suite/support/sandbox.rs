//! Playing the container or the old kernel, with seccomp filters and mounts.

use std::path::PathBuf;

use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_JSET, BPF_LD, BPF_RET, BPF_W, c_long, sock_filter};
use rustix::mount::{MountFlags, MountPropagationFlags, mount, mount_bind_recursive, mount_change};

use super::*;

pub const PIDFD_CALLS: [c_long; 3] = [
    libc::SYS_pidfd_open,
    libc::SYS_pidfd_send_signal,
    libc::SYS_pidfd_getfd,
];

/// Applies `RAWSPAWN_TEST_SANDBOX`, with which the whole suite runs again.
pub fn enter_if_asked() {
    let asked = std::env::var("RAWSPAWN_TEST_SANDBOX").unwrap_or_default();
    for word in asked.split_whitespace() {
        match word {
            "enosys" => refuse_new_calls(Errno::NOSYS),
            "eperm" => refuse_new_calls(Errno::PERM),
            "no-proc" => hide_proc(),
            "warm" => warm_up(),
            _ => panic!("unknown sandbox {word}"),
        }
    }
}

pub fn refuse_new_calls(errno: Errno) {
    refuse(&[libc::SYS_close_range, libc::SYS_openat2], errno);
    refuse(&PIDFD_CALLS, errno);
    refuse_clone3(errno);
}

/// glibc makes its threads with clone3, and falls back on `ENOSYS` alone. It gets that errno,
/// being told apart by the unused third argument: glibc leaves its entry point there, and we a zero.
pub fn refuse_clone3(errno: Errno) {
    let filter = vec![
        load(NUMBER),
        jump(BPF_JEQ, libc::SYS_clone3 as u32, 0, 4),
        load(THIRD_ARGUMENT),
        jump(BPF_JEQ, 0, 0, 1),
        fail(errno),
        fail(Errno::NOSYS),
    ];
    install(filter, 0);
}

/// Makes `calls` fail for this thread and all that it starts.
pub fn refuse(calls: &[c_long], errno: Errno) {
    let mut filter = vec![load(NUMBER)];
    for &call in calls {
        filter.extend([jump(BPF_JEQ, call as u32, 0, 1), fail(errno)]);
    }
    install(filter, 0);
}

/// Makes `call` fail if its first argument equals `value`.
pub fn refuse_with_argument(call: c_long, value: u32, errno: Errno) {
    on_argument(call, FIRST_ARGUMENT, value, fail(errno));
}

/// Makes one `request` unknown, as it is to an older kernel.
pub fn refuse_ioctl(request: u32) {
    on_argument(
        libc::SYS_ioctl,
        SECOND_ARGUMENT,
        request,
        fail(Errno::NOTTY),
    );
}

/// Makes `call` fatal if its first argument equals `value`.
pub fn kill_on(call: c_long, value: u32) {
    on_argument(
        call,
        FIRST_ARGUMENT,
        value,
        statement(BPF_RET, libc::SECCOMP_RET_KILL_PROCESS),
    );
}

/// Makes every call fatal but `calls`.
pub fn allow_only(calls: &[c_long]) {
    let mut filter = vec![load(NUMBER)];
    for &call in calls {
        let allow = statement(BPF_RET, libc::SECCOMP_RET_ALLOW);
        filter.extend([jump(BPF_JEQ, call as u32, 0, 1), allow]);
    }
    filter.push(statement(BPF_RET, libc::SECCOMP_RET_KILL_PROCESS));
    install(filter, 0);
}

fn on_argument(call: c_long, argument: u32, value: u32, verdict: sock_filter) {
    let filter = vec![
        load(NUMBER),
        jump(BPF_JEQ, call as u32, 0, 3),
        load(argument),
        jump(BPF_JEQ, value, 0, 1),
        verdict,
    ];
    install(filter, 0);
}

/// Makes clones fail that have one of `flags`, or if not `present`, that have none of them.
pub fn refuse_clones(flags: i32, present: bool, errno: Errno) {
    // A filter cannot see clone3's flags.
    refuse(&[libc::SYS_clone3], Errno::NOSYS);
    let filter = vec![
        load(NUMBER),
        jump(BPF_JEQ, libc::SYS_clone as u32, 0, 3),
        load(FIRST_ARGUMENT),
        jump(
            BPF_JSET,
            flags as u32,
            u8::from(!present),
            u8::from(present),
        ),
        fail(errno),
    ];
    install(filter, 0);
}

/// From here on, a spawn that would copy memory fails, as it does in a very large program.
pub fn forbid_copying_memory() {
    refuse_clones(libc::CLONE_VM, false, Errno::NOMEM);
}

pub(super) const NUMBER: u32 = 0;
const FIRST_ARGUMENT: u32 = 16;
const SECOND_ARGUMENT: u32 = 24;
const THIRD_ARGUMENT: u32 = 32;

pub(super) fn load(offset: u32) -> sock_filter {
    statement(BPF_LD | BPF_W | BPF_ABS, offset)
}

fn fail(errno: Errno) -> sock_filter {
    statement(
        BPF_RET,
        libc::SECCOMP_RET_ERRNO | errno.raw_os_error() as u32,
    )
}

pub(super) fn jump(test: u32, k: u32, jt: u8, jf: u8) -> sock_filter {
    sock_filter {
        jt,
        jf,
        ..statement(BPF_JMP | test, k)
    }
}

pub(super) fn statement(code: u32, k: u32) -> sock_filter {
    let code = code as u16;
    sock_filter {
        code,
        jt: 0,
        jf: 0,
        k,
    }
}

/// Installs `filter`, which allows whatever falls off its end.
pub(super) fn install(mut filter: Vec<sock_filter>, flags: libc::c_ulong) -> c_long {
    require_real_kernel("seccomp");
    filter.push(statement(BPF_RET, libc::SECCOMP_RET_ALLOW));
    // Freeing it could take a call that it forbids.
    let filter = filter.leak();
    let program = libc::sock_fprog {
        len: filter.len() as u16,
        filter: filter.as_mut_ptr(),
    };
    let mode = libc::SECCOMP_SET_MODE_FILTER;
    // SAFETY: the kernel only reads the program.
    let seccomp = || unsafe { libc::syscall(libc::SYS_seccomp, mode, flags, &raw const program) };
    // Root does without no_new_privs, which would disable set-user-ID programs.
    match seccomp() {
        -1 => {
            rustix::thread::set_no_new_privs(true).unwrap();
            ok(seccomp())
        }
        result => result,
    }
}

/// Where `/proc` goes when it is hidden. The tests and the probe still need it.
const MOVED_PROC: &str = "/proc/moved";

pub fn proc() -> PathBuf {
    let moved = PathBuf::from(MOVED_PROC);
    if moved.exists() {
        moved
    } else {
        "/proc".into()
    }
}

/// Whether the library can see `/proc`.
pub fn has_proc() -> bool {
    fs::exists("/proc/self").unwrap()
}

pub fn hide_proc() {
    if proc().ends_with("moved") {
        return;
    }
    private_mounts();
    fs::create_dir("proc").unwrap();
    mount_bind_recursive("/proc", "proc").unwrap();
    mount("none", "/proc", "tmpfs", MountFlags::empty(), None).unwrap();
    fs::create_dir(MOVED_PROC).unwrap();
    rustix::mount::mount_move("proc", MOVED_PROC).unwrap();
    fs::remove_dir("proc").unwrap();
}

/// Makes a root that shows the probe, its libraries and this directory under their usual paths.
pub fn make_root(root: &str) {
    private_mounts();
    let here = std::env::current_dir().unwrap();
    let shown = [
        "/lib",
        "/lib64",
        "/usr",
        here.parent().unwrap().to_str().unwrap(),
    ];
    for directory in shown.into_iter().filter(|it| fs::exists(it).unwrap()) {
        fs::create_dir_all(format!("{root}{directory}")).unwrap();
        mount_bind_recursive(directory, format!("{root}{directory}")).unwrap();
    }
}

/// Keeps this process's mounts from everyone else.
pub fn private_mounts() {
    require_real_kernel("a mount call that they understand");
    require_root();
    // SAFETY: no memory is passed.
    if unsafe { libc::unshare(libc::CLONE_NEWNS) } == -1 {
        skip("needs a mount namespace");
    }
    mount_change(
        "/",
        MountPropagationFlags::PRIVATE | MountPropagationFlags::REC,
    )
    .unwrap();
}

#[cfg(target_pointer_width = "64")]
pub const SYS_MMAP: c_long = libc::SYS_mmap;
#[cfg(target_pointer_width = "32")]
pub const SYS_MMAP: c_long = libc::SYS_mmap2;

/// The second `ppoll` of 32-bit architectures. On the others no call has this number.
pub const SYS_PPOLL_TIME64: c_long = 414;

/// The same for `clock_gettime`.
pub const SYS_CLOCK_GETTIME64: c_long = 403;

pub fn require_proc() {
    if !has_proc() {
        leave_to_other_platforms("/proc");
    }
}
