//! Stopping, resuming and ending a job.

use rawspawn::job::JobState::{Finished, Running, Stopped};
use rustix::process::{WaitId, WaitIdOptions, getpid, kill_process, waitid};
use rustix::termios::{LocalModes, tcgetattr};

use super::*;

fn echoes(pty: &Pty) -> bool {
    require_real_kernel("TCGETS2");
    tcgetattr(&pty.slave)
        .unwrap()
        .local_modes
        .contains(LocalModes::ECHO)
}

fn on_terminal(pty: &Pty, script: &str) -> Pipeline {
    let mut command = sh(script);
    command.stdin(pty.slave.try_clone().unwrap());
    pipeline([command])
}

#[apply(isolated)]
fn each_change_is_reported_once() {
    let mut job = pipeline([cat(), sh("exec cat")]).spawn().unwrap();
    assert_eq!(job.try_wait().unwrap(), None);
    assert_eq!(job.wait_timeout(Duration::from_millis(20)).unwrap(), None);
    job.signal(Signal::STOP).unwrap();
    assert_eq!(job.wait_timeout(AGES).unwrap(), Some(Stopped));
    assert_eq!(
        (job.try_wait().unwrap(), ends(&job)),
        (None, vec!["stop 19".to_owned(); 2])
    );

    kill_process(job.pids().last().unwrap(), Signal::CONT).unwrap();
    assert_eq!(job.wait().unwrap(), Running);
    assert_eq!(ends(&job), ["stop 19", "running"]);
    job.resume_background().unwrap();
    assert_eq!((job.try_wait().unwrap(), job.state()), (None, Running));

    drop(job.take_stdin(0));
    assert_eq!(
        (job.wait().unwrap(), job.wait().unwrap()),
        (Finished, Finished)
    );
    assert_eq!(
        job.resume_background().unwrap_err().raw_os_error(),
        Some(libc::ESRCH)
    );
}

#[apply(isolated)]
fn a_job_is_stopped_when_the_stages_that_are_left_are() {
    let mut job = pipeline([sh("exit 2"), sh("cat; kill -STOP $$; exit 3")])
        .spawn()
        .unwrap();
    assert_eq!(job.wait().unwrap(), Stopped);
    assert_eq!(ends(&job), ["exit 2", "stop 19"]);
    job.signal(Signal::KILL).unwrap();
    assert_eq!(job.wait().unwrap(), Finished);
    assert_eq!(ends(&job), ["exit 2", "signal 9"]);
}

#[apply(isolated)]
fn a_background_read_stops_even_the_stages_that_came_later() {
    let pty = Pty::controlling();
    for _ in 0..20 {
        let mut job = on_terminal(pty, "exec cat")
            .pipe(sh("exec cat"))
            .pipe(sh("exec cat"))
            .spawn()
            .unwrap();
        assert_eq!(job.wait().unwrap(), Stopped);
        assert_eq!(ends(&job), ["stop 21"; 3]);
        job.terminate(Duration::ZERO).unwrap();
    }
}

#[apply(isolated)]
fn other_children_are_left_alone() {
    let mut job = pipeline([cat()]).spawn().unwrap();
    let mut others = [
        sh("exit 4").spawn(),
        sh("exit 4").process_group(job.id().as_raw_pid()).spawn(),
    ]
    .map(Result::unwrap);
    others.iter().for_each(|other| await_end(other.pid()));
    drop(job.take_stdin(0));
    assert_eq!(job.wait().unwrap(), Finished);
    assert!(
        others
            .iter_mut()
            .all(|other| other.wait().unwrap().code() == Some(4))
    );
}

#[apply(isolated)]
fn the_terminal_and_its_modes_go_back_and_forth() {
    let pty = Pty::controlling();
    catch(Signal::TTOU.into(), do_nothing);
    let before = Seen::of_self();
    let script = "stty -echo; kill -STOP $$; stty | grep -q -e -echo\\\\b && kill -KILL $$";
    let mut job = on_terminal(pty, script)
        .spawn_foreground(&pty.slave)
        .unwrap();
    assert_eq!(pty.foreground(), job.id());
    assert_eq!(job.wait().unwrap(), Stopped);
    assert_eq!((pty.foreground(), echoes(pty)), (getpid(), true));

    job.resume_foreground(&pty.slave).unwrap();
    assert_eq!((pty.foreground(), echoes(pty)), (job.id(), false));
    assert_eq!(job.wait().unwrap(), Finished);
    assert_eq!(
        (ends(&job), echoes(pty)),
        (vec!["signal 9".to_owned()], true)
    );
    drop(job);
    assert_eq!(Seen::of_self(), before);
}

#[apply(isolated)]
fn a_fork_that_drops_a_job_leaves_it_the_terminal() {
    let pty = Pty::controlling();
    let mut job = Some(pipeline([cat()]).spawn_foreground(&pty.slave).unwrap());
    assert_eq!(exit_status(in_fork(|| drop(job.take()))), 0);
    let mut job = job.unwrap();
    assert_eq!(rawspawn::job::foreground(&pty.slave), Ok(job.id()));
    job.terminate(Duration::ZERO).unwrap();
}

#[apply(isolated)]
fn a_job_that_exits_keeps_its_modes() {
    let pty = Pty::controlling();
    on_terminal(pty, "stty -echo")
        .spawn_foreground(&pty.slave)
        .unwrap()
        .wait()
        .unwrap();
    assert_eq!((pty.foreground(), echoes(pty)), (getpid(), false));
}

#[apply(isolated)]
fn taking_the_terminal_back_does_not_stop_the_caller() {
    let pty = Pty::controlling();
    // A session leader's group is orphaned, and so is never stopped. This one's is not.
    let caller = in_fork(|| {
        rawspawn::job::setpgrp().unwrap();
        rawspawn::job::set_foreground(&pty.slave, getpid()).unwrap();
        let job = pipeline([cat()]).spawn_foreground(&pty.slave).unwrap();
        let leader = job.id();
        drop(job);
        assert_eq!((pty.foreground(), exit_status(leader)), (getpid(), 0));
    });
    assert_eq!(exit_status(caller), 0);
}

/// Starts `script`, and waits for it to say that it is ready.
fn ready(script: &str) -> (Job, process::ChildStdout) {
    let mut command = piped(sh(script));
    command.stdin(Stdio::piped());
    let mut job = pipeline([command]).spawn().unwrap();
    let mut stdout = job.take_stdout(0).unwrap();
    assert_eq!(read_line(&mut stdout), "ready");
    (job, stdout)
}

/// Long enough for anything, unless the whole of it has to pass.
fn grace() -> Duration {
    if sandbox::has_proc() {
        AGES
    } else {
        Duration::from_secs(3)
    }
}

#[apply(isolated)]
fn terminate_lets_even_a_stopped_job_clean_up() {
    let (mut job, _stdout) = ready("trap 'exit 7' TERM; echo ready; kill -STOP $$; read line");
    assert_eq!(job.wait().unwrap(), Stopped);
    job.terminate(grace()).unwrap();
    assert_eq!(
        (job.state(), ends(&job)),
        (Finished, vec!["exit 7".to_owned()])
    );
    assert_no_children();
}

#[apply(isolated)]
fn terminate_gives_grandchildren_their_grace() {
    let grandchild =
        "trap 'cat >/dev/null; echo clean; exit' TERM; echo ready >&3; while :; do :; done";
    // Its standard input ends only when the stage has died.
    let (mut job, stdout) = ready(&format!(
        "exec 3>&1; mkfifo fifo; ({grandchild}) <fifo & exec 4>fifo; read line"
    ));
    job.terminate(grace()).unwrap();
    assert_eq!(read_line(stdout), "clean");
}

#[apply(isolated)]
fn terminate_kills_what_ignores_the_request() {
    let (mut job, stdout) = ready("trap '' TERM; sleep 3600 & echo ready; read line");
    job.terminate(Duration::from_millis(20)).unwrap();
    assert_eq!(ends(&job), ["signal 9"]);
    // End-of-file shows that the grandchild is gone.
    assert_eq!(read_line(stdout), "");
    job.terminate(Duration::ZERO).unwrap();
}

#[apply(isolated)]
fn terminate_reaches_a_stage_that_left_the_group() {
    let mut leaver = sh("exec sleep 3600");
    // SAFETY: the closure makes one system call.
    unsafe { leaver.pre_exec(|| Ok(rawspawn::job::setpgrp()?)) };
    let mut job = pipeline([cat(), leaver]).spawn().unwrap();
    job.terminate(grace()).unwrap();
    assert_eq!(ends(&job), ["signal 15"; 2]);
}

#[apply(isolated)]
fn a_recycled_group_is_never_signalled() {
    in_pid_namespace(|| {
        let mut job = pipeline([sh(""), sh("")]).spawn().unwrap();
        job.wait().unwrap();
        recycle(job.id().as_raw_pid() as u32);
        let mut stranger = cat().process_group(0).spawn().unwrap();
        assert_eq!(stranger.pid(), job.id());
        assert_eq!(
            job.signal(Signal::KILL).unwrap_err().raw_os_error(),
            Some(libc::ESRCH)
        );
        job.terminate(AGES).unwrap();
        assert!(stranger.wait().unwrap().success());
    });
}

#[apply(isolated)]
fn a_killed_job_is_never_reported_as_stopped_or_continued() {
    let can_be_told = sandbox::has_proc();
    for round in 0..runner::rounds() / 20 + 20 {
        let is_all_stopped = round % 2 == 0;
        let last = if is_all_stopped {
            "kill -STOP $$"
        } else {
            "exec sleep 3600"
        };
        let mut job = pipeline([sh("kill -STOP $$"), sh(last)]).spawn().unwrap();
        for pid in job.pids().take(1 + usize::from(is_all_stopped)) {
            waitid(
                WaitId::Pid(pid),
                WaitIdOptions::STOPPED | WaitIdOptions::NOWAIT,
            )
            .unwrap();
        }
        assert_eq!(job.try_wait().unwrap(), is_all_stopped.then_some(Stopped));
        job.signal(Signal::KILL).unwrap();
        let mut state = job.wait().unwrap();
        if state == Stopped && !can_be_told {
            state = job.wait().unwrap();
        }
        assert_eq!(state, Finished);
    }
}

#[apply(isolated)]
fn a_wait_consumes_the_stops_that_it_has_seen() {
    let mut job = pipeline([sh("kill -STOP $$")]).spawn().unwrap();
    assert_eq!(job.wait().unwrap(), Stopped);
    // A supervisor that sleeps on this would spin.
    let peek = WaitIdOptions::STOPPED | WaitIdOptions::NOWAIT | WaitIdOptions::NOHANG;
    assert!(waitid(WaitId::All, peek).unwrap().is_none());
    job.terminate(Duration::ZERO).unwrap();
}

#[apply(isolated)]
fn a_ctrl_z_during_the_start_reaches_the_later_stages() {
    let last = StuckProgram::new("exec sleep 3600");
    let releasing = thread::spawn(|| {
        last.await_child();
        waitid(WaitId::All, WaitIdOptions::STOPPED | WaitIdOptions::NOWAIT).unwrap();
        last.release();
    });
    let stages = [
        sh(""),
        sh("kill -TSTP $$"),
        Command::new(StuckProgram::PATH),
    ];
    let mut job = pipeline(stages).spawn().unwrap();
    releasing.join().unwrap();
    assert_eq!(job.wait().unwrap(), Stopped);
    assert_eq!(ends(&job)[1..], ["stop 20"; 2]);
    job.terminate(Duration::ZERO).unwrap();
}
