//! `retry_if_busy`.

use super::*;

const PATH: &str = "./fresh";

/// Writes a program that exits with 7, and keeps it open for writing.
fn write_and_hold() -> File {
    require_real_kernel("a way back from a failed exec");
    write_exiting(PATH, 7);
    new_file(PATH)
}

fn retrying(limit: Duration) -> Command {
    take(Command::new(PATH).retry_if_busy(limit))
}

/// Calls `start`, while another thread closes the writer only after the child has a copy of it.
fn with_late_close<T>(start: impl FnOnce() -> T) -> T {
    let writer = write_and_hold();
    let (mut witness, copied) = io::pipe().unwrap();
    let closer = thread::spawn(move || {
        eventually(has_children);
        // Exec cannot have closed the child's copy of this, so the child has, after it was refused.
        drop(copied);
        assert_eq!(witness.read(&mut [0]).unwrap(), 0);
        drop(writer);
    });
    let started = start();
    closer.join().unwrap();
    started
}

#[apply(isolated)]
fn run_succeeds_once_another_thread_has_closed_the_file() {
    on_each_front(|front| {
        let done = with_late_close(|| front.run(&mut retrying(AGES), DEFAULTS));
        assert_eq!(done.status.code(), Some(7));
    });
}

#[apply(isolated)]
fn so_does_a_spawn_with_a_closure_a_search_or_an_open_program() {
    let ways: [fn() -> Command; 3] = [
        || take(with_closure(&mut Command::new(PATH))),
        || take(Command::new("fresh").env("PATH", "/nowhere:.:/nor/here")),
        || take(Command::new("other").program_fd(File::open(PATH).unwrap())),
    ];
    // A script's interpreter needs `/dev/fd` for the last.
    for command in &ways[..if sandbox::has_proc() { 3 } else { 2 }] {
        let status = with_late_close(|| command().retry_if_busy(Duration::MAX).status());
        assert_eq!(status.unwrap().code(), Some(7));
    }
}

#[apply(isolated)]
fn so_does_the_core_and_the_child_keeps_what_it_is_to_inherit() {
    install(new_file("inherited"), 7, false);
    let source = File::open("/dev/null").unwrap();
    let (path, attr) = (c_string(PATH), PLAIN.retry_if_busy(AGES));
    let pid = with_late_close(|| {
        fs::write(PATH, "#!/bin/sh\ncat <&8 && echo kept >&7").unwrap();
        run(&path, &[dup2(source.as_raw_fd(), 8)], &attr).unwrap()
    });
    assert_eq!(exit_status(pid), 0);
    assert_eq!(fs::read_to_string("inherited").unwrap(), "kept\n");
}

#[apply(isolated)]
fn start_returns_while_the_file_is_busy() {
    let writer = write_and_hold();
    let mut starting = retrying(AGES).start().unwrap();
    assert!(!starting.is_ready());
    drop(writer);
    assert_eq!(starting.finish().unwrap().wait().unwrap().code(), Some(7));
}

#[apply(isolated)]
fn the_error_comes_through_once_the_limit_has_passed() {
    let _writer = write_and_hold();
    on_each_front(|front| {
        let error = front.try_run(&mut retrying(MOMENT), DEFAULTS).unwrap_err();
        assert_eq!(error.kind(), io::ErrorKind::ExecutableFileBusy);
    });
    let error = retrying(MOMENT).start().unwrap().finish().unwrap_err();
    assert_eq!(error.raw_os_error(), Some(libc::ETXTBSY));
    let spawned = run(&c_string(PATH), &[], &PLAIN.retry_if_busy(MOMENT));
    assert_eq!(failure(spawned), (Step::Exec, Errno::TXTBSY));
}

/// There the release of a lock tells of the exec, and a child that retries closes descriptors first.
#[apply(isolated)]
fn it_does_so_from_a_child_in_copied_memory() {
    let _writer = write_and_hold();
    // Long enough for the caller to look at the lock several times.
    let command = || retrying(Duration::from_millis(200));
    let mut commands = vec![take(with_closure(&mut command()))];
    if rustix::process::geteuid().is_root() {
        commands.push(take(command().uid(NOBODY)));
    }
    for mut command in commands {
        for spawned in [command.spawn(), command.start().unwrap().finish()] {
            assert_eq!(spawned.unwrap_err().raw_os_error(), Some(libc::ETXTBSY));
        }
    }
}

#[apply(isolated)]
fn a_timeout_ends_the_retries() {
    let _writer = write_and_hold();
    on_each_front(|front| {
        assert!(
            front
                .run(&mut retrying(AGES), DEFAULTS.timeout(MOMENT))
                .timed_out
        );
    });
}

/// How often a spawn that fails calls exec.
fn count_execs(mut command: Command) -> usize {
    let calls = [libc::SYS_execve, libc::SYS_exit_group];
    let (mut supervisor, fork) = Supervisor::of_fork(&calls, || {
        command.spawn().unwrap_err();
    });
    let mut execs = 0;
    loop {
        let call = supervisor.next_call().unwrap();
        supervisor.allow(&call);
        if call.caller == fork {
            assert_eq!(exit_status(fork), 0);
            return execs;
        }
        execs += usize::from(call.number == libc::SYS_execve);
    }
}

#[apply(isolated)]
fn only_a_busy_file_is_tried_again_and_only_within_the_limit() {
    let _writer = write_and_hold();
    assert_eq!(count_execs(Command::new(PATH)), 1);
    assert_eq!(count_execs(retrying(Duration::ZERO)), 1);
    assert_eq!(
        count_execs(take(Command::new("/missing").retry_if_busy(AGES))),
        1
    );
    let (few, more) = (
        count_execs(retrying(MOMENT)),
        count_execs(retrying(5 * MOMENT)),
    );
    assert!(1 < few && few < more && more < 100, "{few}, {more}");
}

#[apply(isolated)]
fn fresh_programs_run_while_other_threads_spawn() {
    require_real_kernel("a way back from a failed exec");
    let write_and_run = |name: &str| {
        for _ in 0..runner::rounds() / 5 {
            write_exiting(name, 7);
            let status = Command::new(name).retry_if_busy(AGES).status();
            assert_eq!(status.unwrap().code(), Some(7));
            fs::remove_file(name).unwrap();
        }
    };
    thread::scope(|scope| {
        for name in ["./a", "./b", "./c", "./d"] {
            scope.spawn(move || write_and_run(name));
        }
    });
}
