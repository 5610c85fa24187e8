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
