//! `Command::start`, and a child that outlives all that described it.

use rawspawn::process::Starting;

use crate::support::*;

/// Polls as an event loop would.
fn await_ready(starting: &mut Starting) {
    while !(is_readable(&*starting, AGES) && starting.is_ready()) {}
}

#[apply(isolated)]
fn start_returns_before_exec_and_the_descriptor_tells_when() {
    let stuck = StuckProgram::new("read line; exit 5");
    let mut starting = Command::new(StuckProgram::PATH)
        .stdin(Stdio::piped())
        .start()
        .unwrap();
    stuck.await_child();
    assert!(!starting.is_ready());
    stuck.release();
    await_ready(&mut starting);
    let (id, mut child) = (starting.id(), starting.finish().unwrap());
    assert_eq!((child.id(), child.wait().unwrap().code()), (id, Some(5)));
}

fn gives_the_results_of_spawn(adjust: impl Fn(&mut Command) -> &mut Command) {
    let before = open_descriptors();
    for polled in [false, true] {
        let finish = |command: &mut Command| {
            let mut starting = adjust(command).start().unwrap();
            if polled {
                await_ready(&mut starting);
            }
            starting.finish()
        };
        let child = finish(sh("umask").umask(0o027).stdout(Stdio::piped())).unwrap();
        assert_eq!(child.wait_with_output().unwrap().stdout, b"0027\n");
        let error = finish(sh("").current_dir("/dev/null")).unwrap_err();
        assert_eq!(error.raw_os_error(), Some(libc::ENOTDIR));
        assert_no_children();
    }
    let mut unasked = adjust(&mut Command::new("missing"))
        .start()
        .unwrap()
        .into_child();
    assert_eq!(unasked.wait().unwrap().code(), Some(127));
    assert_eq!(open_descriptors(), before);
}

#[apply(isolated)]
fn finish_gives_the_child_or_the_error() {
    gives_the_results_of_spawn(|it| it);
}

#[apply(isolated)]
fn the_results_are_the_same_where_memory_cannot_be_shared() {
    // SAFETY: the closure does nothing.
    gives_the_results_of_spawn(|it| unsafe { it.pre_exec(|| Ok(())) });
    sandbox::refuse_clones(libc::CLONE_VM, true, Errno::INVAL);
    gives_the_results_of_spawn(|it| it);
}

#[apply(isolated)]
fn the_child_outlives_its_handle_its_command_and_its_thread() {
    let ways: [fn(Starting); 3] = [drop, std::mem::forget, |it| drop(it.into_child())];
    for let_go in ways {
        let stuck = StuckProgram::new("echo $1 $A $(pwd) > said");
        let starting = thread::spawn(move || {
            let mut command = Command::new(StuckProgram::PATH);
            let starting = command.arg("argument").env("A", "value").start().unwrap();
            command.arg0("changed").env_clear().current_dir("/");
            let id = starting.id();
            let_go(starting);
            id
        });
        let pid = Pid::from_raw(starting.join().unwrap() as i32).unwrap();
        // The kernel has yet to read the arguments, and these would reuse their memory.
        stuck.await_child();
        assert!(
            sh("")
                .start()
                .unwrap()
                .finish()
                .unwrap()
                .wait()
                .unwrap()
                .success()
        );
        stuck.release();
        assert_eq!(exit_status(pid), 0);
        assert!(
            fs::read_to_string("said")
                .unwrap()
                .starts_with("argument value /")
        );
    }
}

#[apply(isolated)]
fn a_start_can_be_finished_on_another_thread() {
    let starting = thread::spawn(|| sh("exit 4").start().unwrap())
        .join()
        .unwrap();
    assert_eq!(starting.finish().unwrap().wait().unwrap().code(), Some(4));
}

#[apply(isolated)]
fn what_abandoned_starts_hold_is_freed() {
    let round = || {
        let children: Vec<_> = (0..50)
            .map(|_| sh("").start().unwrap().into_child())
            .collect();
        assert!(
            children
                .into_iter()
                .all(|mut it| it.wait().unwrap().success())
        );
        sh("").start().unwrap().finish().unwrap().wait().unwrap();
        (allocations::bytes_in_use(), open_descriptors())
    };
    let (before, after) = (round(), round());
    // The list of them may have grown.
    assert!(after.0 < before.0 + (16 << 10), "{before:?} {after:?}");
    assert_eq!(after.1, before.1);
}

#[apply(isolated)]
fn a_child_killed_before_exec_finishes_as_a_child() {
    let stuck = StuckProgram::new("");
    let starting = Command::new(StuckProgram::PATH).start().unwrap();
    stuck.await_child();
    rustix::process::kill_process(Pid::from_raw(starting.id() as i32).unwrap(), Signal::KILL)
        .unwrap();
    assert_eq!(
        starting.finish().unwrap().wait().unwrap().signal(),
        Some(libc::SIGKILL)
    );
}

#[apply(isolated)]
fn a_stranger_that_holds_the_pipe_hangs_nothing() {
    for polled in [false, true] {
        let stuck = StuckProgram::new("read line");
        let mut starting = Command::new(StuckProgram::PATH)
            .stdin(Stdio::piped())
            .start()
            .unwrap();
        stuck.await_child();
        let _writers = writers_of_error_pipes();
        stuck.release();
        if polled {
            await_ready(&mut starting);
        }
        starting.finish().unwrap().wait().unwrap();
    }
}

/// What a fork at the wrong moment would hold. The error pipe is the only non-blocking one.
pub fn writers_of_error_pipes() -> Vec<File> {
    let is_error_pipe = |fd: &RawFd| {
        // SAFETY: it is open.
        let fd = unsafe { BorrowedFd::borrow_raw(*fd) };
        let is_pipe = rustix::pipe::fcntl_getpipe_size(fd).is_ok();
        is_pipe
            && rustix::fs::fcntl_getfl(fd)
                .unwrap()
                .contains(OFlags::NONBLOCK)
    };
    let reopen = |fd| {
        File::options()
            .write(true)
            .open(sandbox::proc().join(format!("self/fd/{fd}")))
    };
    let readers = open_descriptors().into_iter().filter(is_error_pipe);
    let writers: Vec<_> = readers.map(|fd| reopen(fd).unwrap()).collect();
    assert_eq!(writers.len(), 1);
    writers
}

#[apply(isolated)]
fn no_start_waits_for_another_threads_forks() {
    amid_lingering_forks(|| {
        let mut child = Command::new("true").start().unwrap().finish().unwrap();
        assert!(child.wait().unwrap().success());
    });
}

#[apply(isolated)]
fn a_child_in_copied_memory_does_not_mind_being_abandoned() {
    let (reader, writer) = io::pipe().unwrap();
    let mut command = sh("exit 4");
    // SAFETY: the closure makes one system call, which holds the child until we have let go.
    unsafe {
        command
            .stdin(reader)
            .pre_exec(|| Ok(rustix::io::read(rustix::stdio::stdin(), &mut [0]).map(drop)?))
    };
    for blocked in [SignalSet::empty(), Signal::PIPE.into()] {
        let mut child = command.signal_mask(blocked).start().unwrap().into_child();
        (&writer).write_all(b"x").unwrap();
        assert_eq!(child.wait().unwrap().code(), Some(4));
    }
}

#[apply(isolated)]
fn a_traced_stop_is_not_taken_for_the_end() {
    require_ptrace();
    // The supervisor never answers, so the child cannot get past this step.
    let (_supervisor, tracer) = Supervisor::of_fork(&[libc::SYS_setsid], || {
        let mut starting = sh("").setsid(true).start().unwrap();
        let pid = Pid::from_raw(starting.id() as i32).unwrap();
        trace(pid);
        // SAFETY: no memory is passed.
        ok(unsafe { libc::ptrace(libc::PTRACE_INTERRUPT, pid.as_raw_pid(), 0_usize, 0_usize) });
        await_end(pid);
        let was_ready = starting.is_ready();
        starting.into_child().kill().unwrap();
        assert!(!was_ready);
    });
    assert_eq!(exit_status(tracer), 0);
}

#[apply(isolated)]
fn a_child_in_another_cgroup_does_not_run_in_the_callers_memory() {
    let cgroup = Cgroup::new();
    warm_up();
    sandbox::refuse_clones(libc::CLONE_VM, true, Errno::NOMEM);
    let probe = Probe::new();
    let starting = probe
        .command()
        .cgroup(cgroup.directory.try_clone().unwrap())
        .start();
    assert!(cgroup.holds(&probe.finish(starting.unwrap().finish().unwrap().pid())));
}

#[apply(isolated)]
fn a_failed_child_that_is_slow_to_exit_blocks_no_poll() {
    let (mut told, tell) = io::pipe().unwrap();
    let (mut supervisor, caller) = Supervisor::of_fork(&[libc::SYS_exit_group], || {
        let mut starting = Command::new("/missing").start().unwrap();
        // The record is there, and its writer is held.
        while !is_readable(&starting, Duration::ZERO) {
            thread::yield_now();
        }
        (&tell).write_all(&[starting.is_ready().into()]).unwrap();
        assert!(starting.finish().is_err());
    });
    let exit = loop {
        match supervisor.next_call().unwrap() {
            call if call.arguments[0] == 127 => break call,
            call => supervisor.allow(&call),
        }
    };
    let mut was_ready = [1];
    told.read_exact(&mut was_ready).unwrap();
    supervisor.allow(&exit);
    supervisor.allow_the_rest();
    assert_eq!((was_ready, exit_status(caller)), ([0], 0));
}
