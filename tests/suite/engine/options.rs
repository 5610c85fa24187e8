//! The options beyond the standard's give in the core what they give on `Command`.

use crate::support::*;

const fn limit(resource: Resource, soft: u64, hard: u64) -> Limit {
    Limit {
        resource,
        soft,
        hard,
    }
}

/// A copy of `fd` beyond the short table.
fn high(fd: impl AsFd) -> OwnedFd {
    rustix::io::fcntl_dupfd_cloexec(fd, 500).unwrap()
}

#[track_caller]
fn same(attr: SpawnAttr<'_>, set_up: impl FnOnce(&mut Command) -> &mut Command) {
    same_by_path(Probe::program(), attr, set_up);
}

/// Compares a command's probe with those of `spawn` and of a `Spawner` that closes the rest.
#[track_caller]
fn same_by_path(
    path: &CStr,
    attr: SpawnAttr<'_>,
    set_up: impl FnOnce(&mut Command) -> &mut Command,
) {
    let facts = |seen: Seen| {
        let mut facts = seen.anonymous();
        // An emulator's warnings move the log's offset.
        facts.retain(|key, _| !["fd 1", "fd 2"].contains(&key.as_str()));
        facts
    };
    warm_up();
    let (mut spawner, probe) = (Spawner::new().unwrap(), Probe::new());
    let input = high(new_file("input"));
    let expected = facts(probe_with(|it| set_up(it).stdin(new_file("input"))));
    let actions = [dup2(input.as_raw_fd(), 0), FileAction::CloseFrom(3)];
    let pid = spawn(path, &actions[..1], &attr, &probe.argv(), &[]).unwrap();
    assert_eq!(facts(probe.finish(pid)), expected);
    let pid = spawner
        .spawn(path, &actions, &attr, &probe.argv(), &[])
        .unwrap();
    assert_eq!(facts(probe.finish(pid)), expected, "through a Spawner");
}

#[apply(isolated)]
fn those_that_need_no_privilege() {
    same(PLAIN.umask(0o031), |it| it.umask(0o031));
    same(PLAIN.nice(19), |it| it.nice(19));
    same(PLAIN.no_new_privs(), |it| it.no_new_privs(true));
    let ignored = set_of(&[Signal::PIPE, Signal::HUP]);
    same(PLAIN.ignored_signals(ignored), |it| {
        it.ignored_signals(ignored)
    });
    same(PLAIN.parent_death_signal(Signal::USR1), |it| {
        it.parent_death_signal(Signal::USR1)
    });
    let allowed = rustix::thread::sched_getaffinity(None).unwrap();
    let cpus = [65_535, (0..1024).rfind(|&cpu| allowed.is_set(cpu)).unwrap()];
    same(PLAIN.cpu_affinity(&cpus), |it| it.cpu_affinity(cpus));
}

#[apply(isolated)]
fn limits() {
    require_real_kernel("limits that a program can set");
    drop_root();
    // The later of two for one resource replaces the earlier, though it is the higher.
    let limits = [
        limit(Resource::Nofile, 5, 5),
        limit(Resource::Fsize, 1 << 30, u64::MAX),
        limit(Resource::Nofile, 50, 60),
    ];
    same(PLAIN.rlimits(&limits), |it| {
        it.rlimit(Resource::Nofile, 50, 60)
            .rlimit(Resource::Fsize, 1 << 30, u64::MAX)
    });
}

#[apply(isolated)]
fn a_target_must_be_below_the_new_limit() {
    require_real_kernel("a limit on descriptors that the child inherits");
    let limits = [limit(Resource::Nofile, 64, 100)];
    let attr = PLAIN.rlimits(&limits);
    let actions = |fd| {
        [
            (dup2(0, fd), Step::Dup2),
            (open(fd, c"/dev/null", OFlags::RDONLY), Step::Open),
        ]
    };
    for (action, step) in actions(64) {
        assert_eq!(failure(run(TRUE, &[action], &attr)), (step, Errno::BADF));
    }
    limit_descriptors(32);
    for (action, _) in actions(63) {
        assert_eq!(probe(&[action], &attr).fds(), [0, 1, 2, 63]);
    }
}

#[apply(isolated)]
fn ids_and_groups() {
    require_root();
    // SAFETY: the list has the length given.
    ok(unsafe { libc::setgroups(1, &9) });
    let groups = [7, 70_000];
    for dumpable_before in [true, false] {
        set_dumpable(dumpable_before);
        same(PLAIN.uid(NOBODY), |it| it.uid(NOBODY));
        same(PLAIN.gid(NO_GROUP), |it| it.gid(NO_GROUP));
        same(PLAIN.groups(&[]), |it| it.groups(&[]));
        same(PLAIN.uid(NOBODY).gid(NO_GROUP).groups(&groups), |it| {
            it.uid(NOBODY).gid(NO_GROUP).groups(&groups)
        });
        assert_eq!(dumpable(), i32::from(dumpable_before));
    }
}

#[apply(isolated)]
fn an_explicit_id_wins_over_reset_ids() {
    set_ids((NOBODY, 0), (NO_GROUP, 0));
    for (attr, uids, gids) in [
        (PLAIN.reset_ids().uid(42), "42 42 42", "5678 5678 5678"),
        (PLAIN.reset_ids().gid(43), "1234 1234 1234", "43 43 43"),
        (PLAIN.uid(42).gid(43).reset_ids(), "42 42 42", "43 43 43"),
    ] {
        let seen = probe(&[], &attr);
        assert_eq!((&seen["uids"], &seen["gids"]), (uids, gids));
    }
}

#[apply(isolated)]
fn reset_ids_keeps_the_death_signal_of_a_set_id_caller() {
    set_ids((NOBODY, 0), (NO_GROUP, 0));
    let attr = PLAIN.parent_death_signal(Signal::USR1);
    assert_eq!(
        failure(run(TRUE, &[], &attr)),
        (Step::ParentDeathSignal, Errno::PERM)
    );
    assert_eq!(
        probe(&[], &attr.reset_ids()).number("death_signal"),
        libc::SIGUSR1
    );
}

#[apply(isolated)]
fn chroot() {
    sandbox::make_root("root");
    same(PLAIN.chroot(c"root"), |it| it.chroot("root"));
}

#[apply(isolated)]
fn controlling_terminal() {
    let pty = Pty::new();
    let terminal = high(&pty.slave);
    same(PLAIN.controlling_terminal(terminal.as_fd()), |it| {
        it.controlling_terminal(high(&terminal))
    });
}

#[apply(isolated)]
fn foreground() {
    let terminal = high(&Pty::controlling().slave);
    let attr = PLAIN.foreground(terminal.as_fd());
    same(attr, |it| it.foreground(high(&terminal)));
    let leader = Idler::new(&PLAIN.process_group(0));
    let seen = probe(&[], &attr.process_group(leader.id()));
    assert_eq!(
        [seen.number("pgid"), seen.number("foreground")],
        [leader.id(); 2]
    );
}

#[apply(isolated)]
fn program_fd() {
    require_real_kernel("execveat");
    let program = high(File::open(Probe::path()).unwrap());
    same_by_path(MISSING, PLAIN.program_fd(program.as_fd()), |it| {
        it.program_fd(high(&program))
    });
}

#[apply(isolated)]
fn none_of_them_is_a_flag() {
    let (file, limits) = (new_file("a"), [limit(Resource::Core, 0, 0)]);
    let attr = PLAIN
        .umask(0)
        .uid(1)
        .gid(1)
        .groups(&[1])
        .nice(1)
        .no_new_privs()
        .rlimits(&limits)
        .cpu_affinity(&[0])
        .chroot(c"/")
        .ignored_signals(Signal::HUP.into())
        .parent_death_signal(Signal::HUP)
        .controlling_terminal(file.as_fd())
        .foreground(file.as_fd())
        .program_fd(file.as_fd());
    assert_eq!(attr.flags(), SpawnFlags::empty());
}

#[apply(isolated)]
fn mistakes_and_refusals_name_their_step() {
    drop_root();
    for attr in [
        PLAIN.umask(0o1000),
        PLAIN.nice(20),
        PLAIN.nice(-21),
        PLAIN.cpu_affinity(&[0, 65_536]),
        PLAIN.cpu_affinity(&[usize::MAX]),
        PLAIN
            .default_signals(SignalSet::full())
            .ignored_signals(Signal::HUP.into()),
    ] {
        assert_eq!(
            failure(run(TRUE, &[], &attr)),
            (Step::Prepare, Errno::INVAL),
            "{attr:?}"
        );
    }
    let (file, inverted) = (new_file("a"), [limit(Resource::Core, 2, 1)]);
    for (attr, step, errno) in [
        (
            PLAIN.controlling_terminal(file.as_fd()),
            Step::ControllingTerminal,
            Errno::NOTTY,
        ),
        (
            PLAIN.foreground(file.as_fd()),
            Step::Tcsetpgrp,
            Errno::NOTTY,
        ),
        (PLAIN.rlimits(&inverted), Step::Limit, Errno::INVAL),
        (PLAIN.cpu_affinity(&[]), Step::Affinity, Errno::INVAL),
        (PLAIN.chroot(c"."), Step::Chroot, Errno::PERM),
        (PLAIN.groups(&[]), Step::Groups, Errno::PERM),
        (PLAIN.gid(0), Step::Gid, Errno::PERM),
        (PLAIN.uid(0), Step::Uid, Errno::PERM),
    ] {
        assert_eq!(failure(run(TRUE, &[], &attr)), (step, errno));
    }
}
