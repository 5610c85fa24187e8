//! How a sandbox ends.

use rustix::process::{getpid, kill_process, set_child_subreaper};

use super::surroundings::command_fronts;
use super::*;

/// Leaves a daemon that holds descriptor 3 and heeds no signal but `SIGKILL`.
const DAEMON: &str = "(trap '' TERM HUP; setsid sh -c ': >/tmp/ready; exec sleep 3600' <&- >&- 2>&- &); until [ -e /tmp/ready ]; do :; done";

/// A script that leaves that daemon first, and a pipe that ends when all have gone.
fn with_daemon(script: &str) -> (Command, io::PipeReader) {
    let (witness, held) = io::pipe().unwrap();
    let mut command = inside(&furnished(), &format!("{DAEMON}; {script}"));
    command.fd(3, held);
    (command, witness)
}

#[track_caller]
fn assert_gone(witness: io::PipeReader) {
    assert!(is_readable(witness, Duration::ZERO));
}

#[apply(as_each_user)]
fn the_caller_sees_the_programs_own_status_and_usage() {
    let status = |script| {
        inside(&furnished(), script)
            .rlimit(Resource::Core, 1, 1)
            .status()
            .unwrap()
    };
    assert_eq!(
        (status("kill -ABRT $$").signal(), status("exit 3").code()),
        (Some(libc::SIGABRT), Some(3))
    );
    let mut child = inside(&system(), "exec sleep 3600").spawn().unwrap();
    child.signal(Signal::TERM).unwrap();
    assert_eq!(child.wait().unwrap().signal(), Some(libc::SIGTERM));
    let done = inside(&furnished(), "dd if=/dev/zero of=/dev/null bs=64M count=1")
        .run(DEFAULTS)
        .unwrap();
    assert!(done.usage.max_resident_bytes > 64 << 20);
}

#[apply(as_each_user)]
fn orphans_are_reaped() {
    let script =
        "orphan=$(sh -c 'true & echo $!'); while [ -e /proc/$orphan ]; do :; done; echo reaped";
    assert_eq!(ask(&furnished(), script), "reaped");
}

/// The caller is a subreaper here, so that it would get any process that was left over.
#[apply(as_each_user)]
fn all_inside_have_gone_when_the_program_has_been_waited_for() {
    require_sandboxes();
    set_child_subreaper(Some(getpid())).unwrap();
    let mounts = fs::read(sandbox::proc().join("self/mountinfo")).unwrap();
    on_fronts(command_fronts(), |front| {
        let (command, witness) = with_daemon("exit 3");
        assert_eq!(front.run_command(command).unwrap().code(), Some(3));
        assert_gone(witness);
        assert!(
            front
                .run_command(confined(Command::new("/missing"), &system()))
                .is_err()
        );
    });
    assert_eq!(
        fs::read(sandbox::proc().join("self/mountinfo")).unwrap(),
        mounts
    );
    with_daemon(":").0.spawn().unwrap().detach();
    await_reaping();
}

#[apply(as_each_user)]
fn all_inside_end_with_a_program_that_nobody_waits_for() {
    let (mut command, mut witness) = with_daemon(":");
    let mut child = command.spawn().unwrap();
    drop(command);
    assert_eq!(witness.read(&mut [0]).unwrap(), 0);
    assert!(child.wait().unwrap().success());
}

#[apply(as_each_user)]
fn a_timeout_and_terminate_end_all_inside() {
    let hostile = "trap '' TERM; (while :; do kill -CONT -1; done) & echo; wait";
    for (script, grace, signal) in [
        ("echo; exec sleep 3600", AGES, libc::SIGTERM),
        (hostile, Duration::ZERO, libc::SIGKILL),
    ] {
        let (mut command, witness) = with_daemon(script);
        let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
        read_line(child.stdout.as_mut().unwrap());
        assert_eq!(child.terminate(grace).unwrap().signal(), Some(signal));
        let done = command
            .run(
                DEFAULTS
                    .timeout(Duration::from_millis(50))
                    .grace(grace.min(Duration::from_secs(1))),
            )
            .unwrap();
        drop(command);
        assert!(done.timed_out);
        assert_gone(witness);
        assert_no_children();
    }
}

#[apply(as_each_user)]
fn all_inside_end_when_the_caller_is_killed() {
    let (mut command, mut witness) = with_daemon("echo >&3; exec sleep 3600");
    let caller = in_fork(move || {
        let child = thread::spawn(move || command.spawn().unwrap()).join();
        // Another process that has all of the caller's descriptors does not keep the sandbox alive.
        let _fork = LingeringFork::new();
        child.unwrap().wait().unwrap();
    });
    read_line(&mut witness);
    kill_process(caller, Signal::KILL).unwrap();
    wait(caller).unwrap();
    assert_eq!(witness.read(&mut [0]).unwrap(), 0);
}

#[apply(as_each_user)]
fn the_callers_own_wait_meets_only_the_program() {
    let child = inside(&system(), "exit 3").spawn().unwrap();
    let (pid, status) = rustix::process::wait(rustix::process::WaitOptions::empty())
        .unwrap()
        .unwrap();
    assert_eq!((pid, status.exit_status()), (child.pid(), Some(3)));
    assert_no_children();
}

#[apply(as_each_user)]
fn hundreds_run_at_once_from_several_threads() {
    let (sandbox, (gate, hold)) = (furnished(), io::pipe().unwrap());
    limit_descriptors(1024);
    let (before, each) = (open_descriptors(), runner::rounds().min(200) / 4);
    let start = || {
        Vec::from_iter((0..each).map(|_| {
            inside(&sandbox, "read _; exit $$")
                .stdin(gate.try_clone().unwrap())
                .spawn()
                .unwrap()
        }))
    };
    let children = thread::scope(|scope| {
        [(); 4]
            .map(|()| scope.spawn(start))
            .map(|thread| thread.join().unwrap())
    });
    drop(hold);
    assert!(
        children
            .into_iter()
            .flatten()
            .all(|mut child| child.wait().unwrap().code() == Some(2))
    );
    eventually(|| open_descriptors().iter().all(|fd| before.contains(fd)));
}

#[apply(as_each_user)]
fn a_full_table_gives_an_error_or_a_whole_sandbox() {
    let mut command = inside(&furnished(), "[ $$ = 2 -a ! -e /etc ]");
    set_child_subreaper(Some(getpid())).unwrap();
    let mut files = fill_table();
    while let Err(error) = command
        .spawn_detailed()
        .map(|mut child| assert!(child.wait().unwrap().success()))
    {
        assert_eq!(error.raw_os_error(), Some(libc::EMFILE), "{error}");
        await_reaping();
        files.pop().unwrap();
    }
}
