//! Each further option, by what the child sees: alone, and with a change of ids.

use crate::support::*;

/// What a test's command does about ids.
#[derive(Clone, Copy, PartialEq)]
enum Ids {
    Same,
    Changed,
}

impl Ids {
    fn apply(self, command: &mut Command) -> &mut Command {
        if self == Self::Changed {
            command.uid(NOBODY).gid(NO_GROUP)
        } else {
            command
        }
    }

    #[track_caller]
    fn probe(self, set_up: impl FnOnce(&mut Command) -> &mut Command) -> Seen {
        let seen = probe_with(|it| self.apply(set_up(it)));
        assert!(self == Self::Same || &seen["uids"] == "1234 1234 1234");
        seen
    }
}

/// Makes three tests of each function.
macro_rules! alone_and_with_ids {
    ($($option:ident),*) => {$(
        mod $option {
            use super::*;

            #[apply(isolated)]
            fn alone_without_copying_memory() {
                $option(Ids::Same, sandbox::forbid_copying_memory);
            }

            #[apply(isolated)]
            fn with_ids() {
                require_root();
                $option(Ids::Changed, || {});
                assert_eq!(dumpable(), 1);
            }

            #[apply(isolated)]
            fn with_ids_without_copying_memory() {
                require_root();
                set_dumpable(false);
                $option(Ids::Changed, sandbox::forbid_copying_memory);
                assert_eq!(dumpable(), 0);
            }
        }
    )*};
}

alone_and_with_ids!(
    fd,
    close_other_fds,
    stderr_to_stdout,
    umask,
    no_new_privs,
    rlimit,
    nice,
    scheduler,
    cpu_affinity,
    signals,
    parent_death_signal,
    cgroup,
    setsid,
    controlling_terminal,
    foreground,
    program_fd,
    chroot,
    groups,
    changed_path
);

fn fd(ids: Ids, restrict: fn()) {
    restrict();
    let seen = ids.probe(|it| {
        it.fd(0, new_file("a"))
            .fd(9, new_file("a"))
            .fd(9, new_file("b"))
    });
    assert_eq!(seen.fds(), [0, 1, 2, 9]);
    assert!(is_file(seen.fd(0), "a") && is_file(seen.fd(9), "b"));
}

fn close_other_fds(ids: Ids, restrict: fn()) {
    restrict();
    for number in [5, 8, 700] {
        install(new_file("a"), number, false);
    }
    assert_eq!(
        ids.probe(|it| it.close_other_fds(false)).fds(),
        [0, 1, 2, 5, 8, 700]
    );
    assert_eq!(
        ids.probe(|it| it.close_other_fds(true).fd(7, new_file("b")))
            .fds(),
        [0, 1, 2, 7]
    );
}

fn stderr_to_stdout(ids: Ids, restrict: fn()) {
    restrict();
    let output = ids
        .apply(sh("echo a; echo b >&2; echo c").stderr_to_stdout(true))
        .output()
        .unwrap();
    assert_eq!(
        (&*output.stdout, &*output.stderr),
        (&b"a\nb\nc\n"[..], &b""[..])
    );
    install(new_file("a"), 1, false);
    assert!(is_file(
        ids.probe(|it| it.stderr_to_stdout(true)).fd(2),
        "a"
    ));
}

fn umask(ids: Ids, restrict: fn()) {
    restrict();
    let before = Seen::of_self().number("umask");
    assert_eq!(ids.probe(|it| it.umask(0o031)).number("umask"), 0o031);
    assert_eq!(Seen::of_self().number("umask"), before);
}

fn no_new_privs(ids: Ids, restrict: fn()) {
    // First without the filter, for which an ordinary user has to set this very flag.
    assert_eq!(
        &ids.probe(|it| it.no_new_privs(true))["no_new_privs"],
        "true"
    );
    assert_eq!(
        ids.probe(|it| it)["no_new_privs"],
        Seen::of_self()["no_new_privs"]
    );
    restrict();
    assert_eq!(
        &ids.probe(|it| it.no_new_privs(true))["no_new_privs"],
        "true"
    );
}

fn rlimit(ids: Ids, restrict: fn()) {
    require_real_kernel("limits that a program can set");
    restrict();
    let seen = ids.probe(|it| {
        it.rlimit(Resource::Nofile, 5, 5)
            .rlimit(Resource::Nofile, 50, 60);
        it.rlimit(Resource::Fsize, 1 << 30, u64::MAX)
    });
    assert_eq!(
        (&seen["Nofile"], &seen["Fsize"]),
        ("(Some(50), Some(60))", "(Some(1073741824), None)")
    );
}

fn nice(ids: Ids, restrict: fn()) {
    restrict();
    // Going down takes the privilege that the id change ends.
    let nice = if ids == Ids::Changed { -5 } else { 19 };
    assert_eq!(ids.probe(|it| it.nice(nice)).number("nice"), nice);
}

fn scheduler(ids: Ids, restrict: fn()) {
    restrict();
    assert_eq!(
        ids.probe(|it| it.scheduler(SchedPolicy::Batch, 0))
            .number("policy"),
        libc::SCHED_BATCH
    );
}

fn cpu_affinity(ids: Ids, restrict: fn()) {
    restrict();
    let cpu = {
        let allowed = rustix::thread::sched_getaffinity(None).unwrap();
        (0..1024).rfind(|&cpu| allowed.is_set(cpu)).unwrap()
    };
    assert_eq!(
        ids.probe(|it| it.cpu_affinity([65_536]).cpu_affinity([cpu, 65_535]))["cpus"],
        format!("[{cpu}]")
    );
}

fn signals(ids: Ids, restrict: fn()) {
    restrict();
    ignore(set_of(&[Signal::INT, Signal::QUIT]));
    set_mask(Signal::USR1.into());
    let ignored = set_of(&[Signal::PIPE, Signal::TSTP]);
    let seen = ids.probe(|it| {
        it.signal_mask(Signal::USR2)
            .default_signals(Signal::INT)
            .ignored_signals(ignored)
    });
    assert_eq!(seen.signals("blocked"), Signal::USR2.into());
    assert_eq!(seen.signals("ignored"), ignored.with(Signal::QUIT));
}

fn parent_death_signal(ids: Ids, restrict: fn()) {
    // The parent is the thread, and this one ends.
    let parent = thread::spawn(move || {
        restrict();
        ids.apply(cat().parent_death_signal(Signal::USR1))
            .spawn()
            .unwrap()
    });
    let status = parent.join().unwrap().wait_timeout(AGES).unwrap().unwrap();
    assert_eq!(status.signal(), Some(libc::SIGUSR1));
}

fn cgroup(ids: Ids, restrict: fn()) {
    let cgroup = Cgroup::new();
    restrict();
    assert!(cgroup.holds(&ids.probe(|it| it.cgroup(cgroup.directory.try_clone().unwrap()))));
}

fn setsid(ids: Ids, restrict: fn()) {
    restrict();
    let seen = ids.probe(|it| it.setsid(true));
    assert_eq!(seen["sid"], seen["pid"]);
    assert_eq!(
        ids.probe(|it| it.setsid(true).setsid(false))["sid"],
        Seen::of_self()["sid"]
    );
}

fn controlling_terminal(ids: Ids, restrict: fn()) {
    restrict();
    let Pty {
        master: _open,
        slave,
    } = Pty::new();
    // The terminal's number is also one that is replaced.
    let seen = ids.probe(|it| {
        it.fd(slave.as_raw_fd(), new_file("a"))
            .controlling_terminal(slave)
    });
    assert_eq!(
        (&seen["sid"], &seen["foreground"]),
        (&seen["pid"], &seen["pid"])
    );
}

fn foreground(ids: Ids, restrict: fn()) {
    restrict();
    let terminal = Pty::controlling().slave.try_clone().unwrap();
    let number = terminal.as_raw_fd();
    let seen = ids.probe(|it| it.fd(number, new_file("a")).foreground(terminal));
    assert_eq!(
        (&seen["pgid"], &seen["foreground"]),
        (&seen["pid"], &seen["pid"])
    );
    assert!(is_file(seen.fd(number), "a"));
}

fn program_fd(ids: Ids, restrict: fn()) {
    require_real_kernel("execveat");
    restrict();
    let (probe, program) = (Probe::new(), File::open(Probe::path()).unwrap());
    let (mut command, number) = (Command::new("only a name"), program.as_raw_fd());
    command.args(probe.command().get_args()).program_fd(program);
    command.fd(number, new_file("a")).close_other_fds(true);
    assert!(ids.apply(&mut command).status().unwrap().success());
    let seen = probe.seen();
    assert_eq!(
        (&*seen.args[0], seen.fds()),
        (c"only a name", vec![0, 1, 2, number])
    );
}

fn chroot(ids: Ids, restrict: fn()) {
    let (here, root) = (std::env::current_dir().unwrap(), "root");
    sandbox::make_root(root);
    restrict();
    let seen = ids.probe(|it| it.chroot(root));
    assert_eq!(
        seen["root"],
        rustix::fs::stat(root).unwrap().st_ino.to_string()
    );
    assert_eq!(&seen["cwd"], "/");
    assert_eq!(
        ids.probe(|it| it.chroot(root).current_dir(&here))["cwd"],
        *here.as_os_str()
    );
}

fn groups(ids: Ids, restrict: fn()) {
    require_root();
    restrict();
    assert_eq!(
        &ids.probe(|it| it.groups(&[7, 70_000]))["groups"],
        "[7, 70000]"
    );
}

fn changed_path(ids: Ids, restrict: fn()) {
    restrict();
    write_exiting("mine/true", 4);
    assert_eq!(
        ids.apply(Command::new("true").env("PATH", "mine"))
            .status()
            .unwrap()
            .code(),
        Some(4)
    );
}
