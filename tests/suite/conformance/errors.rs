//! Failures. [`failure`] checks each time that no child is left.

use crate::support::*;

#[apply(isolated)]
fn invalid_attributes_and_actions_are_refused_before_cloning() {
    sandbox::refuse_clones(libc::SIGCHLD, true, Errno::DOM);
    assert_eq!(failure(run(TRUE, &[], &PLAIN)), (Step::Clone, Errno::DOM));
    for (attr, step, errno) in [
        (PLAIN.process_group(-1), Step::ProcessGroup, Errno::INVAL),
        (
            PLAIN.process_group(0).setsid(),
            Step::ProcessGroup,
            Errno::PERM,
        ),
        (PLAIN.sched_priority(-1), Step::Scheduler, Errno::INVAL),
        (PLAIN.sched_priority(100), Step::Scheduler, Errno::INVAL),
        (
            PLAIN.scheduler(SchedPolicy::Fifo, 0),
            Step::Scheduler,
            Errno::INVAL,
        ),
        (
            PLAIN.scheduler(SchedPolicy::Batch, 1),
            Step::Scheduler,
            Errno::INVAL,
        ),
    ] {
        assert_eq!(failure(run(TRUE, &[], &attr)), (step, errno));
    }
    for action in [
        open(-1, c"/", OFlags::RDONLY),
        FileAction::Close(-1),
        dup2(-1, 1),
        dup2(1, -1),
        FileAction::Fchdir(libc::AT_FDCWD),
        FileAction::CloseFrom(-1),
        FileAction::Tcsetpgrp(RawFd::MIN),
    ] {
        let error = run(TRUE, &[dup2(1, 1), action], &PLAIN).unwrap_err();
        assert_eq!((error.errno(), error.action()), (Errno::BADF, Some(1)));
    }
}

#[apply(isolated)]
fn errors_of_fork_are_returned() {
    drop_root();
    set_limit(Resource::Nproc, 0);
    assert_eq!(failure(run(TRUE, &[], &PLAIN)), (Step::Clone, Errno::AGAIN));
}

#[apply(isolated)]
fn errors_of_exec_are_returned() {
    write_file("text", "exit 0\n", 0o755);
    std::os::unix::fs::symlink("loop", "loop").unwrap();
    for (path, errno) in [
        (MISSING, Errno::NOENT),
        (c"", Errno::NOENT),
        (c"text", Errno::NOEXEC),
        (c"text/x", Errno::NOTDIR),
        (c"loop", Errno::LOOP),
        (&c_string("x".repeat(5000)), Errno::NAMETOOLONG),
    ] {
        assert_eq!(
            failure(run(path, &[], &PLAIN)),
            (Step::Exec, errno),
            "{path:?}"
        );
    }
}

#[apply(isolated)]
fn errors_of_setpgid_are_returned() {
    let other_session = Idler::new(&PLAIN.setsid());
    let result = run(TRUE, &[], &PLAIN.process_group(other_session.id()));
    drop(other_session);
    assert_eq!(failure(result), (Step::ProcessGroup, Errno::PERM));
}

#[apply(isolated)]
fn errors_of_sched_setparam_are_returned() {
    let result = run(TRUE, &[], &PLAIN.sched_priority(5));
    assert_eq!(failure(result), (Step::Scheduler, Errno::INVAL));
}

#[apply(isolated)]
fn errors_of_sched_setscheduler_are_returned() {
    drop_root();
    set_limit(Resource::Rtprio, 0);
    let result = run(TRUE, &[], &PLAIN.scheduler(SchedPolicy::Fifo, 5));
    assert_eq!(failure(result), (Step::Scheduler, Errno::PERM));
}

#[apply(isolated)]
fn errors_of_open_and_dup2_are_returned() {
    limit_descriptors(100);
    for (action, step, errno) in [
        (open(5, MISSING, OFlags::RDONLY), Step::Open, Errno::NOENT),
        (open(5, c".", OFlags::WRONLY), Step::Open, Errno::ISDIR),
        (
            open(RawFd::MAX, c".", OFlags::RDONLY),
            Step::Open,
            Errno::BADF,
        ),
        (dup2(50, 5), Step::Dup2, Errno::BADF),
        (dup2(1, RawFd::MAX), Step::Dup2, Errno::BADF),
    ] {
        let result = run(TRUE, &[dup2(1, 1), dup2(2, 2), action], &PLAIN);
        assert_eq!(result.unwrap_err().action(), Some(2));
        assert_eq!(failure(result), (step, errno));
    }
}

#[apply(isolated)]
fn errors_of_close_are_returned() {
    sandbox::refuse_with_argument(libc::SYS_close, 9, Errno::IO);
    let result = run(TRUE, &[FileAction::Close(9)], &PLAIN);
    assert_eq!(failure(result), (Step::Close, Errno::IO));
    let result = run(TRUE, &[open(9, c".", OFlags::RDONLY)], &PLAIN);
    assert_eq!(failure(result), (Step::Open, Errno::IO));
}

#[apply(isolated)]
fn a_child_that_fails_exits_with_127() {
    // The spawn's own attempt to reap is refused, so that we get to see the status.
    let refused = thread::spawn(|| {
        sandbox::refuse(&[libc::SYS_wait4], Errno::CHILD);
        run(MISSING, &[], &PLAIN).unwrap_err()
    });
    assert_eq!(refused.join().unwrap().errno(), Errno::NOENT);
    let (_, status) = rustix::process::wait(rustix::process::WaitOptions::empty())
        .unwrap()
        .unwrap();
    assert_eq!(status.exit_status(), Some(127));
}
