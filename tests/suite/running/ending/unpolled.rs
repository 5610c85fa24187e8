//! Async owners that stop polling.

use std::pin::Pin;
use std::task::{Context, Poll, Waker};

use rawspawn::tokio::Command as AsyncCommand;

use super::*;
use crate::asynchronous::one_thread;

pub(super) fn poll_once<T>(future: Pin<&mut (impl Future<Output = T> + ?Sized)>) -> Poll<T> {
    future.poll(&mut Context::from_waker(Waker::noop()))
}

/// A shell and a child that both ignore `SIGTERM`.
fn stubborn() -> AsyncCommand {
    enter_new_directory();
    sh(&format!("trap '' TERM; {IDLE} & : > ready; wait")).into()
}

#[apply(isolated)]
fn one_poll_is_enough_for_an_ending() {
    apart(|| {
        let runtime = one_thread();
        let _context = runtime.enter();
        let mut child = stubborn().spawn().unwrap();
        eventually(is_ready);
        let mut terminate = Box::pin(child.terminate(10 * MOMENT));
        assert!(poll_once(terminate.as_mut()).is_pending());
        eventually(|| others().is_empty());
        assert_eq!(
            runtime.block_on(terminate).unwrap().signal(),
            Some(libc::SIGKILL)
        );

        let mut run = Box::pin(stubborn().run(DEFAULTS.timeout(Duration::ZERO).grace(10 * MOMENT)));
        eventually(is_ready);
        assert!(poll_once(run.as_mut()).is_pending());
        eventually(|| others().is_empty());
        assert!(runtime.block_on(run).unwrap().timed_out);
    });
}

#[apply(isolated)]
fn a_drop_leaves_a_large_tree_to_the_background_thread() {
    const MEMBERS: usize = 1000;
    apart(|| {
        let mut on_the_runtime = 0;
        let count = |is_first_thread: bool, path: &str| {
            on_the_runtime += usize::from(is_first_thread && path.ends_with("/children"));
            None
        };
        with_opens_judged(count, || {
            let script = format!("for _ in $(seq {MEMBERS}); do {IDLE} & done; echo; wait");
            one_thread().block_on(async {
                let mut command = AsyncCommand::from(sh(&script));
                let mut stream = command
                    .kill_on_drop(true)
                    .stream(DEFAULTS.grace(AGES))
                    .unwrap();
                stream.next_line().await.unwrap().unwrap();
            });
            await_reaping();
        });
        assert!(on_the_runtime < MEMBERS / 10, "{on_the_runtime}");
        assert_alone();
    });
}
