//! Options where they meet closures, threads, missing privilege and a dying parent.

use rustix::process::{getpid, kill_process, set_child_subreaper};

use crate::support::*;

#[apply(isolated)]
fn without_privilege_only_an_explicit_list_of_groups_fails() {
    drop_root();
    let uid = rustix::process::getuid().as_raw();
    assert!(sh("").uid(uid).status().unwrap().success());
    let error = sh("").uid(uid).groups(&[]).spawn_detailed().unwrap_err();
    assert_eq!(
        (error.step(), error.raw_os_error()),
        (Step::Groups, Some(libc::EPERM))
    );
}

#[apply(isolated)]
fn a_parent_that_has_died_already_still_sends_its_signal() {
    require_real_kernel("subreapers");
    set_child_subreaper(Some(getpid())).unwrap();
    // The child is held at an earlier step until its parent is gone.
    let (mut supervisor, parent) = Supervisor::of_fork(&[libc::SYS_setsid], || {
        drop(cat().setsid(true).parent_death_signal(Signal::USR1).spawn());
    });
    let held = supervisor.next_call().unwrap();
    kill_process(parent, Signal::KILL).unwrap();
    wait(parent).unwrap();
    supervisor.allow(&held);
    assert_eq!(
        wait(held.caller).unwrap().terminating_signal(),
        Some(libc::SIGUSR1)
    );
}

#[apply(isolated)]
fn a_death_signal_is_refused_while_real_and_effective_ids_differ() {
    for (uids, gids) in [((NOBODY, 0), (0, 0)), ((0, 0), (NO_GROUP, 0))] {
        set_ids(uids, gids);
        let refused = cat().parent_death_signal(Signal::USR1).spawn().unwrap_err();
        assert_eq!(refused.kind(), io::ErrorKind::InvalidInput);
        let kept = probe_with(|it| it.parent_death_signal(Signal::USR1).uid(uids.0).gid(gids.0));
        assert_eq!(kept.number("death_signal"), libc::SIGUSR1);
    }
}

#[apply(isolated)]
fn a_script_runs_from_a_descriptor() {
    require_real_kernel("execveat");
    write_exiting("script", 6);
    let mut command = Command::new("x");
    command
        .program_fd(File::open("script").unwrap())
        .close_other_fds(true);
    let error = sh("").program_fd(new_file("text")).spawn().unwrap_err();
    assert_eq!(error.raw_os_error(), Some(libc::EACCES));
    // Without /proc the interpreter cannot reach it.
    assert_eq!(
        command.status().unwrap().code() == Some(6),
        fs::exists("/dev/fd/0").unwrap()
    );
}

#[apply(isolated)]
fn the_options_hold_beside_a_closure() {
    let kept = new_file("kept");
    install(new_file("closed"), 30, false);
    let seen = probe_with(|it| {
        it.umask(0o031)
            .setsid(true)
            .close_other_fds(true)
            .fd(9, kept);
        // SAFETY: the closure makes one system call, on a descriptor that is still open for it.
        unsafe { it.pre_exec(|| Ok(rustix::fs::fstat(BorrowedFd::borrow_raw(30)).map(drop)?)) }
    });
    assert_eq!(
        (seen.number("umask"), seen.fds()),
        (0o031, vec![0, 1, 2, 9])
    );
    assert_eq!(seen["sid"], seen["pid"]);
}

#[apply(isolated)]
fn no_system_call_comes_between_the_last_closure_and_exec() {
    use libc::{SYS_execve, SYS_execveat, SYS_getsid};
    fn marked(command: &mut Command) -> &mut Command {
        let mark = || Ok(rustix::process::getsid(None).map(drop)?);
        // SAFETY: the closure makes one system call.
        unsafe { with_closure(command).pre_exec(mark) }
    }
    write_exiting("bin/script", 6);
    let (mut supervisor, caller) = Supervisor::of_fork(&[], || {
        let code = |command: &mut Command| marked(command).status().unwrap().code();
        assert_eq!(code(sh("exit 5").close_other_fds(true)), Some(5));
        assert_eq!(code(Command::new("script").env("PATH", "no:bin")), Some(6));
        let started = marked(&mut sh("")).start().unwrap();
        assert!(started.finish().unwrap().wait().unwrap().success());
        let script = File::open("bin/script").unwrap();
        // Without /proc the interpreter cannot reach it.
        assert_eq!(
            code(Command::new("x").program_fd(script)) == Some(6),
            fs::exists("/dev/fd/0").unwrap()
        );
    });

    // A child's calls are the library's for as long as it runs this program.
    let program = |pid: Pid| fs::read_link(sandbox::proc().join(format!("{pid}/exe"))).ok();
    let (record, calls) = std::sync::mpsc::channel();
    thread::spawn(move || {
        let mut child = None;
        loop {
            let Some(call) = supervisor.next_call() else {
                continue;
            };
            if call.number == SYS_getsid {
                child = Some(call.caller);
            }
            if child == Some(call.caller) && program(call.caller) == program(getpid()) {
                record.send(call.number).unwrap();
            }
            supervisor.allow(&call);
        }
    });
    assert_eq!(exit_status(caller), 0);
    let mut calls = Vec::from_iter(calls.try_iter());
    calls.dedup();
    let expected = [SYS_execve, SYS_execve, SYS_execve, SYS_execveat].map(|it| [SYS_getsid, it]);
    assert_eq!(calls, expected.as_flattened());
}

#[apply(isolated)]
fn a_closures_filter_hides_no_error_of_exec() {
    require_real_kernel("seccomp");
    let confine = || {
        // All that std's child needs.
        sandbox::allow_only(&[libc::SYS_execve, libc::SYS_write, libc::SYS_exit_group]);
        Ok(())
    };
    for program in ["/no/such/program", "missing"] {
        let mut command = Command::new(program);
        command.env("PATH", "/bin:/usr/bin");
        // SAFETY: there is no other thread, so the closure finds no lock held.
        unsafe { command.pre_exec(confine) };
        let error = command.spawn_detailed().unwrap_err();
        assert_eq!(
            (error.step(), error.raw_os_error()),
            (Step::Exec, Some(libc::ENOENT))
        );
        let error = command.start().unwrap().finish().unwrap_err();
        assert_eq!(error.raw_os_error(), Some(libc::ENOENT));
        assert_no_children();
    }
}

#[apply(isolated)]
fn a_closure_does_not_wait_for_another_threads_forks() {
    let mut command = Command::new("true");
    // SAFETY: the closure does nothing.
    unsafe { command.pre_exec(|| Ok(())) };
    amid_lingering_forks(|| assert!(command.status().unwrap().success()));
}

#[apply(isolated)]
fn another_thread_may_change_the_environment() {
    let changing = thread::spawn(|| {
        for round in 0..5000 {
            // SAFETY: all that reads the environment here goes through `std::env`.
            unsafe { std::env::set_var(format!("V{}", round % 500), round.to_string()) };
            thread::yield_now();
        }
    });
    loop {
        assert!(
            Command::new("true")
                .env("ONLY_IN_THE_CHILD", "1")
                .status()
                .unwrap()
                .success()
        );
        assert_eq!(std::env::var_os("ONLY_IN_THE_CHILD"), None);
        if changing.is_finished() {
            break;
        }
    }
}

#[apply(isolated)]
fn the_first_of_two_inherited_values_counts() {
    unsafe extern "C" {
        static mut environ: *const *const std::ffi::c_char;
    }
    let variables = [c"PATH=first", c"A=1", c"PATH=second", c"A=2"].map(CStr::as_ptr);
    let array = [&variables[..], &[std::ptr::null()]].concat().leak();
    // SAFETY: there is no other thread, and the array ends in a null and lasts for good.
    unsafe { environ = array.as_ptr() };
    write_exiting("first/program", 1);
    write_exiting("second/program", 2);
    let code = |command: &mut Command| command.status().unwrap().code();
    assert_eq!(code(&mut Command::new("program")), Some(1));
    assert_eq!(code(Command::new("program").env("B", "")), Some(1));
    assert_eq!(code(Command::new("program").env_remove("B")), Some(1));

    let values = |seen: &Seen, prefix| {
        let values = seen
            .env
            .iter()
            .filter_map(|it| it.to_str().ok()?.strip_prefix(prefix));
        Vec::from_iter(values.map(String::from))
    };
    for seen in [probe_with(|it| it), probe_with(|it| it.env("B", ""))] {
        assert_eq!(values(&seen, "A=")[0], "1");
        assert_eq!(values(&seen, "PATH=")[0], "first");
    }
    let seen = probe_with(|it| it.env("A", "3").env_remove("PATH"));
    assert_eq!(values(&seen, "A="), ["3"]);
    assert!(values(&seen, "PATH=").is_empty());
}

#[apply(isolated)]
fn a_terminal_stop_does_not_hang_a_spawn_in_copied_memory() {
    let mut command = sh("exit 4");
    // SAFETY: the closure makes only system calls.
    unsafe {
        command
            .process_group(0)
            .pre_exec(|| Ok(kill_process(getpid(), Signal::TTIN)?))
    };
    assert_eq!(command.status().unwrap().code(), Some(4));
}

#[apply(isolated)]
fn a_closure_that_forks_loses_no_error() {
    require_real_kernel("subreapers");
    set_child_subreaper(Some(getpid())).unwrap();
    // The grandchild is held until its parent has ended and the caller has looked for that twice.
    let watched = [libc::SYS_setsid, libc::SYS_waitid];
    let (mut supervisor, caller) = Supervisor::of_fork(&watched, || {
        let daemonise = || {
            // SAFETY: both calls are async-signal-safe.
            unsafe {
                if libc::fork() > 0 {
                    libc::_exit(0);
                }
            }
            Ok(rustix::process::setsid().map(drop)?)
        };
        // SAFETY: the closure makes only system calls.
        let result = unsafe { Command::new("missing").pre_exec(daemonise).spawn() };
        if !result.is_err_and(|error| error.kind() == io::ErrorKind::NotFound) {
            kill_process(getpid(), Signal::KILL).unwrap();
        }
    });
    let is_orphan = |pid: Pid| {
        let status = fs::read_to_string(sandbox::proc().join(format!("{pid}/status")));
        status.unwrap().contains(&format!("PPid:\t{}\n", getpid()))
    };
    let (mut held, mut looks) = (None, 0);
    while looks < 2 {
        let call = supervisor.next_call().unwrap();
        if call.number == libc::SYS_setsid {
            held = Some(call);
        } else {
            looks += usize::from(held.as_ref().is_some_and(|it| is_orphan(it.caller)));
            supervisor.allow(&call);
        }
    }
    let held = held.unwrap();
    supervisor.allow(&held);
    assert_eq!(exit_status(held.caller), 127);
    supervisor.allow_the_rest();
    assert_eq!(exit_status(caller), 0);
}

#[apply(isolated)]
fn exec_refuses_a_directory_that_is_no_cgroup() {
    write_file("cgroup.procs", "text", 0o666);
    let error = sh("exit 1").cgroup(File::open(".").unwrap()).exec();
    assert_eq!(error.raw_os_error(), Some(libc::EBADF));
    assert_eq!(fs::read("cgroup.procs").unwrap(), b"text");
}
