//! A fork of the caller has copies of its handles, and ends nothing when it drops them.

use rawspawn::tokio::Command as AsyncCommand;

use super::unpolled::poll_once;
use super::*;
use crate::asynchronous::one_thread;

/// It stays until its input ends, even after `SIGTERM`, and says when it has had that.
fn listener() -> (Command, io::PipeWriter) {
    enter_new_directory();
    let (input, hold) = io::pipe().unwrap();
    let mut command =
        sh("trap 'touch asked' TERM; touch ready; while read _; [ ! -e over ]; do :; done");
    command.stdin(input).process_group(0).create_pidfd(true);
    (command, hold)
}

/// Drops `handle` in a fork, and then lets the listener exit.
fn drop_in_a_fork<T>(handle: T, mut hold: io::PipeWriter) -> T {
    let mut handle = Some(handle);
    let fork = in_fork(|| {
        drop(handle.take());
        // The exit handler sends any signal that is due.
        std::process::exit(0);
    });
    assert_eq!(exit_status(fork), 0);
    fs::write("over", "").unwrap();
    let _ = writeln!(hold);
    handle.unwrap()
}

#[apply(isolated)]
fn a_stream_is_not_cancelled() {
    apart(|| {
        let (mut command, hold) = listener();
        let mut stream = command.create_pidfd(false).stream(DEFAULTS).unwrap();
        // The wait opens one.
        stream.set_read_timeout(Some(MOMENT));
        assert!(stream.next_line().is_err());
        eventually(is_ready);
        let done = drop_in_a_fork(stream, hold).finish().unwrap();
        assert!(done.status.success() && !fs::exists("asked").unwrap());
    });
}

#[apply(isolated)]
fn kill_on_drop_kills_nothing_even_during_a_grace() {
    apart(|| {
        let runtime = one_thread();
        let _context = runtime.enter();
        for is_ending in [false, true] {
            let (command, hold) = listener();
            let mut child = AsyncCommand::from(command)
                .kill_on_drop(true)
                .spawn()
                .unwrap();
            eventually(is_ready);
            if is_ending {
                assert!(poll_once(Box::pin(child.terminate(AGES)).as_mut()).is_pending());
                eventually(|| fs::exists("asked").unwrap());
            }
            let status = runtime.block_on(drop_in_a_fork(child, hold).wait());
            assert!(status.unwrap().success());
        }
    });
}
