//! A wait sleeps where it must, and a poll never does.

use std::os::unix::net::UnixStream;

use libc::c_long;
use rawspawn::job::{JobState, Pipeline};

use super::*;
use crate::support::supervisor::Call;

/// How often a thread has slept. Its state would not tell, as even a `WNOHANG` wait shows as asleep.
fn sleeps_of(thread: Pid) -> String {
    status_field(thread, "voluntary_ctxt_switches")
}

/// `caller` spawns the command, calls the function, and waits. That function returns when the child
/// has exited with 3, and a debugger keeps this from the caller until the caller sleeps.
fn sleeps_while_a_debugger_holds_the_child(caller: impl FnOnce(Command, &dyn Fn())) {
    require_ptrace();
    let (mut to_child, childs_end) = UnixStream::pair().unwrap();
    let (mut to_caller, callers_end) = UnixStream::pair().unwrap();
    let caller = in_fork(move || {
        let mut command = sh("echo $$ >&0; read line; exit 3");
        command.stdin(OwnedFd::from(childs_end));
        caller(command, &|| {
            read_line(&callers_end);
            writeln!(&callers_end, "{}", sleeps_of(getpid())).unwrap();
        });
    });
    let child = Pid::from_raw(read_line(&to_child).parse().unwrap()).unwrap();
    trace(child);
    writeln!(to_child).unwrap();
    await_end(child);
    writeln!(to_caller).unwrap();
    let before_the_wait = read_line(&to_caller);
    spin_until(|| sleeps_of(caller) != before_the_wait);
    // Our wait hands the child over to its parent.
    assert_eq!((exit_status(child), exit_status(caller)), (3, 0));
}

#[apply(on_every_front)]
fn a_wait_sleeps_while_a_debugger_holds_the_dead_child(front: Front) {
    sleeps_while_a_debugger_holds_the_child(|mut command, await_death| {
        block_on(async {
            let mut child = front.spawn(&mut command).await;
            await_death();
            assert_eq!(child.wait().await.code(), Some(3));
        });
    });
}

#[apply(isolated)]
fn a_wait_with_a_timeout_sleeps_while_a_debugger_holds_the_dead_child() {
    sleeps_while_a_debugger_holds_the_child(|mut command, await_death| {
        let mut child = command.spawn().unwrap();
        await_death();
        assert_eq!(child.wait_timeout(AGES).unwrap().unwrap().code(), Some(3));
    });
    sleeps_while_a_debugger_holds_the_child(|command, await_death| {
        let mut job = Pipeline::from_iter([command]).spawn().unwrap();
        await_death();
        assert_eq!(job.wait_timeout(AGES).unwrap(), Some(JobState::Finished));
    });
}

/// Memory is shared in the one way, and copied in the other.
const WAYS: [fn(&mut Command) -> &mut Command; 2] = [|it| it, with_closure];

#[apply(on_async_fronts)]
async fn with_a_full_table_a_spawn_does_not_wait_for_a_fork_that_holds_its_pipe(front: Front) {
    require_real_kernel("a true limit on descriptors");
    for way in WAYS {
        let stuck = StuckProgram::new("read line; exit 3");
        let (input, hold) = io::pipe().unwrap();
        let spawn = front.spawn_async(way(Command::new(StuckProgram::PATH).stdin(input)));
        stuck.await_child();
        let _held_as_by_a_fork = crate::starting::writers_of_error_pipes();
        let mut full = fill_table();
        let spawn = asleep(spawn).await;
        stuck.release();
        full.extend(fill_table());
        // The child runs on, so its end cannot be what tells.
        let child = spawn.await.unwrap().unwrap();
        wait_for_all(vec![child], hold, 3).await;
    }
}

/// On 32-bit architectures, each has a second number for a 64-bit time.
const FUTEXES: [c_long; 2] = [libc::SYS_futex, 422];
const PAUSES: [c_long; 5] = [
    libc::SYS_nanosleep,
    libc::SYS_clock_nanosleep,
    407,
    libc::SYS_ppoll,
    sandbox::SYS_PPOLL_TIME64,
];

/// A wait for a lock has no timeout, and does not count.
fn is_timed_sleep(call: &Call) -> bool {
    let [_, operation, _, timeout, ..] = call.arguments;
    let operation = operation as i32 & !(libc::FUTEX_PRIVATE_FLAG | libc::FUTEX_CLOCK_REALTIME);
    let is_wait = [libc::FUTEX_WAIT, libc::FUTEX_WAIT_BITSET].contains(&operation);
    PAUSES.contains(&call.number) || FUTEXES.contains(&call.number) && is_wait && timeout != 0
}

/// Polls while the failed child is held in its last call. A poll that waited for it would hang.
fn no_poll_sleeps<T: std::fmt::Debug>(start: impl FnOnce() -> Started<io::Result<T>>) {
    /// The call with which the caller says that it has polled enough.
    const ENOUGH: c_long = libc::SYS_getsid;
    let (is_held, mut tell) = io::pipe().unwrap();
    let calls = [&FUTEXES[..], &PAUSES, &[libc::SYS_exit_group, ENOUGH]].concat();
    let (mut supervisor, caller) = Supervisor::of_fork(&calls, || {
        block_on(async {
            let mut future = start();
            read_line(is_held);
            for _ in 0..10 {
                assert!(is_pending(&mut future).await);
                // The runtime looks at its descriptors meanwhile.
                yield_now().await;
            }
            rustix::process::getsid(None).unwrap();
            assert_eq!(future.await.unwrap_err().raw_os_error(), Some(libc::ENOENT));
        });
        assert_no_children();
    });
    let mut exit = None;
    loop {
        let call = supervisor.next_call().unwrap();
        if (call.number, call.arguments[0]) == (libc::SYS_exit_group, 127) {
            exit = Some(call);
            writeln!(tell).unwrap();
            continue;
        }
        supervisor.allow(&call);
        if call.caller == caller {
            assert!(!is_timed_sleep(&call), "it sleeps in call {}", call.number);
            if [ENOUGH, libc::SYS_exit_group].contains(&call.number) {
                break;
            }
        }
    }
    supervisor.allow(&exit.unwrap());
    supervisor.allow_the_rest();
    assert_eq!(exit_status(caller), 0);
}

#[apply(on_every_front)]
fn no_poll_sleeps_for_a_failed_child_that_is_slow_to_exit(front: Front) {
    require_real_kernel("seccomp");
    for way in WAYS {
        // A supervisor leaves a thread behind, so each has a process to itself.
        let apart = |check: &dyn Fn()| assert_eq!(exit_status(in_fork(check)), 0);
        apart(&|| no_poll_sleeps(|| front.spawn_async(way(&mut Command::new("/missing")))));
        if front != Front::Blocking {
            apart(&|| no_poll_sleeps(|| front.output(way(&mut Command::new("/missing")))));
        }
    }
}
