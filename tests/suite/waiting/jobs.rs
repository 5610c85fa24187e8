//! A job whose members are not what `/proc` first suggests.

use rawspawn::job::{Job, JobState, Pipeline, setpgid};
use rustix::mount::{MountFlags, mount};
use rustix::process::kill_process;

use super::*;

/// `suite --threads`: has several threads, says so, and runs until its input ends.
pub fn idle_with_threads() {
    for _ in 0..4 {
        thread::spawn(|| {
            loop {
                thread::park();
            }
        });
    }
    println!("ready");
    read_line(io::stdin());
}

/// A running job, of which the first stage has threads and is known to be stopped.
fn job_with_stopped_threads() -> Job {
    if !sandbox::has_proc() {
        leave_to_other_platforms("/proc");
    }
    let (said, output) = io::pipe().unwrap();
    let mut threaded = Command::new(Probe::path());
    threaded.arg("--threads").stdin(Stdio::piped());
    let mut copier = Command::new("cat");
    copier.stdout(output);
    let mut job = Pipeline::from_iter([threaded, copier]).spawn().unwrap();
    assert_eq!(read_line(said), "ready");
    kill_process(job.id(), Signal::STOP).unwrap();
    let stop = WaitIdOptions::STOPPED | WaitIdOptions::NOWAIT;
    waitid(WaitId::Pid(job.id()), stop).unwrap();
    assert_eq!(job.try_wait().unwrap(), None);
    let stop = job.statuses().next().unwrap().unwrap();
    assert_eq!(stop.stopped_signal(), Some(libc::SIGSTOP));
    job
}

#[apply(isolated)]
fn a_killed_job_finishes_though_a_stopped_stage_has_threads() {
    for _ in 0..runner::rounds() / 50 + 10 {
        let mut job = job_with_stopped_threads();
        job.signal(Signal::KILL).unwrap();
        assert_eq!(job.wait().unwrap(), JobState::Finished);
    }
}

#[apply(isolated)]
fn a_killed_job_is_not_stopped_while_a_thread_is_slow_to_go() {
    require_ptrace();
    let mut job = job_with_stopped_threads();
    // The stage has no report for as long as we hold one of its threads.
    let slow = later_threads(job.id())[0];
    trace(slow);
    job.signal(Signal::KILL).unwrap();
    let is_dead = |thread| status_field(thread, "State").starts_with('Z');
    spin_until(|| later_threads(job.id()) == [slow] && job.pids().chain([slow]).all(is_dead));
    assert_eq!(job.try_wait().unwrap(), None);
    wait(slow).unwrap();
    assert_eq!(job.wait().unwrap(), JobState::Finished);
}

/// Terminates a job of which nothing is left but a member that ignores the request, and is hidden.
fn terminate_with_a_hidden_member() {
    // The group 0 sees everything.
    rustix::thread::set_thread_groups(&[]).unwrap();
    drop_root();
    let mut job = Pipeline::from_iter([sh("")]).spawn().unwrap();
    await_end(job.id());
    ignore(Signal::TERM.into());
    set_dumpable(false);
    let member = LingeringFork::new();
    set_dumpable(true);
    setpgid(member.0.as_raw_pid(), job.id().as_raw_pid()).unwrap();
    let is_shown = |pid: Pid| fs::exists(format!("/proc/{pid}")).unwrap();
    assert!(is_shown(getpid()) && !is_shown(member.0));
    job.terminate(AGES).unwrap();
}

#[apply(isolated)]
fn a_member_that_proc_hides_gets_its_grace() {
    sandbox::private_mounts();
    // The namespace ends the caller, whose grace outlasts the test.
    in_pid_namespace(|| {
        mount("proc", "/proc", "proc", MountFlags::empty(), c"hidepid=2").unwrap();
        let sleeps = [libc::SYS_ppoll, sandbox::SYS_PPOLL_TIME64];
        let calls = [&sleeps[..], &[libc::SYS_kill, libc::SYS_exit_group]].concat();
        let (mut supervisor, caller) = Supervisor::of_fork(&calls, terminate_with_a_hidden_member);
        let (mut has_asked, mut sleeps_since) = (false, 0);
        while sleeps_since < 5 {
            let call = supervisor.next_call().unwrap();
            match (call.number, call.arguments[1] as i32) {
                _ if call.caller != caller => {}
                (libc::SYS_kill, libc::SIGKILL) | (libc::SYS_exit_group, _) => {
                    panic!("the grace is cut short")
                }
                (libc::SYS_kill, signal) => has_asked |= signal == libc::SIGTERM,
                _ => sleeps_since += usize::from(has_asked),
            }
            supervisor.allow(&call);
        }
    });
}
