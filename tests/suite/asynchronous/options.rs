//! What our command has beyond tokio's.

use rawspawn::tokio::Command;

use super::{Way, block_on, sh};
use crate::support::*;

/// Gives `check` what the probe sees, in each way of running it.
fn in_each_way(set_up: impl Fn(&mut Command) -> &mut Command, check: impl Fn(Seen)) {
    for way in Way::ALL {
        println!("{way:?}");
        let probe = Probe::new();
        let status = block_on(async { way.run(set_up(&mut probe.command().into())).await });
        assert!(status.unwrap().success());
        check(probe.seen());
    }
}

#[apply(isolated)]
fn the_options_reach_the_child_without_copying_memory() {
    let allowed = rustix::thread::sched_getaffinity(None).unwrap();
    let cpu = (0..1024).rfind(|&cpu| allowed.is_set(cpu)).unwrap();
    install(new_file("stray"), 20, false);
    ignore(Signal::INT.into());
    sandbox::forbid_copying_memory();
    in_each_way(
        |it| {
            it.fd(9, new_file("a")).close_other_fds(true).setsid(true);
            it.umask(0o031).nice(19).no_new_privs(true);
            it.rlimit(Resource::Nofile, 50, 60).cpu_affinity([cpu]);
            it.scheduler(SchedPolicy::Batch, 0)
                .parent_death_signal(Signal::USR1);
            it.signal_mask(Signal::USR2)
                .default_signals(Signal::INT)
                .ignored_signals(Signal::TSTP)
        },
        |seen| {
            assert_eq!(seen.fds(), [0, 1, 2, 9]);
            assert!(is_file(seen.fd(9), "a"));
            assert_eq!(seen["sid"], seen["pid"]);
            assert_eq!(
                ["umask", "nice", "policy", "death_signal"].map(|it| seen.number(it)),
                [0o031, 19, libc::SCHED_BATCH, libc::SIGUSR1]
            );
            assert_eq!(
                ["no_new_privs", "Nofile", "cpus"].map(|it| &seen[it]),
                ["true", "(Some(50), Some(60))", &format!("[{cpu}]")]
            );
            assert_eq!(
                ["blocked", "ignored"].map(|it| seen.signals(it)),
                [Signal::USR2.into(), Signal::TSTP.into()]
            );
        },
    );
}

#[apply(isolated)]
fn the_options_that_need_root_reach_the_child() {
    let cgroup = Cgroup::new();
    sandbox::make_root("root");
    let root = rustix::fs::stat("root").unwrap().st_ino.to_string();
    in_each_way(
        |it| it.chroot("root").uid(NOBODY).groups(&[7, 70_000]),
        |seen| {
            assert_eq!(
                ["root", "uids", "groups"].map(|it| &seen[it]),
                [&root, "1234 1234 1234", "[7, 70000]"]
            );
        },
    );
    in_each_way(
        |it| it.cgroup(cgroup.directory.try_clone().unwrap()),
        |seen| assert!(cgroup.holds(&seen)),
    );
}

#[apply(isolated)]
fn the_child_can_be_given_the_terminal() {
    let terminal = &Pty::controlling().slave;
    in_each_way(
        |it| it.foreground(terminal.try_clone().unwrap()),
        |seen| assert_eq!(seen["foreground"], seen["pid"]),
    );
}

#[apply(isolated)]
fn stderr_to_stdout_holds_for_output() {
    let mut command = sh("echo a; echo b >&2; echo c");
    command.stderr_to_stdout(true);
    for _ in 0..2 {
        let output = block_on(command.output()).unwrap();
        assert_eq!(
            (output.stdout, output.stderr),
            (b"a\nb\nc\n".into(), vec![])
        );
    }
}

#[apply(isolated)]
#[expect(
    deprecated,
    reason = "`kill_on_drop` does nothing for a blocking `spawn`, so it must warn"
)]
fn a_blocking_command_converts_with_all_that_was_set_and_back() {
    let mut blocking = crate::support::sh("umask; echo $A >&7");
    blocking
        .umask(0o027)
        .env("A", "a")
        .fd(7, new_file("said"))
        .kill_on_drop(true);
    let mut command = Command::from(blocking);
    assert!(command.get_kill_on_drop());
    assert_eq!(block_on(command.output()).unwrap().stdout, b"0027\n");
    command.umask(0o077).env("A", "b");
    assert_eq!(command.into_std().output().unwrap().stdout, b"0077\n");
    assert_eq!(fs::read("said").unwrap(), b"a\nb\n");
}

#[apply(isolated)]
fn an_option_that_fails_is_an_error_in_each_way() {
    for way in Way::ALL {
        let fail = |command: &mut Command| {
            let error = block_on(async { way.run(command).await }).unwrap_err();
            assert_no_children();
            (error.kind(), error.raw_os_error())
        };
        let invalid = io::ErrorKind::InvalidInput;
        assert_eq!(fail(sh("").fd(-1, new_file("a"))), (invalid, None));
        assert_eq!(
            fail(sh("").rlimit(Resource::Core, 2, 1)),
            (invalid, Some(libc::EINVAL))
        );
        assert_eq!(fail(&mut Command::new("missing")).1, Some(libc::ENOENT));
        // This is the status of a child that has failed to start, and here no error.
        let status = block_on(async { way.run(&mut sh("exit 127")).await });
        assert_eq!(status.unwrap().code(), Some(127));
    }
}

#[apply(isolated)]
fn spawn_detailed_says_what_failed() {
    let error = sh("").current_dir("missing").spawn_detailed().unwrap_err();
    assert_eq!(
        (error.step(), error.path(), error.raw_os_error()),
        (Step::Chdir, Some("missing".as_ref()), Some(libc::ENOENT))
    );
    let mut child = sh("exit 3").spawn_detailed().unwrap();
    assert_eq!(block_on(child.wait()).unwrap().code(), Some(3));
}
