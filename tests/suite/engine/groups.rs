//! Sessions, groups, terminals, cgroups and pidfds.

use rustix::event::{PollFd, PollFlags, poll};
use rustix::process::{WaitId, WaitIdOptions, waitid};

use crate::support::*;

#[apply(isolated)]
fn setsid_starts_a_session_without_a_terminal() {
    Pty::controlling();
    let seen = probe(&[], &PLAIN.setsid());
    assert_eq!((&seen["sid"], &seen["pgid"]), (&seen["pid"], &seen["pid"]));
    assert_eq!(seen.number("foreground"), -1);
}

#[apply(isolated)]
fn a_new_group_takes_the_terminal_without_being_stopped() {
    let terminal = Pty::controlling().slave.as_raw_fd();
    let seen = probe(&[FileAction::Tcsetpgrp(terminal)], &PLAIN.process_group(0));
    assert_eq!(seen["foreground"], seen["pid"]);
    assert_eq!(
        seen.signals("blocked") | seen.signals("ignored"),
        SignalSet::empty()
    );
}

#[apply(isolated)]
fn tcsetpgrp_needs_the_controlling_terminal() {
    let result = run(TRUE, &[FileAction::Tcsetpgrp(0)], &PLAIN);
    assert_eq!(failure(result), (Step::Tcsetpgrp, Errno::NOTTY));
}

#[apply(isolated)]
fn a_group_lasts_until_its_leader_is_reaped() {
    let leader = run(TRUE, &[], &PLAIN.process_group(0)).unwrap();
    let attr = PLAIN.process_group(leader.as_raw_pid());
    await_end(leader);
    assert_eq!(probe(&[], &attr).number("pgid"), leader.as_raw_pid());
    wait(leader).unwrap();
    assert_eq!(
        failure(run(TRUE, &[], &attr)),
        (Step::ProcessGroup, Errno::PERM)
    );
}

#[apply(isolated)]
fn the_child_starts_in_the_cgroup_with_or_without_clone3() {
    let cgroup = Cgroup::new();
    let attr = PLAIN.cgroup(cgroup.directory.as_fd());
    assert!(cgroup.holds(&probe(&[], &attr)));
    assert!(!cgroup.holds(&probe(&[], &PLAIN)));
    sandbox::refuse_clone3(Errno::TOOBIG);
    assert!(cgroup.holds(&probe(&[FileAction::CloseFrom(3)], &attr)));
}

#[apply(isolated)]
fn a_directory_that_is_no_cgroup_is_refused() {
    write_file("cgroup.procs", "", 0o666);
    let directory = File::open(".").unwrap();
    let attr = PLAIN.cgroup(directory.as_fd());
    assert_eq!(failure(run(TRUE, &[], &attr)), (Step::Cgroup, Errno::BADF));
    sandbox::refuse_clone3(Errno::NOSYS);
    assert_eq!(failure(run(TRUE, &[], &attr)), (Step::Cgroup, Errno::BADF));
}

#[apply(isolated)]
fn a_file_of_a_cgroup_is_no_cgroup() {
    require_real_kernel("seccomp");
    let cgroup = Cgroup::new();
    let file = File::open(cgroup.path.join("cgroup.procs")).unwrap();
    let attr = PLAIN.cgroup(file.as_fd());
    assert_eq!(failure(run(TRUE, &[], &attr)), (Step::Cgroup, Errno::BADF));
    sandbox::refuse_clone3(Errno::NOSYS);
    assert_eq!(failure(run(TRUE, &[], &attr)), (Step::Cgroup, Errno::BADF));
    let error = with_closure(sh("").cgroup(file)).spawn().unwrap_err();
    assert_eq!(error.raw_os_error(), Some(libc::EBADF));
}

#[apply(isolated)]
fn a_full_cgroup_takes_no_child_with_or_without_clone3() {
    require_real_kernel("seccomp");
    let outer = Cgroup::with_pids_controller();
    outer.set("cgroup.subtree_control", "+pids");
    let middle = Cgroup::inside(&outer.path);
    // This one has no `pids.max` of its own.
    let inner = Cgroup::inside(&middle.path);
    let _member = Idler::new(&PLAIN.cgroup(inner.directory.as_fd()));
    let try_all = || {
        for (full, target) in [(&middle, &middle), (&outer, &middle), (&outer, &inner)] {
            let attr = PLAIN.cgroup(target.directory.as_fd());
            full.set("pids.max", "1");
            let error = run(TRUE, &[], &attr).unwrap_err();
            assert_eq!((error.step(), error.errno()), (Step::Clone, Errno::AGAIN));
            // The child does not count against itself.
            full.set("pids.max", "2");
            assert_eq!(exit_status(run(TRUE, &[], &attr).unwrap()), 0);
            full.set("pids.max", "max");
        }
    };
    try_all();
    sandbox::refuse_clone3(Errno::NOSYS);
    try_all();
}

#[apply(isolated)]
fn a_pidfd_comes_on_request() {
    let probe = Probe::new();
    let program = Program::Path(Probe::program());
    let (pid, pidfd) = spawn_pidfd(program, &[], &PLAIN, &probe.argv(), &[]).unwrap();
    assert!(is_cloexec(pidfd.as_raw_fd()));
    assert_eq!(poll(&mut [PollFd::new(&pidfd, PollFlags::IN)], None), Ok(1));
    waitid(WaitId::PidFd(pidfd.as_fd()), WaitIdOptions::EXITED).unwrap();
    assert_no_children();
    let seen = probe.seen();
    assert_eq!(
        (seen.number("pid"), seen.fds()),
        (pid.as_raw_pid(), vec![0, 1, 2])
    );
}

#[apply(isolated)]
fn flags_have_the_values_of_libc() {
    let flag = |attr: SpawnAttr<'_>| attr.flags().bits();
    assert_eq!(flag(PLAIN.reset_ids()), libc::POSIX_SPAWN_RESETIDS as u16);
    assert_eq!(
        flag(PLAIN.process_group(0)),
        libc::POSIX_SPAWN_SETPGROUP as u16
    );
    assert_eq!(
        flag(PLAIN.default_signals(mask())),
        libc::POSIX_SPAWN_SETSIGDEF as u16
    );
    assert_eq!(
        flag(PLAIN.signal_mask(mask())),
        libc::POSIX_SPAWN_SETSIGMASK as u16
    );
    assert_eq!(
        flag(PLAIN.sched_priority(0)),
        libc::POSIX_SPAWN_SETSCHEDPARAM as u16
    );
    assert_eq!(
        SpawnFlags::SETSCHEDULER.bits(),
        libc::POSIX_SPAWN_SETSCHEDULER as u16
    );
    assert_eq!(flag(PLAIN.setsid()), libc::POSIX_SPAWN_SETSID as u16);
}
