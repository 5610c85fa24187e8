//! Spawning amid other threads.

use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, Ordering};

use rustix::process::WaitOptions;

use crate::support::*;

#[apply(isolated)]
fn no_spawn_waits_for_another_threads_forks() {
    amid_lingering_forks(|| {
        assert_eq!(exit_status(run(TRUE, &[], &PLAIN).unwrap()), 0);
        assert_eq!(run(MISSING, &[], &PLAIN).unwrap_err().errno(), Errno::NOENT);
    });
}

#[apply(isolated)]
fn a_fork_that_holds_the_pipe_holds_up_nothing() {
    let gate = Gate::new();
    for program in [TRUE, MISSING] {
        // The spawning thread sleeps with both ends of its pipe open, so the fork gets them.
        let (result, fork) = thread::scope(|scope| {
            let spawning = scope.spawn(|| run(program, &Gate::ACTIONS, &PLAIN));
            gate.await_arrival();
            let fork = LingeringFork::new();
            gate.release();
            (spawning.join().unwrap(), fork)
        });
        assert_eq!(result.map(exit_status).is_ok(), program == TRUE);
        drop(fork);
    }
}

#[apply(isolated)]
fn a_stuck_spawn_holds_up_no_other() {
    let gate = Gate::new();
    thread::scope(|scope| {
        let stuck = scope.spawn(|| run(TRUE, &Gate::ACTIONS, &PLAIN));
        gate.await_arrival();
        assert_eq!(probe(&[], &PLAIN).fds(), [0, 1, 2]);
        gate.release();
        assert_eq!(exit_status(stuck.join().unwrap().unwrap()), 0);
    });
}

#[apply(isolated)]
fn more_spawns_at_once_than_the_pool_has_stacks() {
    const THREADS: usize = 40;
    let (all_started, gate) = (Barrier::new(THREADS), Gate::new());
    let names: Vec<_> = (0..THREADS)
        .map(|index| c_string(format!("fifo-{index}")))
        .collect();
    thread::scope(|scope| {
        for name in &names {
            // SAFETY: the name is a C string.
            ok(unsafe { libc::mkfifo(name.as_ptr(), 0o600) });
            scope.spawn(|| {
                all_started.wait();
                let actions = [open(30, name, OFlags::WRONLY), Gate::ACTIONS[1]];
                assert_eq!(exit_status(run(TRUE, &actions, &PLAIN).unwrap()), 0);
            });
        }
        for name in &names {
            File::open(name.to_str().unwrap()).unwrap();
        }
        gate.open_for_good();
    });
}

#[apply(isolated)]
fn a_failure_keeps_its_errno_when_another_thread_reaps() {
    let is_done = AtomicBool::new(false);
    let errors: Vec<_> = thread::scope(|scope| {
        scope.spawn(|| {
            while !is_done.load(Ordering::Relaxed) {
                rustix::process::wait(WaitOptions::empty()).ok();
                thread::yield_now();
            }
        });
        let errors = (0..runner::rounds() / 5)
            .map(|_| run(MISSING, &[], &PLAIN).map_err(|it| it.errno()))
            .collect();
        is_done.store(true, Ordering::Relaxed);
        errors
    });
    assert_eq!(errors, vec![Err(Errno::NOENT); errors.len()]);
}

#[apply(isolated)]
fn sixteen_kib_of_stack_are_enough() {
    extern "C" fn body(_: *mut libc::c_void) -> *mut libc::c_void {
        let actions = [open(5, c"/", OFlags::RDONLY), FileAction::CloseFrom(3)];
        let pid = spawnp(c"true", None, &actions, &PLAIN, &[c"true"], &[]);
        std::ptr::without_provenance_mut(Pid::as_raw(pid.ok()) as usize)
    }
    // Rust's threads get more than they ask for. Some architectures have a higher minimum.
    // SAFETY: each object is initialised by the call that first gets it.
    let pid = unsafe {
        let (mut attr, mut thread, mut result) = std::mem::zeroed();
        assert_eq!(libc::pthread_attr_init(&mut attr), 0);
        let size = libc::PTHREAD_STACK_MIN.max(16 << 10);
        assert_eq!(libc::pthread_attr_setstacksize(&mut attr, size), 0);
        assert_eq!(
            libc::pthread_create(&mut thread, &attr, body, std::ptr::null_mut()),
            0
        );
        assert_eq!(libc::pthread_join(thread, &mut result), 0);
        result.addr()
    };
    assert_eq!(exit_status(Pid::from_raw(pid as i32).unwrap()), 0);
}
