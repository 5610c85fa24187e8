//! Signals that arrive while a child is between clone and exec, and the far ends of the sets.

use std::sync::atomic::{AtomicBool, AtomicI32, Ordering};

use rustix::process::{getpid, kill_process, set_child_subreaper, setpgid};

use crate::support::*;

/// Signals the caller's group throughout, and checks that its handler ran in the caller alone.
fn handlers_stay_with_the_caller() {
    static CALLER: AtomicI32 = AtomicI32::new(0);
    static RAN_IN_CALLER: AtomicBool = AtomicBool::new(false);
    extern "C" fn handler(_: i32) {
        if getpid().as_raw_pid() != CALLER.load(Ordering::Relaxed) {
            // SAFETY: this ends the process, and is async-signal-safe.
            unsafe { libc::_exit(99) };
        }
        RAN_IN_CALLER.store(true, Ordering::Relaxed);
    }
    CALLER.store(getpid().as_raw_pid(), Ordering::Relaxed);
    // The default action of this one is to do nothing.
    catch(Signal::URG.into(), handler);
    let (gate, is_done) = (Gate::new(), AtomicBool::new(false));
    let statuses: Vec<_> = thread::scope(|scope| {
        scope.spawn(|| {
            set_mask(Signal::URG.into());
            gate.await_arrival();
            signal_group(getpid(), Signal::URG);
            gate.open_for_good();
            while !is_done.load(Ordering::Relaxed) {
                signal_group(getpid(), Signal::URG);
                thread::yield_now();
            }
        });
        let status = |actions| run(TRUE, actions, &PLAIN).map(|pid| wait(pid).unwrap().as_raw());
        let held = status(&Gate::ACTIONS);
        let statuses = (0..runner::rounds() / 10)
            .map(|_| status(&[]))
            .chain([held])
            .collect();
        is_done.store(true, Ordering::Relaxed);
        statuses
    });
    assert_eq!(statuses, vec![Ok(0); statuses.len()]);
    assert!(RAN_IN_CALLER.load(Ordering::Relaxed));
}

#[apply(isolated)]
fn no_handler_of_the_callers_runs_in_a_child() {
    handlers_stay_with_the_caller();
}

#[apply(isolated)]
fn no_handler_of_the_callers_runs_in_a_child_without_clone3() {
    sandbox::refuse_clone3(Errno::NOSYS);
    handlers_stay_with_the_caller();
}

#[apply(isolated)]
fn a_terminal_stop_before_exec_still_stops_the_caller() {
    require_real_kernel("faithful stop signals");
    let gate = Gate::new();
    for stop in [Signal::TSTP, Signal::TTIN, Signal::TTOU] {
        // The kernel discards these signals unless the group has a parent outside it.
        let caller = in_fork(|| {
            setpgid(None, None).unwrap();
            assert_eq!(exit_status(run(TRUE, &Gate::ACTIONS, &PLAIN).unwrap()), 0);
        });
        gate.await_arrival();
        signal_group(caller, stop);
        gate.release();
        assert_eq!(await_stop(caller), stop.as_raw());
        signal_group(caller, Signal::CONT);
        assert_eq!(exit_status(caller), 0);
    }
}

#[apply(isolated)]
fn a_child_killed_before_exec_is_a_success_that_wait_explains() {
    let gate = Gate::new();
    for signal in [Signal::TERM, Signal::KILL] {
        let group = Idler::new(&PLAIN.process_group(0));
        let pid = thread::scope(|scope| {
            scope.spawn(|| {
                gate.await_arrival();
                signal_group(group.pid, signal);
            });
            run(MISSING, &Gate::ACTIONS, &PLAIN.process_group(group.id())).unwrap()
        });
        assert_eq!(
            wait(pid).unwrap().terminating_signal(),
            Some(signal.as_raw())
        );
    }
}

#[apply(isolated)]
fn signals_32_and_33_are_never_left_ignored() {
    if std::env::var_os("RAWSPAWN_TEST_SANDBOX").is_some_and(|it| it == "warm") {
        leave_to_other_platforms("a process that has yet to spawn");
    }
    // A process can only inherit them ignored, which it does before its first spawn.
    ignore(real_time(32) | real_time(33));
    for _ in 0..2 {
        assert_eq!(probe(&[], &PLAIN).signals("ignored"), SignalSet::empty());
    }
}

#[apply(isolated)]
fn the_sets_reach_all_64_signals() {
    require_real_kernel("the highest signals");
    let fixed = set_of(&[Signal::KILL, Signal::STOP]);
    ignore(SignalSet::full().without(Signal::CHILD));
    let attr = PLAIN.default_signals(SignalSet::full() - real_time(63));
    let seen = probe(&[], &attr.signal_mask(SignalSet::full()));
    assert_eq!(seen.signals("ignored"), real_time(63));
    assert_eq!(seen.signals("blocked"), SignalSet::full() - fixed);
}

#[apply(isolated)]
fn sigdefault_may_be_the_full_set() {
    ignore(set_of(&[Signal::HUP, Signal::PIPE]));
    let seen = probe(&[], &PLAIN.default_signals(SignalSet::full()));
    assert_eq!(seen.signals("ignored"), SignalSet::empty());
}

#[apply(isolated)]
fn a_failure_keeps_its_errno_when_sigchld_is_ignored() {
    let _bystander = std::mem::ManuallyDrop::new(Idler::new(&PLAIN));
    ignore(Signal::CHILD.into());
    for _ in 0..50 {
        assert_eq!(run(MISSING, &[], &PLAIN).unwrap_err().errno(), Errno::NOENT);
    }
}

#[apply(isolated)]
fn a_child_whose_caller_has_died_exits() {
    require_real_kernel("subreapers");
    set_child_subreaper(Some(getpid())).unwrap();
    let gate = Gate::new();
    let caller = in_fork(|| _ = run(MISSING, &Gate::ACTIONS, &PLAIN));
    gate.await_arrival();
    kill_process(caller, Signal::KILL).unwrap();
    wait(caller).unwrap();
    gate.release();
    let (_, status) = rustix::process::wait(rustix::process::WaitOptions::empty())
        .unwrap()
        .unwrap();
    assert_eq!(status.exit_status(), Some(127));
}
