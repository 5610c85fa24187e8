//! The async methods of the blocking command.

#![allow(deprecated)]

use std::pin::pin;

use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::{block_on, poll_once};
use crate::support::*;

fn the_three_methods_work() {
    block_on(async {
        assert_eq!(sh("exit 3").status_async().await.unwrap().code(), Some(3));
        let flood = sh("head -c 200000 /dev/zero >&2; head -c 300000 /dev/zero").output_async();
        let output = tokio::spawn(flood).await.unwrap().unwrap();
        assert_eq!(
            (output.stdout.len(), output.stderr.len()),
            (300_000, 200_000)
        );

        let mut child = cat().stdout(Stdio::piped()).spawn_async().await.unwrap();
        child.stdin.as_mut().unwrap().write_all(b"x").await.unwrap();
        assert_eq!(
            child.stdout.as_mut().unwrap().read_u8().await.unwrap(),
            b'x'
        );
        assert_eq!(child.try_wait().unwrap(), None);
        child.kill().await.unwrap();
        assert_eq!(child.wait().await.unwrap().signal(), Some(libc::SIGKILL));
        assert!(child.resource_usage().is_some());

        let missing = Command::new("missing").output_async().await.unwrap_err();
        assert_eq!(missing.raw_os_error(), Some(libc::ENOENT));
        assert_eq!(
            sh("\0").spawn_async().await.unwrap_err().kind(),
            io::ErrorKind::InvalidInput
        );
    });
    assert_no_children();
    assert!(!signals_where(|it| it != libc::SIG_DFL).contains(Signal::CHILD));
}

#[apply(isolated)]
fn spawn_status_and_output_work_without_a_sigchld_handler() {
    the_three_methods_work();
}

#[apply(isolated)]
fn they_work_without_pidfds_or_shared_memory() {
    sandbox::refuse(&sandbox::PIDFD_CALLS, Errno::NOSYS);
    sandbox::refuse_clones(libc::CLONE_PIDFD | libc::CLONE_VM, true, Errno::INVAL);
    the_three_methods_work();
}

#[apply(isolated)]
fn other_tasks_run_while_a_child_is_stuck_before_exec() {
    let stuck = StuckProgram::new("exit 5");
    block_on(async {
        let waiting = tokio::spawn(async { Command::new(StuckProgram::PATH).status_async().await });
        tokio::task::yield_now().await;
        stuck.await_child();
        // The child goes on only if this task gets to run meanwhile.
        assert_eq!(
            sh("echo other").output_async().await.unwrap().stdout,
            b"other\n"
        );
        assert!(!waiting.is_finished());
        let _strangers = crate::starting::writers_of_error_pipes();
        stuck.release();
        assert_eq!(waiting.await.unwrap().unwrap().code(), Some(5));
    });
}

#[apply(isolated)]
fn a_dropped_child_runs_on_and_leaves_no_zombie() {
    let mut child = block_on(cat().stdout(Stdio::piped()).spawn_async()).unwrap();
    let mut stdin = File::from(child.stdin.take().unwrap().into_blocking_fd().unwrap());
    let stdout = File::from(child.stdout.take().unwrap().into_blocking_fd().unwrap());
    drop(child);
    stdin.write_all(b"alive\n").unwrap();
    assert_eq!(read_line(stdout), "alive");
    drop(stdin);
    await_reaping();
}

#[apply(isolated)]
fn kill_on_drop_kills_at_any_stage() {
    let (reader, _open) = io::pipe().unwrap();
    let mut endless = Command::new("cat");
    endless.stdin(reader).kill_on_drop(true);
    let _stuck = StuckProgram::new("");
    block_on(async {
        drop(endless.status_async());
        drop(endless.spawn_async().await.unwrap());
        let future = Command::new(StuckProgram::PATH)
            .kill_on_drop(true)
            .output_async();
        assert!(poll_once(pin!(future)).is_pending());
    });
    await_reaping();
}

#[apply(isolated)]
fn a_cancelled_future_leaves_no_zombie() {
    let stuck = StuckProgram::new(": > ran");
    block_on(async {
        drop(Command::new("missing").status_async());
        let task = tokio::spawn(Command::new(StuckProgram::PATH).status_async());
        tokio::task::yield_now().await;
        task.abort();
    });
    stuck.release();
    await_reaping();
    assert!(fs::exists("ran").unwrap());
}

#[apply(isolated)]
fn two_free_descriptors_are_enough() {
    require_real_kernel("a true limit on descriptors");
    let stuck = StuckProgram::new("exit 5");
    block_on(async {
        let mut full = fill_table();
        full.truncate(full.len() - 2);
        let waiting = tokio::spawn(Command::new(StuckProgram::PATH).status_async());
        // Whatever the start has given back goes too.
        full.extend(fill_table());
        tokio::task::yield_now().await;
        drop(full);
        stuck.release();
        assert_eq!(waiting.await.unwrap().unwrap().code(), Some(5));
    });
}
