//! The background thread: there is one for each process that needs it, and it takes no signals.

use std::sync::Barrier;

use super::*;

fn background_threads() -> usize {
    later_threads(getpid()).len()
}

/// Drops a running child, and returns once that has been reaped.
pub async fn make_the_thread_reap(front: Front) {
    let (mut command, hold) = held("");
    drop(front.spawn(&mut command).await);
    drop(hold);
    await_no_children();
}

#[apply(on_async_fronts)]
async fn one_thread_reaps_all_dropped_children(front: Front) {
    assert_eq!(background_threads(), 0);
    let (mut command, hold) = held("echo >> ended");
    drop(front.spawn_many(100, &mut command).await);
    assert_eq!(background_threads(), 1);
    drop(hold);
    await_no_children();
    assert_eq!(fs::read("ended").unwrap().len(), 100);
    assert_eq!(background_threads(), 1);
}

#[apply(isolated)]
fn callers_that_need_the_thread_at_once_share_one() {
    require_real_kernel("a true list of threads");
    const CALLERS: usize = 8;
    let (ready, done) = (Barrier::new(CALLERS), Barrier::new(CALLERS + 1));
    let stuck = StuckProgram::new("");
    let count = thread::scope(|scope| {
        for _ in 0..CALLERS {
            scope.spawn(|| {
                let starting = Command::new(StuckProgram::PATH).start().unwrap();
                ready.wait();
                drop(starting);
                // They stay until they are counted, as a thread that ends is listed for a while.
                done.wait();
                done.wait();
            });
        }
        done.wait();
        let count = background_threads();
        done.wait();
        count
    });
    stuck.release();
    assert_eq!(count, CALLERS + 1);
}

#[apply(isolated)]
fn waits_that_have_a_pidfd_start_no_thread() {
    if !can_open_pidfds() {
        leave_to_other_platforms("pidfds");
    }
    for front in [Front::Blocking, Front::Tokio] {
        let (mut command, hold) = held("exit 3");
        block_on(async { wait_for_all(front.spawn_many(3, &mut command).await, hold, 3).await });
        assert_eq!(background_threads(), 0);
    }
}

#[apply(isolated)]
fn the_thread_blocks_every_signal_and_the_caller_keeps_its_mask() {
    set_mask(Signal::USR1.into());
    // A new thread has everything blocked until it runs, so this one must have run.
    block_on(make_the_thread_reap(Front::Tokio));
    assert_eq!(mask(), Signal::USR1.into());

    let [thread] = later_threads(getpid())[..] else {
        panic!("there is not one thread");
    };
    let blocked = u64::from_str_radix(&status_field(thread, "SigBlk"), 16).unwrap();
    let open = SignalSet::full() - SignalSet::from_bits(blocked);
    // Those between the two ranges are libc's own.
    let is_the_programs = |number: &i32| !(32..libc::SIGRTMIN()).contains(number);
    let open = open - set_of(&[Signal::KILL, Signal::STOP]);
    assert_eq!(open.numbers().find(is_the_programs), None);
}

#[apply(on_every_front)]
async fn no_sigchld_handler_is_installed(front: Front) {
    let use_every_way = async || {
        let (mut command, hold) = held("exit 3");
        wait_for_all(front.spawn_many(1, &mut command).await, hold, 3).await;
        assert_eq!(front.output(&mut sh("echo")).await.unwrap().stdout, b"\n");
        if front != Front::Blocking {
            make_the_thread_reap(front).await;
        }
        assert!(signals_where(|it| it == libc::SIG_DFL).contains(Signal::CHILD));
    };
    use_every_way().await;
    // This is where tokio turns to a handler.
    sandbox::refuse(&sandbox::PIDFD_CALLS, Errno::NOSYS);
    use_every_way().await;
}

#[apply(on_async_fronts)]
fn a_fork_starts_its_own_thread_when_it_needs_one(front: Front) {
    let (mut command, hold) = held("");
    block_on(async { drop(front.spawn(&mut command).await) });
    assert_eq!(background_threads(), 1);
    let fork = in_fork(|| {
        assert!(sh("").status().unwrap().success());
        assert_eq!(background_threads(), 0);
        block_on(make_the_thread_reap(front));
        assert_eq!(background_threads(), 1);
    });
    assert_eq!(exit_status(fork), 0);
    drop(hold);
    await_no_children();
}

#[apply(on_every_front)]
fn a_fork_in_the_middle_of_a_sweep_can_start_children(front: Front) {
    let (is_sweeping, mut tell) = io::pipe().unwrap();
    let (mut supervisor, caller) = Supervisor::of_fork(&[libc::SYS_waitid], || {
        let stuck = StuckProgram::new("");
        let abandon_a_start = || drop(front.spawn_async(&mut Command::new(StuckProgram::PATH)));
        abandon_a_start();
        read_line(is_sweeping);
        let fork = in_fork(|| {
            abandon_a_start();
            assert_eq!(background_threads(), 1);
            let status = block_on(async {
                let child = front.spawn_async(&mut sh("exit 3")).await;
                child.unwrap().wait().await
            });
            assert_eq!(status.code(), Some(3));
        });
        assert_eq!(exit_status(fork), 0);
        stuck.release();
    });
    // The background thread asks after the child, and never gets its answer.
    let next_of_caller = |it: &mut Supervisor| it.next_call().filter(|call| call.caller == caller);
    while let Some(call) = next_of_caller(&mut supervisor) {
        supervisor.allow(&call);
    }
    writeln!(tell).unwrap();
    supervisor.allow_the_rest();
    assert_eq!(exit_status(caller), 0);
}

#[apply(isolated)]
fn a_waker_that_panics_costs_no_other_task_its_wake_up() {
    use std::sync::Arc;
    use std::sync::atomic::{AtomicBool, Ordering};
    use std::task::{Context, Wake, Waker};

    struct Panicking(AtomicBool);
    impl Wake for Panicking {
        fn wake(self: Arc<Self>) {
            self.0.store(true, Ordering::SeqCst);
            panic!("as planned");
        }
    }

    // Without pidfds, only the background thread can wake a wait.
    sandbox::refuse(&sandbox::PIDFD_CALLS, Errno::NOSYS);
    block_on(async {
        let (command, hold) = held("exit 3");
        let mut second = rawspawn::tokio::Command::from(command).spawn().unwrap();
        let (command, first_hold) = held("");
        let mut first = rawspawn::tokio::Command::from(command).spawn().unwrap();
        let panicking = Arc::new(Panicking(false.into()));
        let waker = Waker::from(panicking.clone());
        let mut doomed = Box::pin(first.wait());
        assert!(
            doomed
                .as_mut()
                .poll(&mut Context::from_waker(&waker))
                .is_pending()
        );
        drop(first_hold);
        eventually(|| panicking.0.load(Ordering::SeqCst));

        let waiting = asleep(Box::pin(async move { second.wait().await })).await;
        drop(hold);
        assert_eq!(waiting.await.unwrap().unwrap().code(), Some(3));
    });
    await_reaping();
}
