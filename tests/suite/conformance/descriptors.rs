//! Which descriptors the child has.

use std::io::{Seek, SeekFrom};

use rustix::fs::{FlockOperation, fcntl_lock, flock};

use crate::support::*;

#[apply(isolated)]
fn without_actions_all_but_close_on_exec_descriptors_stay() {
    install(new_file("kept"), 5, false);
    install(new_file("closed"), 6, true);
    assert_eq!(probe(&[], &PLAIN).fds(), [0, 1, 2, 5]);
}

#[apply(isolated)]
fn open_file_descriptions_are_shared_and_unchanged() {
    let mut file = File::options()
        .create(true)
        .append(true)
        .open("log")
        .unwrap();
    file.write_all(b"abc").unwrap();
    file.seek(SeekFrom::Start(2)).unwrap();
    install(file, 5, false);
    for actions in [&[][..], &[dup2(5, 6)]] {
        assert_eq!(probe(actions, &PLAIN).fd(5), describe(5));
    }
    let pid = spawn(c"/bin/sh", &[], &PLAIN, &[c"sh", c"-c", c"echo d >&5"], &[]).unwrap();
    assert_eq!(exit_status(pid), 0);
    assert!(describe(5).ends_with("Some(5)"), "{}", describe(5));
}

#[apply(isolated)]
fn file_locks_are_unchanged() {
    let (by_process, by_description) = (new_file("a"), new_file("b"));
    fcntl_lock(&by_process, FlockOperation::LockExclusive).unwrap();
    flock(&by_description, FlockOperation::LockExclusive).unwrap();
    let (a, b) = (by_process.as_raw_fd(), by_description.as_raw_fd());
    probe(
        &[dup2(a, 20), dup2(b, 21), FileAction::CloseFrom(3)],
        &PLAIN,
    );
    let rival = in_fork(|| {
        let now = FlockOperation::NonBlockingLockExclusive;
        assert_eq!(fcntl_lock(new_file("a"), now), Err(Errno::AGAIN));
        assert_eq!(flock(new_file("b"), now), Err(Errno::AGAIN));
    });
    assert_eq!(exit_status(rival), 0);
}

#[apply(isolated)]
fn actions_start_from_the_callers_table_and_leave_it_alone() {
    install(new_file("a"), 5, true);
    install(new_file("b"), 6, false);
    let before = Seen::of_self();
    let seen = probe(
        &[dup2(5, 7), FileAction::Close(6), FileAction::Chdir(c"/")],
        &PLAIN,
    );
    assert_eq!(seen.fds(), [0, 1, 2, 7]);
    assert_eq!(seen.fd(7), describe(5));
    assert_eq!(Seen::of_self(), before);
}

#[apply(isolated)]
fn the_ids_change_before_the_actions() {
    write_file("private", "", 0o600);
    set_ids((NOBODY, 0), (NO_GROUP, 0));
    let actions = [open(5, c"private", OFlags::RDONLY)];
    assert_eq!(exit_status(run(TRUE, &actions, &PLAIN).unwrap()), 0);
    assert_eq!(
        failure(run(TRUE, &actions, &PLAIN.reset_ids())),
        (Step::Open, Errno::ACCESS)
    );
}

#[apply(isolated)]
fn the_signal_state_changes_before_the_actions() {
    let group = Idler::new(&PLAIN.process_group(0));
    // Only the attributes let the signal through, and the child never gets past its actions.
    ignore(Signal::TERM.into());
    set_mask(Signal::TERM.into());
    let attr = PLAIN
        .process_group(group.id())
        .signal_mask(SignalSet::empty());
    let attr = attr.default_signals(Signal::TERM.into());
    let gate = Gate::new();
    let pid = thread::scope(|scope| {
        scope.spawn(|| {
            gate.await_arrival();
            signal_group(group.pid, Signal::TERM);
        });
        run(TRUE, &Gate::ACTIONS, &attr).unwrap()
    });
    assert_eq!(wait(pid).unwrap().terminating_signal(), Some(libc::SIGTERM));
}

#[apply(isolated)]
fn actions_run_in_the_order_added() {
    write_file("a", "", 0o644);
    write_file("sub/a", "", 0o644);
    let actions = [
        open(5, c"a", OFlags::RDONLY),
        dup2(5, 6),
        FileAction::Chdir(c"sub"),
        open(5, c"a", OFlags::RDONLY),
        dup2(5, 7),
        FileAction::Close(5),
    ];
    let seen = probe(&actions, &PLAIN);
    assert_eq!(seen.fds(), [0, 1, 2, 6, 7]);
    assert!(is_file(seen.fd(6), "a") && is_file(seen.fd(7), "sub/a"));
}

#[apply(isolated)]
fn close_on_exec_takes_effect_after_the_actions() {
    write_file("a", "", 0o644);
    // One number is what open returns anyway, and the other is not.
    for number in [3, 9] {
        let seen = probe(
            &[open(number, c"a", OFlags::CLOEXEC), dup2(number, 6)],
            &PLAIN,
        );
        assert_eq!(seen.fds(), [0, 1, 2, 6]);
    }
}

#[apply(isolated)]
fn open_takes_its_flags_and_mode() {
    rustix::process::umask(Mode::from_bits_retain(0o004));
    let seen = probe(
        &[open(
            1,
            c"new",
            OFlags::WRONLY | OFlags::CREATE | OFlags::APPEND,
        )],
        &PLAIN,
    );
    assert_eq!(rustix::fs::stat("new").unwrap().st_mode & 0o777, 0o640);
    let alike = File::options().append(true).open("new").unwrap();
    assert_eq!(seen.fd(1), describe(alike.as_raw_fd()));
}
