//! The runtime's one thread stays free while a child is stuck in exec.

use std::pin::pin;

use rawspawn::tokio::Command;

use super::{Way, block_on, poll_once, sh};
use crate::support::*;

/// The child goes on only if the test's task gets to run while the other waits.
fn other_tasks_run(set_up: fn(&mut Command)) {
    for way in Way::NOT_BLOCKING {
        let stuck = StuckProgram::new("exit 5");
        block_on(async {
            let mut command = Command::new(StuckProgram::PATH);
            set_up(&mut command);
            let waiting = tokio::spawn(async move { way.run(&mut command).await });
            tokio::task::yield_now().await;
            stuck.await_child();
            assert_eq!(sh("echo other").output().await.unwrap().stdout, b"other\n");
            assert!(!waiting.is_finished(), "{way:?}");
            stuck.release();
            assert_eq!(waiting.await.unwrap().unwrap().code(), Some(5), "{way:?}");
        });
    }
}

#[apply(isolated)]
fn other_tasks_run_meanwhile() {
    other_tasks_run(|_| {});
}

#[apply(isolated)]
fn other_tasks_run_if_there_is_a_closure() {
    other_tasks_run(|it| _ = with_closure(it.as_std_mut()));
}

#[apply(isolated)]
fn other_tasks_run_without_pidfds_or_shared_memory() {
    sandbox::refuse(&sandbox::PIDFD_CALLS, Errno::NOSYS);
    sandbox::refuse_clones(libc::CLONE_PIDFD | libc::CLONE_VM, true, Errno::INVAL);
    other_tasks_run(|_| {});
}

#[apply(isolated)]
fn spawn_async_ends_with_exec_and_outlives_its_command() {
    let stuck = StuckProgram::new("read line; echo $1 $line");
    block_on(async {
        let mut command = Command::new(StuckProgram::PATH);
        command
            .arg("argument")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped());
        let mut spawning = pin!(command.spawn_async());
        drop(command);
        stuck.await_child();
        assert!(poll_once(spawning.as_mut()).is_pending());
        stuck.release();
        let mut child = spawning.await.unwrap();
        assert_eq!(child.try_wait().unwrap(), None);
        assert_eq!(
            child.wait_with_output().await.unwrap().stdout,
            b"argument\n"
        );
    });
}

#[apply(isolated)]
fn an_exec_that_fails_late_is_an_error() {
    require_real_kernel("an exec that can fail once it has read the program");
    for way in Way::NOT_BLOCKING {
        let stuck = StuckProgram::with_content("#!/no/such/interpreter\n");
        block_on(async {
            let mut running = way.run(&mut Command::new(StuckProgram::PATH));
            stuck.await_child();
            assert!(poll_once(pin!(&mut running)).is_pending(), "{way:?}");
            stuck.release();
            assert_eq!(
                running.await.unwrap_err().raw_os_error(),
                Some(libc::ENOENT),
                "{way:?}"
            );
        });
        assert_no_children();
    }
}
