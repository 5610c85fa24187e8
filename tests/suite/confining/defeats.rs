//! Callers for which the kernel would undo an option without a word.

use rustix::process::{getpid, kill_process, set_child_subreaper};

use super::capabilities::assert_has_exactly;
use super::*;

const NONE: CapabilitySet = CapabilitySet::empty();
const ONE: CapabilitySet = CapabilitySet::NET_BIND_SERVICE;

/// Expects both death signals to be refused for a `reason`, and the core to refuse too.
#[track_caller]
fn assert_death_signal_refused(asked: Asked<'_>, reason: &str) {
    for tie in [Command::parent_death_signal, Command::process_death_signal] {
        let error = tie(&mut asked.command(&[TRUE]), Signal::KILL)
            .spawn()
            .unwrap_err();
        assert_eq!(error.kind(), io::ErrorKind::InvalidInput);
        assert!(error.to_string().contains(reason), "{error}");
    }
    let spawned = run(TRUE, &[], &asked.attr().parent_death_signal(Signal::KILL));
    assert_eq!(failure(spawned), (Step::ParentDeathSignal, Errno::PERM));
}

/// Has a fork start a child with `signal` and exit, and expects the child to die of that.
#[track_caller]
fn assert_dies(signal: Signal, become_caller: fn(), ask: fn(&mut Command) -> &mut Command) {
    require_real_kernel("subreapers");
    set_child_subreaper(Some(getpid())).unwrap();
    for tie in [Command::parent_death_signal, Command::process_death_signal] {
        let ((input, lifeline), (from_caller, mut to_test)) =
            (io::pipe().unwrap(), io::pipe().unwrap());
        apart(move || {
            become_caller();
            let mut command = sh("echo; exec cat >/dev/null");
            let command = tie(ask(command.stdin(input).stdout(Stdio::piped())), signal);
            let mut child = command.spawn().unwrap();
            read_line(child.stdout.take().unwrap());
            writeln!(to_test, "{}", child.id()).unwrap();
        });
        let child = Pid::from_raw(read_line(from_caller).parse().unwrap()).unwrap();
        // Had it not been signalled, it would now exit.
        drop(lifeline);
        assert_eq!(status_of(child).signal(), Some(signal.as_raw()));
    }
}

#[apply(isolated)]
fn a_death_signal_for_another_user_needs_the_right_to_send_it() {
    require_root();
    let with_kill = || drop_root_but_keep(ID_CHANGES | CapabilitySet::KILL);
    assert_dies(Signal::KILL, with_kill, |it| it.uid(OTHER_USER));
    assert_dies(
        Signal::KILL,
        || drop_root_but_keep(ID_CHANGES),
        |it| it.uid(NOBODY),
    );
    drop_root_but_keep(ID_CHANGES);
    assert_death_signal_refused(asked!(uid: OTHER_USER), "CAP_KILL");
}

#[apply(isolated)]
fn a_set_id_caller_needs_equal_ids_for_a_death_signal() {
    require_root();
    assert_dies(Signal::KILL, become_set_id, |it| {
        it.uid(NOBODY).gid(NO_GROUP)
    });
    assert_dies(Signal::KILL, become_set_id, |it| {
        it.uid(OTHER_USER).gid(OTHER_USER)
    });
    become_set_id();
    assert_death_signal_refused(Asked::default(), "real and effective");
    assert_death_signal_refused(asked!(uid: NOBODY), "real and effective");
}

#[apply(isolated)]
fn ids_change_wholly_even_without_privilege() {
    require_root();
    become_set_id();
    let seen = probe_with(|it| it.uid(OTHER_USER).gid(OTHER_USER));
    assert_eq!([&seen["uids"], &seen["gids"]], ["4321 4321 4321"; 2]);
}

#[apply(isolated)]
fn a_file_system_id_would_cost_the_death_signal() {
    require_root();
    let callers: [fn(); 2] = [
        // SAFETY: no memory is passed.
        || _ = unsafe { libc::setfsuid(NOBODY) },
        // SAFETY: as above.
        || _ = unsafe { libc::setfsgid(NO_GROUP) },
    ];
    for become_caller in callers {
        assert_dies(Signal::KILL, become_caller, |it| {
            it.uid(NOBODY).gid(NO_GROUP)
        });
        apart(|| {
            become_caller();
            assert_death_signal_refused(Asked::default(), "setfsuid");
        });
    }
}

#[apply(isolated)]
fn capabilities_that_root_would_regain_would_cost_the_death_signal() {
    require_root();
    assert_dies(Signal::KILL, give_up_kill, |it| it.no_new_privs(true));
    assert_dies(Signal::KILL, give_up_kill, |it| it.capabilities(ONE));
    give_up_kill();
    assert_death_signal_refused(Asked::default(), "no_new_privs");
}

#[apply(isolated)]
fn a_death_signal_is_not_inherited_blocked_or_ignored() {
    assert_dies(Signal::TERM, || set_mask(Signal::TERM.into()), |it| it);
    assert_dies(
        Signal::HUP,
        || set_raw_handler(libc::SIGHUP, libc::SIG_IGN),
        |it| it,
    );
}

#[apply(isolated)]
fn a_death_during_the_spawn_is_not_missed_in_a_joined_pid_namespace() {
    require_sight_of_pid_namespaces();
    if !has_pidfds() {
        leave_to_other_platforms("pidfds");
    }
    let namespace = PidNamespace::new();
    set_child_subreaper(Some(getpid())).unwrap();
    let (mut supervisor, caller) = Supervisor::of_fork(&[libc::SYS_prctl], || {
        namespace.join();
        sh(": >ran")
            .parent_death_signal(Signal::KILL)
            .status()
            .unwrap();
    });
    let asking = loop {
        match supervisor.next_call() {
            Some(call) if call.arguments[0] == libc::PR_SET_PDEATHSIG as u64 => break call,
            Some(call) => supervisor.allow(&call),
            None => {}
        }
    };
    kill_process(caller, Signal::KILL).unwrap();
    wait(caller).unwrap();
    supervisor.allow(&asking);
    supervisor.allow_the_rest();
    assert!(!status_of(asking.caller).success());
    assert!(!fs::exists("ran").unwrap());
}

#[apply(as_each_user)]
fn a_death_signal_in_another_pid_namespace_is_refused_without_a_pidfd() {
    require_namespaces();
    sandbox::refuse(&[libc::SYS_pidfd_open], Errno::NOSYS);
    let attr = PLAIN
        .namespaces(within_reach(Namespaces::PID))
        .parent_death_signal(Signal::KILL);
    assert_eq!(
        failure(run(TRUE, &[], &attr)),
        (Step::ParentDeathSignal, Errno::NOSYS)
    );
}

#[apply(isolated)]
fn root_after_seteuid_drops_capabilities_and_keeps_its_ids() {
    require_real_kernel("ambient capabilities");
    call_seteuid();
    let usual = Front::Core.probe(Asked::default());
    for front in FRONTS {
        let seen = front.probe(asked!(capabilities: NONE));
        assert_has_exactly(&seen, NONE);
        assert_eq!(
            (&seen["uids"], &seen["gids"]),
            (&usual["uids"], &usual["gids"])
        );
    }
}

#[apply(isolated)]
fn an_option_that_would_undo_seteuid_is_refused() {
    require_root();
    require_real_kernel("capabilities");
    set_capabilities(ID_CHANGES);
    call_seteuid();
    let filter = telling_filter();
    assert_eq!(
        failure(run(TRUE, &[], &PLAIN.capabilities(NONE))),
        (Step::Capabilities, Errno::PERM)
    );
    for attr in [PLAIN.no_new_privs(), PLAIN.seccomp(&filter)] {
        assert_eq!(
            failure(run(TRUE, &[], &attr)),
            (Step::NoNewPrivs, Errno::PERM)
        );
    }
}

#[apply(isolated)]
fn ambient_capabilities_outlast_a_change_between_ordinary_users_unless_dropped() {
    require_real_kernel("ambient capabilities");
    become_user_with_ambient(ID_CHANGES);
    assert_eq!(
        Front::Command
            .probe(asked!(uid: OTHER_USER))
            .capabilities("CapEff"),
        ID_CHANGES
    );
    assert_has_exactly(
        &Front::Command.probe(asked!(uid: OTHER_USER, capabilities: NONE)),
        NONE,
    );
}

#[apply(isolated)]
fn securebits_that_keep_the_capabilities_anyway_are_no_obstacle() {
    require_root();
    require_real_kernel("securebits");
    let cases = [
        (0x2f, asked!(capabilities: ONE, uid: NOBODY)),
        (libc::SECBIT_NO_CAP_AMBIENT_RAISE, asked!(capabilities: ONE)),
    ];
    for (bits, asked) in cases {
        apart(|| {
            set_securebits(bits as _);
            assert_has_exactly(&Front::Core.probe(asked), ONE);
        });
    }
    // Under these they would be lost.
    for bits in [
        libc::SECBIT_NO_CAP_AMBIENT_RAISE,
        libc::SECBIT_KEEP_CAPS_LOCKED,
    ] {
        apart(|| {
            set_securebits(bits as _);
            assert_refused(
                asked!(capabilities: ONE, uid: NOBODY),
                Step::Capabilities,
                Errno::PERM,
            );
        });
    }
}

#[apply(isolated)]
fn files_that_have_taken_the_numbers_of_the_reserve_are_left_alone() {
    // In one case all of it is closed, and in the other only some slots.
    for first_closed in [3, 10] {
        apart(|| {
            warm_up();
            rawspawn::process::reserve_descriptors().unwrap();
            (first_closed..100).for_each(close);
            let files = Vec::from_iter((0..200).map(|index| new_file(&format!("file-{index}"))));
            let describe_all =
                || Vec::from_iter(files.iter().map(|file| describe(file.as_raw_fd())));
            let before = describe_all();
            for _ in 0..30 {
                let output = sh("echo hello").close_other_fds(true).output().unwrap();
                assert_eq!(output.stdout, b"hello\n");
            }
            assert_eq!(describe_all(), before);
        });
    }
}

#[apply(isolated)]
fn a_fork_with_its_parents_id_gets_a_background_thread_of_its_own() {
    require_real_kernel("namespaces");
    let detach_and_await_reaping = || {
        assert_eq!(std::process::id(), 1);
        let mut child = cat().spawn().unwrap();
        let input = child.stdin.take();
        child.detach();
        drop(input);
        await_reaping();
    };
    in_pid_namespace(|| {
        detach_and_await_reaping();
        in_pid_namespace(detach_and_await_reaping);
    });
}

#[apply(isolated)]
fn a_filter_that_interrupts_for_ever_gives_an_error() {
    require_real_kernel("seccomp");
    let interrupting = filter(
        &[libc::SYS_execve],
        failing_with(Errno::INTR),
        libc::SECCOMP_RET_ALLOW,
    );
    on_fronts(spawning_fronts(), |front| {
        let failure = front
            .run(asked!(seccomp: &interrupting), &[TRUE])
            .unwrap_err();
        failure.assert_is(Step::Exec, Errno::INTR);
    });
    sandbox::refuse(&[libc::SYS_setsid], Errno::INTR);
    assert_eq!(
        failure(run(TRUE, &[], &PLAIN.setsid())),
        (Step::Session, Errno::INTR)
    );
}

#[apply(as_each_user)]
fn namespaces_are_made_in_a_copy_if_a_filter_refuses_to_share_memory() {
    require_namespaces();
    sandbox::refuse_clones(libc::CLONE_VM, true, Errno::PERM);
    for kinds in [Namespaces::UTS, Namespaces::UTS | Namespaces::PID].map(within_reach) {
        let seen = Front::Core.probe(asked!(namespaces: kinds));
        assert_eq!(seen.namespaces_apart_from(&Seen::with_confinement()), kinds);
    }
}
