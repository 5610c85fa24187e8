//! `setpgid` and its kin, and what groups mean to a terminal.

use rawspawn::job::{self, getpgid, getpgrp, setpgid, setpgrp};
use rustix::process::{getpid, set_child_subreaper, setsid};

use crate::support::*;

#[track_caller]
fn passes_in_fork(body: impl FnOnce()) {
    assert_eq!(exit_status(in_fork(body)), 0);
}

#[apply(isolated)]
fn a_process_joins_an_existing_group() {
    let group = Idler::new(&PLAIN.process_group(0));
    passes_in_fork(|| {
        assert_eq!(setpgid(getpid().as_raw_pid(), group.id()), Ok(()));
        assert_eq!(getpgrp(), Ok(group.pid));
    });
}

#[apply(isolated)]
fn a_pid_of_zero_is_the_caller() {
    let group = Idler::new(&PLAIN.process_group(0));
    passes_in_fork(|| {
        setpgid(0, group.id()).unwrap();
        assert_eq!(
            (getpgid(0), getpgid(getpid().as_raw_pid())),
            (Ok(group.pid), Ok(group.pid))
        );
    });
}

#[apply(isolated)]
fn a_pgid_of_zero_is_the_named_process() {
    let child = LingeringFork::new();
    setpgid(child.0.as_raw_pid(), 0).unwrap();
    assert_eq!(getpgid(child.0.as_raw_pid()), Ok(child.0));
}

#[apply(isolated)]
fn setpgrp_founds_a_group_and_getpgrp_reads_it() {
    let outer = getpid();
    passes_in_fork(|| {
        assert_eq!(getpgrp(), Ok(outer));
        setpgrp().unwrap();
        assert_eq!(getpgrp(), Ok(getpid()));
        // As a shell does when it leaves.
        setpgid(0, outer.as_raw_pid()).unwrap();
        assert_eq!(getpgrp(), Ok(outer));
    });
}

#[apply(isolated)]
fn after_exec_it_is_eacces() {
    // The spawn returns a moment before the kernel notes the exec; a running program is past it.
    let mut running = cat().stdout(Stdio::piped()).spawn().unwrap();
    running.stdin.as_ref().unwrap().write_all(b"\n").unwrap();
    read_line(running.stdout.as_mut().unwrap());
    assert_eq!(setpgid(running.id() as i32, 0), Err(Errno::ACCESS));
    running.wait().unwrap();
}

#[apply(isolated)]
fn a_negative_group_is_einval() {
    passes_in_fork(|| assert_eq!(setpgid(0, -1), Err(Errno::INVAL)));
}

#[apply(isolated)]
fn moving_a_session_leader_is_eperm() {
    let group = Idler::new(&PLAIN.process_group(0));
    assert_eq!(
        (setpgid(0, group.id()), setpgrp()),
        (Err(Errno::PERM), Err(Errno::PERM))
    );
    assert_eq!(getpgrp(), Ok(getpid()));
}

#[apply(isolated)]
fn moving_a_child_in_another_session_is_eperm() {
    passes_in_fork(|| {
        let left_behind = LingeringFork::new();
        setsid().unwrap();
        assert_eq!(setpgid(left_behind.0.as_raw_pid(), 0), Err(Errno::PERM));
    });
}

#[apply(isolated)]
fn a_group_that_the_session_lacks_is_eperm() {
    let elsewhere = Idler::new(&PLAIN.setsid());
    passes_in_fork(|| {
        assert_eq!(setpgid(0, elsewhere.id()), Err(Errno::PERM));
        assert_eq!(setpgid(0, i32::MAX), Err(Errno::PERM));
    });
}

#[apply(isolated)]
fn a_stranger_is_esrch() {
    let sibling = LingeringFork::new();
    passes_in_fork(|| assert_eq!(setpgid(sibling.0.as_raw_pid(), 0), Err(Errno::SRCH)));
    assert_eq!(
        (setpgid(i32::MAX, 0), getpgid(i32::MAX)),
        (Err(Errno::SRCH), Err(Errno::SRCH))
    );
}

#[apply(isolated)]
fn the_group_lasts_over_spawn_and_exec() {
    let probe = Probe::new();
    let leader = in_fork(|| {
        setpgrp().unwrap();
        assert_eq!(probe_with(|it| it).number("pgid"), getpid().as_raw_pid());
        panic!("{}", probe.command().exec());
    });
    assert_eq!(probe.finish(leader).number("pgid"), leader.as_raw_pid());
}

#[apply(isolated)]
fn only_the_foreground_group_may_read() {
    let pty = Pty::controlling();
    let mut reader = sh("exit $(head -n 1)");
    let mut reader = reader
        .stdin(pty.slave.try_clone().unwrap())
        .process_group(0)
        .spawn()
        .unwrap();
    assert_eq!(await_stop(reader.pid()), libc::SIGTTIN);
    job::set_foreground(&pty.slave, reader.pid()).unwrap();
    assert_eq!(job::foreground(&pty.slave), Ok(reader.pid()));
    reader.signal_group(Signal::CONT).unwrap();
    (&pty.master).write_all(b"7\n").unwrap();
    assert_eq!(reader.wait().unwrap().code(), Some(7));
}

#[apply(isolated)]
fn a_hangup_signals_the_session_leader() {
    let Pty { master, slave } = Pty::new();
    let mut leader = cat().controlling_terminal(slave).spawn().unwrap();
    drop(master);
    assert_eq!(
        leader.wait_timeout(AGES).unwrap().unwrap().signal(),
        Some(libc::SIGHUP)
    );
}

/// Runs `body` as the leader of a new session. It starts a child, which we inherit and return.
fn orphan_of_session_leader(body: impl FnOnce() -> Pid) -> Pid {
    require_real_kernel("subreapers");
    set_child_subreaper(Some(getpid())).unwrap();
    passes_in_fork(|| {
        setsid().unwrap();
        fs::write("orphan", body().to_string()).unwrap();
    });
    Pid::from_raw(fs::read_to_string("orphan").unwrap().parse().unwrap()).unwrap()
}

#[apply(isolated)]
fn the_leaders_exit_hangs_up_on_the_foreground_group() {
    let (pty, (reader, _open)) = (Pty::new(), io::pipe().unwrap());
    let orphan = orphan_of_session_leader(|| {
        rustix::process::ioctl_tiocsctty(&pty.slave).unwrap();
        let terminal = pty.slave.try_clone().unwrap();
        Command::new("cat")
            .stdin(reader)
            .foreground(terminal)
            .spawn()
            .unwrap()
            .pid()
    });
    assert_eq!(
        wait(orphan).unwrap().terminating_signal(),
        Some(libc::SIGHUP)
    );
}

#[apply(isolated)]
fn an_orphaned_group_with_a_stopped_member_gets_hup_and_cont() {
    let orphan = orphan_of_session_leader(|| {
        let member = in_fork(|| {
            setpgrp().unwrap();
            let both = set_of(&[Signal::HUP, Signal::CONT]);
            set_mask(both);
            rustix::process::kill_process(getpid(), Signal::STOP).unwrap();
            // SIGCONT is what lets us run, so SIGHUP has come before it.
            assert_eq!(pending(), both);
        });
        await_stop(member);
        member
    });
    assert_eq!(exit_status(orphan), 0);
}
