//! Writing down the calls of a spawn, as a seccomp supervisor sees them.

use libc::c_long;
use rustix::event::{PollFd, PollFlags, poll};
use rustix::process::{PidfdFlags, geteuid, getpid, pidfd_open};

use super::Expected;
use crate::support::supervisor::Call;
use crate::support::*;

/// The caller closes this impossible descriptor before and after each spawn.
const MARKER: RawFd = -101;

/// Checks the first, second and third `spawn_and_wait` of a process, as this user and as an ordinary one.
pub fn assert_calls(expected: &Expected, spawn_and_wait: impl Fn()) {
    require_the_plain_path();
    if geteuid().is_root() {
        compare("root", expected, &spawn_and_wait);
        drop_root();
    }
    compare("user", expected, &spawn_and_wait);
}

fn require_the_plain_path() {
    require_real_kernel("seccomp");
    // Elsewhere calls have other names, or malloc maps memory as it sees fit.
    if !cfg!(all(target_arch = "x86_64", target_env = "gnu")) {
        leave_to_other_platforms("x86_64 and glibc, whose calls the lists name");
    }
    if std::env::var_os("RAWSPAWN_TEST_SANDBOX").is_some_and(|it| !it.is_empty()) {
        leave_to_other_platforms("a fresh process outside RAWSPAWN_TEST_SANDBOX");
    }
    // SAFETY: no memory is passed, and the size is refused.
    unsafe { libc::syscall(libc::SYS_clone3, 0_usize, 0_usize, 0_usize) };
    let has_clone3 = confinement::last_errno() == Errno::INVAL;
    if !has_clone3 || pidfd_open(getpid(), PidfdFlags::empty()).is_err() || !sandbox::has_proc() {
        skip("needs clone3, pidfds and /proc");
    }
}

fn compare(user: &str, expected: &Expected, spawn_and_wait: &dyn Fn()) {
    let callers = [expected.first, expected.later, expected.later];
    let (mut supervisor, fork) = Supervisor::of_fork(&[], || {
        for _ in callers {
            close(MARKER);
            spawn_and_wait();
            close(MARKER);
        }
    });
    let ended = pidfd_open(fork, PidfdFlags::empty()).unwrap();
    let mut differences = String::new();
    for (index, caller) in callers.into_iter().enumerate() {
        let made = record(&mut supervisor, fork, &ended);
        let lists = [
            ("caller", caller, names(&made.caller)),
            ("child", expected.child, names(&made.child)),
        ];
        for (who, expected, made) in lists {
            let expected = listed_for(user, index == 0, expected);
            if made != expected {
                differences += &format!(
                    "spawn {index}, the {who}\n  expected: {expected}\n  made:     {made}\n"
                );
            }
        }
    }
    while let Some(call) = next_call_before(&mut supervisor, &ended) {
        supervisor.allow(&call);
    }
    assert_eq!(exit_status(fork), 0);
    assert!(differences.is_empty(), "as {user}:\n{differences}");
}

fn listed_for(user: &str, is_first: bool, list: &str) -> String {
    let names = list
        .split_whitespace()
        .filter_map(|word| match word.split_once(':') {
            Some((only, name)) => (only == user || only == "first" && is_first).then_some(name),
            None => Some(word),
        });
    Vec::from_iter(names).join(" ")
}

#[derive(Default)]
struct Calls {
    caller: Vec<Call>,
    /// Up to its `execve`.
    child: Vec<Call>,
}

/// The calls between the next two markers.
fn record(supervisor: &mut Supervisor, caller: Pid, caller_ended: &OwnedFd) -> Calls {
    let is_marker =
        |call: &Call| call.number == libc::SYS_close && call.arguments[0] as RawFd == MARKER;
    let next = |supervisor: &mut Supervisor| {
        next_call_before(supervisor, caller_ended).expect("the caller has ended early")
    };
    loop {
        let call = next(supervisor);
        supervisor.allow(&call);
        if is_marker(&call) {
            break;
        }
    }
    let (mut calls, mut held) = (Calls::default(), None);
    loop {
        let call = held.take().unwrap_or_else(|| next(supervisor));
        supervisor.allow(&call);
        if is_marker(&call) {
            return calls;
        }
        assert_eq!(call.caller, caller, "a stray {}", name(call.number));
        if call.number == libc::SYS_clone3 {
            held = run_child(supervisor, caller, &mut calls.child);
        }
        calls.caller.push(call);
    }
}

/// Lets the new child run to its end. Returns the caller's next call, if that came meanwhile.
fn run_child(supervisor: &mut Supervisor, caller: Pid, calls: &mut Vec<Call>) -> Option<Call> {
    let (mut held, mut ended) = (None, None);
    loop {
        let call = match &ended {
            None => supervisor.next_call().unwrap(),
            Some(ended) => match next_call_before(supervisor, ended) {
                Some(call) => call,
                None => return held,
            },
        };
        if call.caller == caller {
            held = Some(call);
            continue;
        }
        if ended.is_none() {
            ended = Some(pidfd_open(call.caller, PidfdFlags::empty()).unwrap());
        }
        supervisor.allow(&call);
        if calls.last().is_none_or(|it| it.number != libc::SYS_execve) {
            calls.push(call);
        }
    }
}

/// The next call, or `None` once the process behind `pidfd` has ended.
fn next_call_before(supervisor: &mut Supervisor, pidfd: &OwnedFd) -> Option<Call> {
    let mut fds =
        [supervisor.as_fd(), pidfd.as_fd()].map(|fd| PollFd::from_borrowed_fd(fd, PollFlags::IN));
    rustix::io::retry_on_intr(|| poll(&mut fds, None)).unwrap();
    let has_call = fds[0].revents().contains(PollFlags::IN);
    has_call.then(|| supervisor.next_call().unwrap())
}

/// Leaves out what depends on the build, the heap or the machine's clock.
fn names(calls: &[Call]) -> String {
    let mut names = Vec::new();
    for (index, call) in calls.iter().enumerate() {
        // In a debug build, an `OwnedFd` makes sure that it is open before it closes.
        let closes_it =
            |next: &Call| next.number == libc::SYS_close && next.arguments[0] == call.arguments[0];
        let is_debug_check = call.number == libc::SYS_fcntl
            && call.arguments[1] as i32 == libc::F_GETFD
            && calls.get(index + 1).is_some_and(closes_it);
        if !is_debug_check && ![libc::SYS_brk, libc::SYS_clock_gettime].contains(&call.number) {
            names.push(name(call.number));
        }
    }
    names.join(" ")
}

/// A call that is not listed here goes by its number.
fn name(number: c_long) -> String {
    macro_rules! named {
        ($($call:ident)*) => { [$((libc::$call, &stringify!($call)["SYS_".len()..])),*] };
    }
    let names = named! {
        SYS_capget SYS_clone SYS_clone3 SYS_close SYS_close_range SYS_dup3 SYS_execve SYS_exit SYS_fcntl
        SYS_futex SYS_getpgid SYS_getpid SYS_gettid SYS_ioctl SYS_mprotect SYS_munmap SYS_openat SYS_pidfd_open
        SYS_pipe2 SYS_ppoll SYS_prctl SYS_read SYS_readlinkat SYS_rt_sigaction SYS_rt_sigprocmask
        SYS_uname SYS_wait4 SYS_waitid SYS_write
    };
    // rustix picks among these by its backend.
    let alike = [
        (sandbox::SYS_MMAP, "mmap"),
        #[cfg(target_arch = "x86_64")]
        (libc::SYS_poll, "ppoll"),
        #[cfg(target_arch = "x86_64")]
        (libc::SYS_open, "openat"),
        #[cfg(target_arch = "x86_64")]
        (libc::SYS_dup2, "dup3"),
    ];
    let found = names.into_iter().chain(alike).find(|it| it.0 == number);
    found.map_or_else(|| number.to_string(), |it| it.1.to_owned())
}
