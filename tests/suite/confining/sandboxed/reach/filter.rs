//! Each rule of the seccomp filter, and what it must leave alone. `checks/mutations` runs these without each rule.
//!
//! The arguments are such that the kernel by itself would give another answer than the filter.

use libc::{
    AF_INET, AF_INET6, AF_NETLINK, AF_PACKET, AF_UNIX, CLONE_NEWCGROUP, CLONE_NEWUSER,
    CLONE_PARENT, F_SETFL, FIOASYNC, O_ASYNC, O_NONBLOCK, PRIO_PGRP, PRIO_PROCESS, PRIO_USER,
    SIGCHLD, SOCK_DGRAM, SOCK_STREAM,
};
use linux_raw_sys::general::F_SETSIG;

use super::calls::*;
use super::*;

const ADD_KEY: Numbers = numbers(libc::SYS_add_key, 286);
const CLONE: Numbers = numbers(libc::SYS_clone, 120);
const CLONE3: Numbers = numbers(libc::SYS_clone3, 435);
const FCNTL: Numbers = numbers(libc::SYS_fcntl, 55);
#[cfg(target_pointer_width = "32")]
const FCNTL64: Numbers = numbers(libc::SYS_fcntl64, 221);
#[cfg(target_pointer_width = "64")]
const FCNTL64: Numbers = Numbers(None, Some(221));
const IOCTL: Numbers = numbers(libc::SYS_ioctl, 54);
const IOPRIO_SET: Numbers = numbers(libc::SYS_ioprio_set, 289);
const IO_URING_SETUP: Numbers = numbers(libc::SYS_io_uring_setup, 425);
const KEYCTL: Numbers = numbers(libc::SYS_keyctl, 288);
const PRLIMIT64: Numbers = numbers(libc::SYS_prlimit64, 340);
const PTRACE: Numbers = numbers(libc::SYS_ptrace, 26);
const REQUEST_KEY: Numbers = numbers(libc::SYS_request_key, 287);
const SCHED_SETAFFINITY: Numbers = numbers(libc::SYS_sched_setaffinity, 241);
const SCHED_SETATTR: Numbers = numbers(libc::SYS_sched_setattr, 351);
const SCHED_SETPARAM: Numbers = numbers(libc::SYS_sched_setparam, 154);
const SCHED_SETSCHEDULER: Numbers = numbers(libc::SYS_sched_setscheduler, 156);
const SETPRIORITY: Numbers = numbers(libc::SYS_setpriority, 97);
const SETSID: Numbers = numbers(libc::SYS_setsid, 66);
const SOCKET: Numbers = numbers(libc::SYS_socket, 359);
#[cfg(target_arch = "x86")]
const SOCKETCALL: Numbers = numbers(libc::SYS_socketcall, 102);
#[cfg(not(target_arch = "x86"))]
const SOCKETCALL: Numbers = Numbers(None, Some(102));
const UNSHARE: Numbers = numbers(libc::SYS_unshare, 310);

const DONE: Result<(), Errno> = Ok(());
const REFUSED: Result<(), Errno> = Err(Errno::PERM);
const ABSENT: Result<(), Errno> = Err(Errno::NOSYS);

/// What a filter of the caller's answers in the kernel's place, where that may lack the thing or is better not asked.
/// Of two filters that give an errno, the later one wins.
const PASSED: Errno = Errno::DOM;

#[apply(as_each_user)]
fn it_cannot_trace_or_give_us_children_or_mount_its_cgroup() {
    let attempts = [
        attempt!(PTRACE(libc::PTRACE_TRACEME) => REFUSED),
        attempt!(PTRACE(libc::PTRACE_SEIZE, 0) => REFUSED),
        attempt!(CLONE(CLONE_PARENT | SIGCHLD) => REFUSED),
        attempt!(CLONE(CLONE_NEWUSER | CLONE_NEWCGROUP | SIGCHLD) => REFUSED),
        attempt!(UNSHARE(CLONE_NEWUSER | CLONE_NEWCGROUP) => REFUSED),
        attempt!(CLONE3(0, 0) => ABSENT),
        attempt!(CLONE(SIGCHLD) => DONE),
    ];
    assert_results(&system(), &attempts);
    assert_results(&system().share_network(true), &attempts);
}

#[apply(as_each_user)]
fn the_calls_of_x32_are_absent() {
    const FIRST: libc::c_long = 0x4000_0000;
    const READ: Numbers = Numbers(Some(FIRST), None);
    const PTRACE: Numbers = Numbers(Some(FIRST + 521), None);
    if cfg!(not(target_arch = "x86_64")) {
        leave_to_other_platforms("x32");
    }
    let sandbox = system();
    sandbox::refuse(&[FIRST, FIRST + 521], PASSED);
    let attempts = [attempt!(READ() => ABSENT), attempt!(PTRACE() => ABSENT)];
    assert_results(&sandbox, &attempts);
}

#[apply(as_each_user)]
fn it_can_make_user_namespaces_unless_a_mount_is_inside_a_writable_directory() {
    make_shared("work/kept");
    let attempts = |expected| {
        [
            attempt!(CLONE(CLONE_NEWUSER | SIGCHLD) => expected),
            attempt!(UNSHARE(CLONE_NEWUSER) => expected),
            attempt!(CLONE(SIGCHLD) => DONE),
            attempt!(UNSHARE(libc::CLONE_FILES) => DONE),
        ]
    };
    let sandbox = furnished().writable("work", "/w");
    assert_results(&sandbox, &attempts(DONE));
    let beside = sandbox.clone().read_only("work/kept", "/tmp/kept");
    assert_results(&beside, &attempts(DONE));
    let within = sandbox.clone().read_only("work/kept", "/w/kept");
    assert_results(&within, &attempts(REFUSED));
    assert_results(&sandbox.tmpfs("/w/kept", 4096), &attempts(REFUSED));
}

#[apply(as_each_user)]
fn it_cannot_use_keys() {
    let sandbox = system();
    let (session, user) = (libc::KEY_SPEC_SESSION_KEYRING, c"user".as_ptr());
    // SAFETY: the kernel only reads the string. The new keyring has no name, and ends with this process.
    let key = unsafe {
        let join = libc::KEYCTL_JOIN_SESSION_KEYRING;
        ok(libc::syscall(libc::SYS_keyctl, join, 0_usize));
        ok(libc::syscall(
            libc::SYS_add_key,
            user,
            user,
            user,
            4_usize,
            session,
        ))
    };
    let attempts = [
        attempt!(KEYCTL(libc::KEYCTL_READ, key, ZEROS, 4) => REFUSED),
        attempt!(REQUEST_KEY(USER, USER, 0, 0) => REFUSED),
        attempt!(ADD_KEY(USER, USER, USER, 4, session) => REFUSED),
    ];
    assert_results(&sandbox, &attempts);
}

#[apply(as_each_user)]
fn it_can_take_a_terminal_of_no_session_but_not_type_on_it() {
    let (mut maker, pty) = (maker_of_calls(&system()), Pty::new());
    let mut modes = rustix::termios::tcgetattr(&pty.slave).unwrap();
    modes.make_raw();
    rustix::termios::tcsetattr(&pty.slave, rustix::termios::OptionalActions::Now, &modes).unwrap();
    maker.fd(7, pty.slave.try_clone().unwrap());
    let attempts = [
        attempt!(SETSID() => DONE),
        attempt!(IOCTL(7, libc::TIOCSCTTY, 0) => DONE),
        attempt!(IOCTL(7, libc::TIOCSTI, USER) => REFUSED),
        attempt!(IOCTL(7, libc::TIOCLINUX, ZEROS) => REFUSED),
        attempt!(IOCTL(7, libc::TIOCGWINSZ, ZEROS) => DONE),
    ];
    assert_results_of(maker, DEFAULTS, &attempts);
    assert_eq!(rustix::io::ioctl_fionread(&pty.slave), Ok(0));
    // It could open a terminal later.
    assert_results(
        &system(),
        &[attempt!(IOCTL(1, libc::TIOCSTI, USER) => REFUSED)],
    );
}

/// The ways to have a signal sent when `fd` is ready, and two calls that are much like them.
fn asking_for_signals(fd: RawFd, expected: Result<(), Errno>) -> [Attempt; 9] {
    [
        attempt!(FCNTL(fd, F_SETFL, O_ASYNC) => expected),
        attempt!(FCNTL(fd, F_SETFL, O_ASYNC | O_NONBLOCK) => expected),
        attempt!(FCNTL64(fd, F_SETFL, O_ASYNC) => expected),
        attempt!(FCNTL(fd, F_SETSIG, libc::SIGURG) => expected),
        attempt!(FCNTL64(fd, F_SETSIG, libc::SIGURG) => expected),
        attempt!(IOCTL(fd, FIOASYNC, ONE) => expected),
        attempt!(FCNTL(fd, F_SETFL, O_NONBLOCK) => DONE),
        attempt!(FCNTL64(fd, F_SETFL, 0) => DONE),
        attempt!(FCNTL(fd, libc::F_DUPFD, 0) => DONE),
    ]
}

#[apply(as_each_user)]
fn it_cannot_make_our_terminal_send_signals() {
    let (sandbox, pty) = (furnished(), Pty::controlling());
    ignore(Signal::IO.into());
    for (fd, end) in [(0, &pty.slave), (7, &pty.slave), (7, &pty.master)] {
        let mut maker = maker_of_calls(&sandbox);
        maker.fd(fd, end.try_clone().unwrap());
        assert_results_of(maker, DEFAULTS, &asking_for_signals(fd, REFUSED));
    }
    let mut maker = maker_of_calls(&sandbox);
    maker.fd(7, pty.slave.try_clone().unwrap());
    let with_its_own = DEFAULTS.terminal(24, 80);
    assert_results_of(maker, with_its_own, &asking_for_signals(7, REFUSED));

    install(pty.slave.try_clone().unwrap(), 0, false);
    let mut maker = maker_of_calls(&sandbox);
    maker.stdin(Stdio::inherit());
    assert_results_of(maker, DEFAULTS, &asking_for_signals(0, REFUSED));
}

/// The filter cannot tell descriptors apart, so a pipe shows what it would say of the terminal once that is open.
#[apply(as_each_user)]
fn it_cannot_ask_for_signals_where_a_device_shows_terminals() {
    let (sandbox, pty) = (system(), Pty::new());
    let name = rustix::pty::ptsname(&pty.master, []).unwrap();
    for source in [name.to_str().unwrap(), "/dev/ptmx", "/dev/pts", "/dev"] {
        println!("{source}");
        let mut maker = maker_of_calls(&sandbox.clone().device(source, "/shown"));
        let (reader, _writer) = io::pipe().unwrap();
        maker.fd(7, reader);
        assert_results_of(maker, DEFAULTS, &asking_for_signals(7, REFUSED));
    }
}

#[apply(as_each_user)]
fn it_can_ask_for_signals_with_pipes_alone_or_on_its_own_terminal() {
    let sandbox = furnished().device("/dev/null", "/null");
    // A terminal that the program does not get makes no difference.
    install(Pty::controlling().slave.try_clone().unwrap(), 0, false);
    let (mut maker, (reader, _writer)) = (maker_of_calls(&sandbox), io::pipe().unwrap());
    maker.stdin(reader);
    assert_results_of(maker, DEFAULTS, &asking_for_signals(0, DONE));
    let (maker, options) = (maker_of_calls(&sandbox), DEFAULTS.terminal(24, 80));
    assert_results_of(maker, options, &asking_for_signals(1, DONE));
}

const IOPRIO_WHO_PROCESS: u32 = 1;
const IOPRIO_WHO_PGRP: u32 = 2;
const IOPRIO_WHO_USER: u32 = 3;
const IOPRIO_IDLE: u32 = 3 << 13;

fn slowing_down(pid: u32, expected: Result<(), Errno>) -> [Attempt; 9] {
    // An empty set of processors and an unknown flag get this far only if the filter lets them.
    let invalid = expected.and(Err(Errno::INVAL));
    [
        attempt!(SETPRIORITY(PRIO_PROCESS, pid, 19) => expected),
        attempt!(SETPRIORITY(PRIO_PGRP, pid, 19) => expected),
        attempt!(IOPRIO_SET(IOPRIO_WHO_PROCESS, pid, IOPRIO_IDLE) => expected),
        attempt!(IOPRIO_SET(IOPRIO_WHO_PGRP, pid, IOPRIO_IDLE) => expected),
        attempt!(SCHED_SETPARAM(pid, ZEROS) => expected),
        attempt!(SCHED_SETSCHEDULER(pid, libc::SCHED_BATCH, ZEROS) => expected),
        attempt!(SCHED_SETAFFINITY(pid, 128, ZEROS) => invalid),
        attempt!(SCHED_SETATTR(pid, ZEROS, 1) => invalid),
        attempt!(PRLIMIT64(pid, libc::RLIMIT_CORE, ZEROS, 0) => expected),
    ]
}

/// Root's process 1 belongs to another user than the program, so there the kernel refuses most of this by itself.
#[apply(isolated)]
fn it_cannot_change_how_process_1_is_scheduled() {
    drop_root();
    let (sandbox, uid) = (system(), geteuid().as_raw());
    assert_results(&sandbox, &slowing_down(1, REFUSED));
    // These reach only the processes of the sandbox's pid namespace.
    let for_a_whole_user = [
        attempt!(SETPRIORITY(PRIO_USER, 0, 19) => REFUSED),
        attempt!(SETPRIORITY(PRIO_USER, uid, 19) => REFUSED),
        attempt!(IOPRIO_SET(IOPRIO_WHO_USER, uid, IOPRIO_IDLE) => REFUSED),
    ];
    assert_results(&sandbox, &for_a_whole_user);
}

#[apply(as_each_user)]
fn it_can_change_how_its_own_processes_are_scheduled() {
    for pid in [0, 2] {
        assert_results(&system(), &slowing_down(pid, DONE));
    }
}

#[apply(as_each_user)]
fn only_a_shared_network_has_sockets_that_ignore_the_namespace() {
    let sandbox = system();
    let usual = [AF_UNIX, AF_INET, AF_NETLINK];
    let others = Vec::from_iter((0..=46).chain([255]).filter(|it| !usual.contains(it)));
    // So no socket of these families, `AF_VSOCK` among them, is ever made.
    for &family in &others {
        sandbox::refuse_with_argument(libc::SYS_socket, family as u32, PASSED);
        if cfg!(target_arch = "x86_64") {
            sandbox::refuse_with_argument(SOCKET.1.unwrap(), family as u32, PASSED);
        }
    }
    sandbox::refuse(&[libc::SYS_io_uring_setup], PASSED);
    for shares in [false, true] {
        let unless_shared = |errno| if shares { Err(errno) } else { ABSENT };
        let (socket, socketpair) = (1, 8);
        let mut attempts = vec![
            attempt!(IO_URING_SETUP(1, 0) => unless_shared(PASSED)),
            attempt!(SOCKETCALL(socket, 0) => unless_shared(Errno::FAULT)),
            attempt!(SOCKETCALL(socketpair, 0) => Err(Errno::FAULT)),
        ];
        attempts.extend(usual.map(|family| attempt!(SOCKET(family, SOCK_DGRAM, 0) => DONE)));
        for &family in &others {
            let passes = shares || [AF_INET6, AF_PACKET].contains(&family);
            let errno = if passes { PASSED } else { Errno::AFNOSUPPORT };
            attempts.push(attempt!(SOCKET(family, SOCK_STREAM, 0) => Err(errno)));
        }
        assert_results(&sandbox.clone().share_network(shares), &attempts);
    }
}
