//! A spawn amid other spawns, forks, and a caller that does not wait for the child.

use rustix::fs::{FlockOperation, fcntl_lock};
use rustix::process::kill_process;

use super::*;
use crate::support::confinement::{RARE_CALL, make_rare_call};
use crate::support::supervisor::Call;

/// Runs `body` while other threads' spawns use every slot.
fn with_every_slot_in_use(body: impl FnOnce()) {
    require_real_kernel("threads that run during a vfork");
    let park = |()| {
        // With its three streams, that is as many descriptors as one spawn moves.
        let (witness, mut command) = Witness::new(5);
        let ((arrival, arrived), (released, release)) = (io::pipe().unwrap(), io::pipe().unwrap());
        let wait_for_release = || {
            // SAFETY: both streams are open.
            let [input, output] = [0, 1].map(|it| unsafe { BorrowedFd::borrow_raw(it) });
            rustix::io::write(output, b"here\n")?;
            rustix::io::read(input, &mut [0])?;
            Ok(())
        };
        // SAFETY: the closure only makes system calls.
        unsafe { command.pre_exec_vfork(wait_for_release) };
        command
            .stdin(released)
            .stdout(arrived)
            .stderr(new_file("log"));
        let spawning = thread::spawn(move || witness.assert_got_its_own(command.status()));
        assert_eq!(read_line(arrival), "here");
        (release, spawning)
    };
    let parked = [(); 3].map(park);
    body();
    for (mut release, spawning) in parked {
        writeln!(release).unwrap();
        spawning.join().unwrap();
    }
}

#[apply(isolated)]
fn a_spawn_that_finds_every_slot_in_use_is_right() {
    reserve_and_crowd(CROWD);
    with_every_slot_in_use(|| {
        with_each_method(assert_right_descriptors);
        with_each_method(assert_no_reserved_descriptor_is_inherited);
    });
}

#[apply(isolated)]
fn the_table_is_short_again_once_the_slots_are_free() {
    reserve_and_crowd(CROWD);
    with_every_slot_in_use(|| with_each_method(|method| assert!(table_size(method) > CROWD)));
    with_each_method(|method| assert!(table_size(method) <= SHORT));
}

/// Checks each method in a fork of a quiet process, and in one that is made during other spawns.
fn in_forks(check: fn(Method)) {
    reserve_and_crowd(CROWD);
    let fork = || assert_eq!(exit_status(in_fork(|| with_each_method(check))), 0);
    fork();
    with_every_slot_in_use(fork);
}

#[apply(isolated)]
fn a_forks_children_get_what_they_are_given() {
    in_forks(assert_right_descriptors);
}

#[apply(isolated)]
fn the_table_is_short_in_a_fork() {
    require_real_kernel("shared descriptor tables");
    in_forks(|method| assert!(table_size(method) <= SHORT));
}

#[apply(isolated)]
fn a_fork_keeps_its_lock_on_a_file_that_it_finds_in_a_slot() {
    let lock = |file: &File| fcntl_lock(file, FlockOperation::NonBlockingLockExclusive);
    let lock_and_spawn = || {
        let log = new_file("log");
        lock(&log).unwrap();
        with_each_method(assert_right_descriptors);
        let rival = in_fork(|| assert_eq!(lock(&log), Err(Errno::AGAIN)));
        assert_eq!(exit_status(rival), 0);
    };
    reserve_and_crowd(CROWD);
    with_every_slot_in_use(|| assert_eq!(exit_status(in_fork(lock_and_spawn)), 0));
}

/// Runs `body` in a fork, and holds its child before that has left the shared table. The call goes to
/// `release` once the fork has slept through a whole wait, or has made the rare call, as `body` must.
fn with_slow_child(body: impl FnOnce(), release: fn(&Supervisor, &Call)) {
    let futex_time64 = 422;
    let calls = [
        libc::SYS_close_range,
        libc::SYS_futex,
        futex_time64,
        RARE_CALL,
    ];
    let (mut supervisor, fork) = Supervisor::of_fork(&calls, body);
    let (mut held, mut sleeps, mut has_returned) = (None, 0, false);
    while !has_returned && sleeps < 2 {
        let Some(call) = supervisor.next_call() else {
            continue;
        };
        if call.caller != fork && call.number == libc::SYS_close_range {
            held = Some(call);
        } else {
            sleeps += usize::from(held.is_some());
            has_returned = call.number == RARE_CALL;
            supervisor.allow(&call);
        }
    }
    held.inspect(|call| release(&supervisor, call));
    supervisor.allow_the_rest();
    assert_eq!(exit_status(fork), 0);
}

/// `begin` makes the child, and returns the means to wait for it.
fn assert_descriptors_may_be_replaced<W>(begin: impl FnOnce(Command) -> W)
where
    W: FnOnce() -> io::Result<ExitStatus>,
{
    reserve_and_crowd(CROWD);
    let replace = || {
        // The first few go through the reserve, and the others are taken from where they are.
        let (witness, command) = Witness::new(12);
        let wait = begin(command);
        crowd(50);
        make_rare_call().unwrap();
        witness.assert_got_its_own(wait());
    };
    with_slow_child(replace, Supervisor::allow);
}

#[apply(isolated)]
fn the_caller_may_replace_its_descriptors_once_start_has_returned() {
    assert_descriptors_may_be_replaced(|mut command| {
        let starting = command.start();
        || starting?.finish()?.wait()
    });
}

#[cfg(feature = "tokio")]
#[apply(isolated)]
fn so_may_it_before_a_future_is_polled() {
    assert_descriptors_may_be_replaced(|command| {
        let runtime = crate::asynchronous::one_thread();
        let _context = runtime.enter();
        let status = rawspawn::tokio::Command::from(command).status();
        move || runtime.block_on(status)
    });
}

#[apply(isolated)]
fn start_returns_if_the_child_is_killed_before_the_table_is_short() {
    reserve_and_crowd(CROWD);
    let start = || {
        let starting = Witness::new(1).1.start().unwrap();
        let status = starting.finish().unwrap().wait().unwrap();
        make_rare_call().unwrap();
        assert_eq!(status.signal(), Some(libc::SIGKILL));
    };
    with_slow_child(start, |_, call| {
        kill_process(call.caller, Signal::KILL).unwrap();
    });
}
