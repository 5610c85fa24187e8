//! The exact system calls of a plain spawn and wait, in order.
//!
//! The child is made to end before the caller's first call after `clone3`, so no loop goes round twice.

mod recording;

pub use self::recording::assert_calls;
use crate::support::*;

/// The names of the calls, with white space between them. Only root makes a `root:name`, and only others a `user:name`.
/// A `first:name` is made only in the first spawn of a process.
pub struct Expected {
    /// The caller's, in the first spawn of a process.
    first: &'static str,
    /// The caller's, in any other.
    later: &'static str,
    child: &'static str,
}

const CORE: Expected = Expected {
    first: "capget user:gettid prctl readlinkat readlinkat rt_sigaction rt_sigaction
            rt_sigprocmask pipe2 clone3 rt_sigprocmask close close
            wait4",
    later: "user:capget user:gettid root:prctl root:readlinkat
            rt_sigprocmask pipe2 clone3 rt_sigprocmask close close
            wait4",
    child: "rt_sigaction rt_sigaction rt_sigaction rt_sigprocmask execve",
};

/// Its test is with the others that load the library, in `differential`.
#[cfg(target_env = "gnu")]
pub const C_LIBRARY: Expected = Expected {
    first: "rt_sigaction rt_sigaction rt_sigprocmask pipe2 clone3 rt_sigprocmask close close wait4",
    later: "rt_sigprocmask pipe2 clone3 rt_sigprocmask close close wait4",
    ..CORE
};

const SPAWN_THEN_WAIT: Expected = Expected {
    first:
        "prctl rt_sigaction capget user:gettid prctl readlinkat readlinkat rt_sigaction rt_sigaction
            rt_sigprocmask pipe2 clone3 rt_sigprocmask close close
            waitid getpgid waitid",
    later: "rt_sigaction user:capget user:gettid root:prctl root:readlinkat
            rt_sigprocmask pipe2 clone3 rt_sigprocmask close close
            waitid getpgid waitid",
    child: "rt_sigaction rt_sigaction rt_sigaction rt_sigaction rt_sigprocmask execve",
};

const STATUS: Expected = Expected {
    first:
        "prctl rt_sigaction capget user:gettid prctl readlinkat readlinkat rt_sigaction rt_sigaction
            rt_sigprocmask pipe2 clone3 rt_sigprocmask close close
            waitid",
    later: "rt_sigaction user:capget user:gettid root:prctl root:readlinkat
            rt_sigprocmask clone3 rt_sigprocmask
            waitid",
    ..SPAWN_THEN_WAIT
};

const OUTPUT: Expected = Expected {
    first: "prctl openat pipe2 pipe2
            rt_sigaction capget user:gettid prctl readlinkat readlinkat rt_sigaction rt_sigaction
            rt_sigprocmask pipe2 clone3 rt_sigprocmask close close close close close
            ioctl ioctl ppoll read read close close
            waitid",
    later: "openat pipe2 pipe2
            rt_sigaction user:capget user:gettid root:prctl root:readlinkat
            rt_sigprocmask clone3 rt_sigprocmask close close close
            ioctl ioctl ppoll read read close close
            waitid",
    child: "first:close rt_sigaction rt_sigaction rt_sigaction rt_sigaction rt_sigprocmask
            dup3 dup3 dup3 execve",
};

#[apply(isolated)]
fn of_the_core() {
    assert_calls(&CORE, || {
        assert_eq!(exit_status(run(TRUE, &[], &PLAIN).unwrap()), 0);
    });
}

#[apply(isolated)]
fn of_spawn_then_wait() {
    assert_calls(&SPAWN_THEN_WAIT, || {
        let mut child = Command::new("/bin/true").spawn().unwrap();
        assert!(child.wait().unwrap().success());
    });
}

#[apply(isolated)]
fn of_status() {
    assert_calls(&STATUS, || {
        assert!(Command::new("/bin/true").status().unwrap().success());
    });
}

#[apply(isolated)]
fn of_output() {
    assert_calls(&OUTPUT, || {
        assert!(Command::new("/bin/true").output().unwrap().status.success());
    });
}
