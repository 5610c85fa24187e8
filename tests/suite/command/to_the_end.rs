//! `status`, `output` and `run`, whose child runs beside the caller once a first spawn has shown that it can.

use std::process::ExitStatus;
use std::sync::Barrier;

use rawspawn::process::RunOptions;

use crate::support::*;

type Call = fn(&mut Command) -> io::Result<ExitStatus>;

const CALLS: [Call; 3] = [
    Command::status,
    |it| Ok(it.output()?.status),
    |it| Ok(it.run(RunOptions::new())?.status),
];

/// Expects each step's own error, and no exit status 127.
fn assert_failures_are_errors(call: Call) {
    let kind = |command: &mut Command| call(command).unwrap_err().kind();
    assert_eq!(kind(&mut Command::new("/missing")), io::ErrorKind::NotFound);
    assert_eq!(
        kind(sh(":").current_dir("/dev/null")),
        io::ErrorKind::NotADirectory
    );
}

#[apply(isolated)]
fn a_failure_to_start_is_the_error_of_the_call() {
    warm_up();
    for call in CALLS {
        assert_failures_are_errors(call);
        assert_eq!(call(&mut sh("exit 127")).unwrap().code(), Some(127));
        assert_no_children();
    }
    let error = Command::new("/missing").status().unwrap_err();
    assert_eq!(error.raw_os_error(), Some(libc::ENOENT));
}

#[apply(isolated)]
fn with_sigchld_ignored_the_errors_stay_and_the_status_is_right_or_lost() {
    warm_up();
    ignore(Signal::CHILD.into());
    for call in CALLS.repeat(20) {
        assert_failures_are_errors(call);
        match call(&mut sh("exit 3")) {
            Ok(status) => assert_eq!(status.code(), Some(3)),
            // Before Linux 6.15, or without pidfds, as in std.
            Err(error) => assert!(error.to_string().contains("(os error 10)"), "{error}"),
        }
    }
    assert_no_children();
}

#[apply(isolated)]
fn a_hundred_threads_each_get_their_own_result() {
    warm_up();
    let (before, together) = (open_descriptors(), &Barrier::new(100));
    thread::scope(|scope| {
        for number in 0..100 {
            scope.spawn(move || {
                let call = CALLS[number as usize % CALLS.len()];
                together.wait();
                let status = call(sh("exit $N").env("N", number.to_string()));
                assert_eq!(status.unwrap().code(), Some(number));
                assert_failures_are_errors(call);
            });
        }
    });
    assert_no_children();
    assert_eq!(open_descriptors(), before);
}
