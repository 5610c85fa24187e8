//! Waiting, signalling and accounting.

use rustix::process::WaitOptions;

use crate::support::*;

fn times_out_and_then_sees_the_end() {
    let mut child = cat().spawn().unwrap();
    for timeout in [Duration::ZERO, Duration::from_millis(20)] {
        assert_eq!(child.wait_timeout(timeout).unwrap(), None);
    }
    child.signal(Signal::TERM).unwrap();
    let status = child.wait_timeout(Duration::MAX).unwrap().unwrap();
    assert_eq!(status.signal(), Some(libc::SIGTERM));
    assert_eq!(child.wait_timeout(Duration::ZERO).unwrap(), Some(status));
    assert_eq!(signals_where(|it| it > libc::SIG_IGN), SignalSet::empty());
}

#[apply(isolated)]
fn wait_timeout_times_out_and_then_sees_the_end() {
    times_out_and_then_sees_the_end();
}

#[apply(isolated)]
fn a_child_works_where_pidfds_are_refused() {
    sandbox::refuse(&sandbox::PIDFD_CALLS, Errno::PERM);
    let mut with_pidfd = cat().create_pidfd(true).spawn().unwrap();
    with_pidfd.kill().unwrap();
    assert_eq!(with_pidfd.wait().unwrap().signal(), Some(libc::SIGKILL));
    times_out_and_then_sees_the_end();

    sandbox::refuse_clones(libc::CLONE_PIDFD, true, Errno::INVAL);
    let mut without = sh("exit 3").create_pidfd(true).spawn().unwrap();
    assert_eq!(
        without.pidfd().unwrap_err().raw_os_error(),
        Some(libc::EPERM)
    );
    assert_eq!(without.wait().unwrap().code(), Some(3));
}

#[apply(isolated)]
fn wait_timeout_sleeps_once_on_a_pidfd() {
    let polls = [libc::SYS_ppoll, sandbox::SYS_PPOLL_TIME64];
    let (mut supervisor, fork) = Supervisor::of_fork(&polls, || {
        let mut child = cat().create_pidfd(true).spawn().unwrap();
        assert_eq!(
            child.wait_timeout(Duration::from_millis(100)).unwrap(),
            None
        );
    });
    let only_sleep = supervisor.next_call().unwrap();
    supervisor.allow(&only_sleep);
    // A second one would wait for us for ever.
    assert_eq!(exit_status(fork), 0);
}

#[apply(isolated)]
fn the_pidfd_tells_of_the_end() {
    let mut child = cat().create_pidfd(true).spawn().unwrap();
    assert!(!is_readable(child.pidfd().unwrap(), Duration::ZERO));
    child.stdin = None;
    assert!(is_readable(child.pidfd().unwrap(), AGES));
    assert!(child.try_wait().unwrap().unwrap().success());
}

#[apply(isolated)]
fn a_plain_child_holds_no_descriptor() {
    let before = open_descriptors();
    let mut child = sh("").spawn().unwrap();
    assert_eq!(open_descriptors(), before);
    child.wait().unwrap();
}

#[apply(isolated)]
fn unasked_pidfds_leave_the_caller_room() {
    limit_descriptors(64);
    catch(Signal::CHILD.into(), do_nothing);
    let children: Vec<_> = (0..100)
        .map(|_| Command::new("true").spawn().unwrap())
        .collect();
    assert!(open_descriptors().len() <= 32);
    assert!(
        children
            .into_iter()
            .all(|mut it| it.wait().unwrap().success())
    );
}

#[apply(isolated)]
fn the_group_can_be_signalled_until_the_child_is_reaped() {
    let mut command = sh("exec 3<&0; cat <&3 & echo started");
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .process_group(0)
        .spawn()
        .unwrap();
    let mut stdout = child.stdout.take().unwrap();
    assert_eq!(read_line(&mut stdout), "started");
    await_end(child.pid());
    child.signal_group(Signal::KILL).unwrap();
    // End-of-file shows that the grandchild is gone.
    assert_eq!(read_line(stdout), "");
    assert!(child.wait().unwrap().success());
    assert_eq!(
        child.signal_group(Signal::KILL).unwrap_err().raw_os_error(),
        Some(libc::ESRCH)
    );
}

#[apply(isolated)]
fn the_callers_own_group_is_not_signalled() {
    let mut child = cat().spawn().unwrap();
    assert_eq!(
        child.signal_group(Signal::KILL).unwrap_err().raw_os_error(),
        Some(libc::EINVAL)
    );
    assert!(child.wait().unwrap().success());
}

#[apply(isolated)]
fn a_recycled_id_is_never_signalled() {
    in_pid_namespace(|| {
        let attack = |mut old: Child| {
            recycle(old.id());
            let mut new = cat().process_group(0).spawn().unwrap();
            assert_eq!(new.id(), old.id());
            let _ = (
                old.kill(),
                old.signal(Signal::TERM),
                old.signal_group(Signal::KILL),
            );
            assert!(new.wait().unwrap().success());
        };
        let mut waited_for = sh("").spawn().unwrap();
        waited_for.wait().unwrap();
        attack(waited_for);

        let stolen = sh("").create_pidfd(true).spawn().unwrap();
        rustix::process::wait(WaitOptions::empty()).unwrap();
        attack(stolen);

        ignore(Signal::CHILD.into());
        let reaped_by_the_kernel = sh("").spawn().unwrap();
        assert_eq!(wait(reaped_by_the_kernel.pid()).err(), Some(Errno::CHILD));
        set_raw_handler(libc::SIGCHLD, libc::SIG_DFL);
        attack(reaped_by_the_kernel);
    });
}

#[apply(isolated)]
fn the_usage_is_the_childs() {
    require_real_kernel("a spawn without a second, throwaway child");
    // A fork's total for its children starts at nothing.
    assert_eq!(exit_status(in_fork(uses_what_all_children_do)), 0);
}

fn uses_what_all_children_do() {
    let mut child = sh("i=0; while [ $i -lt 20000 ]; do i=$((i + 1)); done")
        .spawn()
        .unwrap();
    assert_eq!(child.resource_usage(), None);
    child.wait().unwrap();
    let usage = child.resource_usage().unwrap();
    // SAFETY: the call fills in the structure.
    let total = unsafe {
        let mut total = std::mem::zeroed();
        ok(libc::getrusage(libc::RUSAGE_CHILDREN, &mut total));
        total
    };
    assert_eq!(usage.minor_faults, total.ru_minflt as u64);
    assert_eq!(usage.max_resident_bytes, total.ru_maxrss as u64 * 1024);
    assert!(usage.user_time + usage.system_time > Duration::ZERO);
}

#[apply(isolated)]
fn wait_blocks_even_if_the_pidfd_does_not() {
    let polls = [libc::SYS_ppoll, sandbox::SYS_PPOLL_TIME64];
    let (input, hold) = io::pipe().unwrap();
    let (mut supervisor, fork) = Supervisor::of_fork(&polls, || {
        close(hold.as_raw_fd());
        let mut child = cat().stdin(input).create_pidfd(true).spawn().unwrap();
        // As some event loops do to whatever they watch.
        rustix::io::ioctl_fionbio(child.pidfd().unwrap(), true).unwrap();
        assert!(child.wait().unwrap().success());
    });
    // The child ends only once its parent sleeps.
    let sleep = supervisor.next_call().unwrap();
    drop(hold);
    supervisor.allow(&sleep);
    supervisor.allow_the_rest();
    assert_eq!(exit_status(fork), 0);
}
