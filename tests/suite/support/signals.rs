//! Signal state, read and written past libc, which hides some signals.

use std::ptr;

use super::*;

pub fn set_of(signals: &[Signal]) -> SignalSet {
    signals.iter().copied().collect()
}

pub fn real_time(number: i32) -> SignalSet {
    SignalSet::from_number(number).unwrap()
}

pub fn mask() -> SignalSet {
    let mut bits = 0_u64;
    // SAFETY: the set has the size given.
    ok(unsafe { libc::syscall(libc::SYS_rt_sigprocmask, 0, 0_usize, &raw mut bits, 8_usize) });
    SignalSet::from_bits(bits)
}

pub fn set_mask(signals: SignalSet) {
    let (how, bits) = (libc::SIG_SETMASK, signals.bits());
    // SAFETY: the set has the size given.
    ok(unsafe {
        libc::syscall(
            libc::SYS_rt_sigprocmask,
            how,
            &raw const bits,
            0_usize,
            8_usize,
        )
    });
}

pub fn pending() -> SignalSet {
    let mut bits = 0_u64;
    // SAFETY: the set has the size given.
    ok(unsafe { libc::syscall(libc::SYS_rt_sigpending, &raw mut bits, 8_usize) });
    SignalSet::from_bits(bits)
}

/// As large as the kernel's `sigaction` on any architecture. The handler comes first on all.
type RawAction = [usize; 8];

/// Sets `SIG_DFL` or `SIG_IGN`, where the kernel allows it.
pub fn set_raw_handler(number: i32, handler: libc::sighandler_t) {
    let action: RawAction = [handler, 0, 0, 0, 0, 0, 0, 0];
    // SAFETY: the kernel only reads the action.
    unsafe {
        libc::syscall(
            libc::SYS_rt_sigaction,
            number,
            &raw const action,
            0_usize,
            8_usize,
        )
    };
}

pub fn signals_where(has: impl Fn(libc::sighandler_t) -> bool) -> SignalSet {
    let handler = |number: i32| {
        let mut action = RawAction::default();
        // SAFETY: the action has room for what the kernel writes.
        unsafe {
            libc::syscall(
                libc::SYS_rt_sigaction,
                number,
                0_usize,
                &raw mut action,
                8_usize,
            )
        };
        action[0]
    };
    // valgrind keeps the last one, and calls it ignored.
    let last = if runner::is_emulated() { 63 } else { 64 };
    let numbers = (1..=last).filter(|&number| has(handler(number)));
    numbers.fold(SignalSet::empty(), |set, number| set | real_time(number))
}

pub fn ignore(signals: SignalSet) {
    for number in signals.numbers() {
        set_raw_handler(number, libc::SIG_IGN);
    }
}

pub extern "C" fn do_nothing(_: i32) {}

/// Installs a handler that interrupts system calls.
pub fn catch(signals: SignalSet, handler: extern "C" fn(i32)) {
    for number in signals.numbers() {
        // SAFETY: all zeroes is a valid action, and the tests' handlers are async-signal-safe.
        unsafe {
            let mut action: libc::sigaction = std::mem::zeroed();
            action.sa_sigaction = handler as usize;
            ok(libc::sigaction(number, &action, ptr::null_mut()));
        }
    }
}

pub fn signal_group(leader: Pid, signal: Signal) {
    rustix::process::kill_process_group(leader, signal).unwrap();
}

/// Waits for `signal`, which is blocked.
pub fn await_signal(signal: Signal) {
    // SAFETY: the set is initialised before it is used.
    unsafe {
        let mut set = std::mem::zeroed();
        libc::sigemptyset(&mut set);
        libc::sigaddset(&mut set, signal.as_raw());
        assert_eq!(libc::sigwait(&set, &mut 0), 0);
    }
}
