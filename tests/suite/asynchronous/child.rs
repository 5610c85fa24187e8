//! What our child has beyond tokio's.

use std::pin::pin;

use rawspawn::tokio::Command;
use rustix::process::{PidfdFlags, getpid, pidfd_open};
use tokio::io::AsyncReadExt;

use super::{block_on, cat, many_threads, poll_once, run_task, sh};
use crate::support::*;

#[apply(isolated)]
fn a_signal_arrives_and_the_pid_outlasts_the_wait() {
    block_on(async {
        let mut child = cat().spawn().unwrap();
        let pid = child.pid();
        assert_eq!(child.id(), Some(pid.as_raw_pid() as u32));
        assert!(
            format!("{child:?}").starts_with(&format!("Child {{ id: Some({pid}), stdin: Some("))
        );
        let _hold = child.stdin.take();
        child.signal(Signal::TERM).unwrap();
        assert_eq!(child.wait().await.unwrap().signal(), Some(libc::SIGTERM));
        assert_eq!((child.id(), child.pid()), (None, pid));
        child.signal(Signal::TERM).unwrap();
    });
}

#[apply(isolated)]
fn signal_group_reaches_the_members_and_never_the_callers_group() {
    block_on(async {
        let mut command = sh("exec 3<&0; (echo; read line <&3) & read line");
        command.stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut follower = command.spawn().unwrap();
        let refused = follower.signal_group(Signal::KILL).unwrap_err();
        assert_eq!(refused.raw_os_error(), Some(libc::EINVAL));
        assert_eq!(follower.wait().await.unwrap().code(), Some(1));

        let mut leader = command.process_group(0).spawn().unwrap();
        let _hold = leader.stdin.take();
        leader.stdout.as_mut().unwrap().read_u8().await.unwrap();
        leader.signal_group(Signal::TERM).unwrap();
        // The member holds the pipe for as long as it lives.
        let output = leader.wait_with_output().await.unwrap();
        assert_eq!(output.status.signal(), Some(libc::SIGTERM));
    });
}

#[apply(isolated)]
fn the_pidfd_tells_of_the_end_and_stays_open() {
    if pidfd_open(getpid(), PidfdFlags::empty()).is_err() {
        leave_to_other_platforms("pidfds");
    }
    for from_the_start in [false, true] {
        block_on(async {
            let mut child = cat()
                .create_pidfd(from_the_start)
                .spawn_async()
                .await
                .unwrap();
            let hold = child.stdin.take();
            assert!(poll_once(pin!(child.wait())).is_pending());
            assert!(!is_readable(child.pidfd().unwrap(), Duration::ZERO));
            drop(hold);
            assert!(child.wait().await.unwrap().success());
            assert!(is_readable(child.pidfd().unwrap(), Duration::ZERO));
        });
    }
}

#[apply(isolated)]
fn the_usage_comes_with_the_status() {
    let mut child = sh("").spawn().unwrap();
    await_end(child.pid());
    assert_eq!(child.resource_usage(), None);
    block_on(child.wait()).unwrap();
    assert!(child.resource_usage().unwrap().minor_faults > 0);
}

#[apply(isolated)]
fn a_wait_goes_on_in_another_runtime_when_the_first_has_ended() {
    let (input, hold) = io::pipe().unwrap();
    let mut child = sh("read line; exit 4").stdin(input).spawn().unwrap();
    block_on(async { assert!(poll_once(pin!(child.wait())).is_pending()) });
    let waited = run_task(&many_threads(), async move {
        tokio::join!(biased; child.wait(), async { drop(hold) }).0
    });
    assert_eq!(waited.unwrap().code(), Some(4));
}

#[apply(isolated)]
fn the_futures_are_made_on_one_thread_and_run_on_others() {
    let (runtime, mut command) = (many_threads(), Command::new("false"));
    let (child, status, output) = (command.spawn_async(), command.status(), command.output());
    drop(command);
    let child = run_task(&runtime, child).unwrap();
    let statuses = [
        run_task(&runtime, child.wait_with_output()).unwrap().status,
        run_task(&runtime, status).unwrap(),
        run_task(&runtime, output).unwrap().status,
    ];
    assert_eq!(statuses.map(|it| it.code()), [Some(1); 3]);
}

#[apply(isolated)]
fn a_wait_that_is_always_ready_lets_other_tasks_run() {
    block_on(async {
        let mut child = sh("").spawn().unwrap();
        child.wait().await.unwrap();
        let other = tokio::spawn(async {});
        for _ in 0..10_000 {
            child.wait().await.unwrap();
        }
        assert!(other.is_finished());
    });
}
