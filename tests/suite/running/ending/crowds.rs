//! Many async runs at once, and callers that are short of something.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::task::{Context, Wake, Waker};

use rawspawn::tokio::Command as AsyncCommand;

use super::*;
use crate::asynchronous::one_thread;
use crate::running::cancelling::cancel_when_ready;

/// Each tree is a shell with two children.
fn trees(has_group: bool) -> AsyncCommand {
    let mut command = AsyncCommand::from(sh(&format!("{IDLE} & {IDLE} & wait")));
    if has_group {
        command.process_group(0);
    }
    command
}

fn await_trees(count: usize) {
    eventually(|| others().len() == 3 * count);
}

/// Lets `count` runs time out together, by polling none until all are overdue.
fn time_out_together(count: usize, has_group: bool) {
    one_thread().block_on(async {
        let options = DEFAULTS.timeout(Duration::ZERO).grace(AGES);
        let mut command = trees(has_group);
        let runs = Vec::from_iter((0..count).map(|_| command.run(options)));
        await_trees(count);
        for task in Vec::from_iter(runs.into_iter().map(tokio::spawn)) {
            let done = task.await.unwrap().unwrap();
            assert!(done.timed_out && done.status.signal() == Some(libc::SIGTERM));
        }
    });
    assert_alone();
}

#[apply(isolated)]
fn four_hundred_runs_time_out_with_a_thousand_descriptors() {
    apart(|| {
        limit_descriptors(1024);
        time_out_together(400, false);
        time_out_together(200, true);
    });
}

#[apply(isolated)]
fn waiting_timeouts_leave_room_in_the_table() {
    apart(|| {
        limit_descriptors(1024);
        let runtime = one_thread();
        let _context = runtime.enter();
        let start = |_| {
            let mut run = Box::pin(AsyncCommand::from(sh(IDLE)).run(DEFAULTS.timeout(AGES)));
            assert!(
                run.as_mut()
                    .poll(&mut Context::from_waker(Waker::noop()))
                    .is_pending()
            );
            run
        };
        let runs = Vec::from_iter((0..400).map(start));
        assert!(open_descriptors().len() < 1000);
        drop(runs);
        await_reaping();
    });
}

#[apply(isolated)]
fn the_cost_is_that_of_the_trees_and_not_the_runtimes() {
    const RUNS: usize = 40;
    apart(|| {
        for has_group in [false, true] {
            let (mut scans, mut on_the_runtime) = (0, 0);
            let count = |is_first_thread: bool, path: &str| {
                scans += usize::from(path == "/proc" && !is_first_thread);
                on_the_runtime += usize::from(path.ends_with("/children") && is_first_thread);
                None
            };
            with_opens_judged(count, || time_out_together(RUNS, has_group));
            // Only an ending that is alone may begin on the runtime's thread.
            assert!(on_the_runtime <= 2, "{on_the_runtime}");
            assert_eq!(scans > 0, has_group);
        }
    });
}

#[apply(isolated)]
fn a_child_that_exited_in_time_has_not_timed_out_though_the_poll_is_late() {
    let runtime = one_thread();
    let _context = runtime.enter();
    let done = with_enough_time(|timeout| {
        let (reader, hold) = io::pipe().unwrap();
        let mut command = AsyncCommand::from(sh("read _; exit 3"));
        let mut run = Box::pin(command.stdin(reader).run(DEFAULTS.timeout(timeout)));
        let began = std::time::Instant::now();
        // The runtime does not run, and so never hears of the exit.
        let mut poll = || run.as_mut().poll(&mut Context::from_waker(Waker::noop()));
        assert!(poll().is_pending());
        let was_in_time = began.elapsed() < timeout / 2;
        drop(hold);
        rustix::process::waitid(rustix::process::WaitId::All, PEEK).unwrap();
        eventually(|| began.elapsed() > timeout);
        let done = match poll() {
            std::task::Poll::Ready(done) => done,
            std::task::Poll::Pending => runtime.block_on(run),
        };
        was_in_time.then(|| done.unwrap())
    });
    assert_eq!((done.status.code(), done.timed_out), (Some(3), false));
}

const PEEK: rustix::process::WaitIdOptions =
    rustix::process::WaitIdOptions::EXITED.union(rustix::process::WaitIdOptions::NOWAIT);

#[apply(isolated)]
fn a_caller_that_exits_leaves_nothing_stopped() {
    apart(|| {
        for round in 0..6 {
            let caller = in_fork(|| {
                let mut command = trees(round % 2 == 0);
                let runs = Vec::from_iter((0..30).map(|_| command.run(DEFAULTS.grace(AGES))));
                await_trees(30);
                drop(runs);
                if round >= 2 {
                    // The exit is to come in the middle of the work.
                    let is_idle = |all: Vec<(i32, char)>| {
                        all.len() == 90 && all.iter().all(|other| other.1 != 'T')
                    };
                    while is_idle(others()) {}
                }
                std::process::exit(0);
            });
            assert_eq!(exit_status(caller), 0);
            eventually(|| others().is_empty());
        }
    });
}

#[apply(isolated)]
fn a_cancelled_run_is_killed_though_no_thread_can_start() {
    apart(|| {
        set_mode(".", 0o777);
        // SAFETY: no memory is passed.
        ok(unsafe { libc::setuid(61_000) });
        let script = format!(
            "trap '' TERM; {} & {}; wait",
            idler("setsid", "a"),
            ready_after(&["a"])
        );
        let run = AsyncCommand::from(sh(&script)).run(DEFAULTS.grace(AGES));
        eventually(is_ready);
        set_limit(Resource::Nproc, 1);
        assert!(thread::Builder::new().spawn(|| {}).is_err());
        drop(run);
        eventually(|| others().is_empty());
    });
}

#[apply(isolated)]
fn a_cancelled_child_can_write_much_as_it_cleans_up() {
    let tidy = "head -c 20000000 /dev/zero && : > tidied; exit";
    let command = sh(&format!("trap '{tidy}' TERM; : > ready; {SPIN}"));
    cancel_when_ready(command, false, DEFAULTS.grace(AGES));
    await_reaping();
    assert!(fs::exists("tidied").unwrap());
}

#[apply(isolated)]
fn a_wait_without_a_pidfd_is_not_woken_until_the_child_ends() {
    struct Counting(AtomicUsize);
    impl Wake for Counting {
        fn wake(self: Arc<Self>) {
            self.0.fetch_add(1, Ordering::SeqCst);
        }
    }
    sandbox::refuse(&sandbox::PIDFD_CALLS, Errno::NOSYS);
    let (may_go_on, mut tell) = io::pipe().unwrap();
    let (mut supervisor, caller) = Supervisor::of_fork(&[libc::SYS_waitid], || {
        let (reader, hold) = io::pipe().unwrap();
        let mut child = AsyncCommand::from(cat()).stdin(reader).spawn().unwrap();
        let wakes = Arc::new(Counting(AtomicUsize::new(0)));
        let waker = Waker::from(wakes.clone());
        let mut wait = Box::pin(child.wait());
        assert!(
            wait.as_mut()
                .poll(&mut Context::from_waker(&waker))
                .is_pending()
        );
        read_line(may_go_on);
        assert_eq!(wakes.0.load(Ordering::SeqCst), 0);
        drop(hold);
        eventually(|| wakes.0.load(Ordering::SeqCst) == 1);
        assert!(
            wait.as_mut()
                .poll(&mut Context::from_waker(&waker))
                .is_ready()
        );
    });
    let mut looks = 0;
    while looks < 5 {
        let call = supervisor.next_call().unwrap();
        looks += usize::from(call.caller != caller);
        supervisor.allow(&call);
    }
    writeln!(tell).unwrap();
    supervisor.allow_the_rest();
    assert_eq!(exit_status(caller), 0);
}
