//! The time between the first signal and `SIGKILL`, for the processes beside the program.

use rustix::process::kill_process;

use super::*;

/// The shell dies of `SIGTERM`. Its server then says so on descriptor 3, and cleans up once it has read a line from 4.
fn with_server(prefix: &str) -> (Command, io::PipeReader, io::PipeWriter) {
    let clean_up =
        "while [ -e /proc/2/exe ]; do :; done; echo orphaned >&3; read _ <&4; echo tidy >&3; exit";
    let server = format!("trap \"{clean_up}\" TERM; echo ready >&3; while :; do :; done");
    let ((said, says), (hears, tell)) = (io::pipe().unwrap(), io::pipe().unwrap());
    let mut command = inside(&furnished(), &format!("{prefix} sh -c '{server}'; :"));
    command.fd(3, says).fd(4, hears);
    (command, said, tell)
}

fn assert_has_its_grace(end: impl Fn(Command, &mut dyn FnMut()) + Sync) {
    for prefix in ["", "setsid"] {
        let (command, said, mut tell) = with_server(prefix);
        let (started, has_started) = std::sync::mpsc::channel();
        thread::scope(|scope| {
            scope.spawn(|| {
                end(command, &mut || {
                    assert_eq!(read_line(&said), "ready");
                    started.send(()).unwrap();
                });
            });
            has_started.recv().unwrap();
            assert_eq!(read_line(&said), "orphaned");
            writeln!(tell).unwrap();
            assert_eq!(read_line(&said), "tidy");
        });
        assert_no_children();
    }
}

#[apply(as_each_user)]
fn a_server_outlives_its_shell_for_as_long_as_it_cleans_up() {
    assert_has_its_grace(|mut command, await_server| {
        let mut child = command.spawn().unwrap();
        await_server();
        assert_eq!(child.terminate(AGES).unwrap().signal(), Some(libc::SIGTERM));
    });
    assert_has_its_grace(|mut command, await_server| {
        let stream = command.stream(DEFAULTS.grace(AGES)).unwrap();
        await_server();
        assert!(!stream.terminate().unwrap().pipes_left_open);
    });
    #[cfg(feature = "tokio")]
    assert_has_its_grace(|command, await_server| {
        crate::asynchronous::one_thread().block_on(async {
            let mut child = rawspawn::tokio::Command::from(command).spawn().unwrap();
            await_server();
            child.terminate(AGES).await.unwrap();
        });
    });
}

#[apply(as_each_user)]
fn the_callers_death_or_exec_cuts_the_grace_short() {
    for execs in [false, true] {
        let (mut command, mut said, _tell) = with_server("");
        let (steps, mut go_on) = io::pipe().unwrap();
        let caller = in_fork(move || {
            let mut child = command.spawn().unwrap();
            read_line(&steps);
            thread::spawn(move || child.terminate(AGES));
            read_line(&steps);
            panic!("{}", Command::new("sleep").arg("3600").exec());
        });
        assert_eq!(read_line(&mut said), "ready");
        writeln!(go_on).unwrap();
        assert_eq!(read_line(&mut said), "orphaned");
        match execs {
            true => writeln!(go_on).unwrap(),
            false => kill_process(caller, Signal::KILL).unwrap(),
        }
        assert_eq!(said.read(&mut [0]).unwrap(), 0);
        kill_process(caller, Signal::KILL).unwrap();
        wait(caller).unwrap();
    }
}

#[apply(as_each_user)]
fn what_has_been_killed_leaves_no_pipe_open() {
    let script = "for _ in 1 2 3; do (trap '' TERM; setsid sleep 3600 &); done; echo";
    let options = DEFAULTS.linger(Duration::ZERO).grace(Duration::ZERO);
    let idle = options.idle_timeout(Duration::from_millis(20));
    for _ in 0..runner::rounds() / 100 + 1 {
        for (end, options) in [("exit", options), ("exec sleep 3600", idle)] {
            let command = || inside(&furnished(), &format!("{script}; {end}"));
            assert!(!command().run(options).unwrap().pipes_left_open);
            #[cfg(feature = "tokio")]
            {
                let run = rawspawn::tokio::Command::from(command()).run(options);
                let done = crate::asynchronous::one_thread().block_on(run);
                assert!(!done.unwrap().pipes_left_open);
            }
        }
    }
}

#[apply(as_each_user)]
fn what_has_escaped_the_tree_is_killed_though_nobody_polls() {
    let (mut witness, held) = io::pipe().unwrap();
    let script = "(setsid sh -c 'echo >&3; exec sleep 3600' &); exec sleep 3600";
    let options = DEFAULTS
        .idle_timeout(Duration::from_millis(300))
        .grace(AGES);
    let mut command = inside(&furnished(), script);
    let stream = command.fd(3, held).stream(options).unwrap();
    drop(command);
    witness.read_to_end(&mut Vec::new()).unwrap();
    assert!(stream.finish().unwrap().timed_out);
}

#[apply(as_each_user)]
fn a_fork_that_drops_its_copy_leaves_the_sandbox_alone() {
    for (terminates, has_pidfd) in [(false, false), (false, true), (true, false), (true, true)] {
        let (mut command, said, mut tell) = with_server("");
        command.create_pidfd(has_pidfd);
        let mut stream = Some(command.stream(DEFAULTS.grace(AGES)).unwrap());
        drop(command);
        assert_eq!(read_line(&said), "ready");
        let fork = in_fork(|| match terminates {
            true => drop(stream.take().unwrap().terminate()),
            false => drop(stream.take()),
        });
        assert_eq!(exit_status(fork), 0);
        let ending = thread::spawn(|| stream.unwrap().terminate().unwrap());
        assert_eq!(read_line(&said), "orphaned");
        writeln!(tell).unwrap();
        assert_eq!(read_line(&said), "tidy");
        assert_eq!(ending.join().unwrap().status.signal(), Some(libc::SIGTERM));
    }
}
