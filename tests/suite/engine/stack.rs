//! Measures the child's stack, which has no guard page. It is painted at the clone, and read when the child has gone.

use std::os::unix::fs::FileExt;

use rustix::process::kill_process;

use crate::support::*;

const PAINT: u8 = 0xa5;
const BLOCK: u64 = 32 * 1024;
const DONE: RawFd = -101;

/// The bytes of stack that a failing search uses after `actions`. If it `is_signalled`, a handler runs at its deepest calls.
fn measure(actions: &[FileAction<'_>], is_signalled: bool) -> u64 {
    let deepest = [libc::SYS_execve, libc::SYS_pselect6, libc::SYS_close];
    let calls = [&[libc::SYS_clone, libc::SYS_clone3], &deepest[..]].concat();
    let (mut supervisor, fork) = Supervisor::of_fork(&calls, || {
        let directories = Some(c"/no/such/place:/nor/this");
        let spawned = spawnp(c"missing", directories, actions, &PLAIN, &[], &[]);
        close(DONE);
        assert_eq!(failure(spawned), (Step::Exec, Errno::NOENT));
    });
    let memory = sandbox::proc().join(format!("{fork}/mem"));
    let memory = File::options().read(true).write(true).open(memory).unwrap();
    let word_at = |address| {
        let mut word = [0; 8];
        memory.read_exact_at(&mut word, address).unwrap();
        u64::from_ne_bytes(word)
    };
    let (mut stack, mut is_retry) = (0..0, false);
    loop {
        let Some(call) = supervisor.next_call() else {
            continue;
        };
        let [first, second, ..] = call.arguments;
        if call.number == libc::SYS_close && first as RawFd == DONE {
            let mut bytes = vec![0; (stack.end - stack.start) as usize];
            memory.read_exact_at(&mut bytes, stack.start).unwrap();
            supervisor.allow(&call);
            supervisor.allow_the_rest();
            assert_eq!(exit_status(fork), 0);
            return bytes.iter().skip_while(|&&byte| byte == PAINT).count() as u64;
        } else if !deepest.contains(&call.number) {
            // These are the fields `stack` and `stack_size` of `clone_args`.
            let top = match call.number {
                libc::SYS_clone3 => word_at(first + 40) + word_at(first + 48),
                _ => second,
            };
            // Without `/proc`, a clone that has no stack and must fail asks for the pid namespace.
            if top != 0 {
                stack = top.next_multiple_of(4096) - BLOCK..top;
                let paint = vec![PAINT; (stack.end - stack.start) as usize];
                memory.write_all_at(&paint, stack.start).unwrap();
            }
        } else if is_signalled && call.caller != fork {
            // A call that the signal interrupts comes again, and must then get through.
            if !is_retry {
                kill_process(call.caller, Signal::TSTP).unwrap();
            }
            is_retry = !is_retry;
        }
        supervisor.allow(&call);
    }
}

#[apply(isolated)]
fn the_deepest_path_under_a_signal_leaves_half_the_stack() {
    warm_up();
    let few = [open(9, c"/", OFlags::RDONLY), FileAction::CloseFrom(3)];
    let search = measure(&few, false);
    assert!(search > 4096, "the search's buffer was not seen");
    assert_eq!(measure(&few.repeat(500), false), search, "it grows");
    let signalled = measure(&few, true);
    assert!(signalled > search, "the signal's frame was not seen");

    sandbox::refuse(&[libc::SYS_close_range], Errno::NOSYS);
    let fallbacks = measure(&few, true);
    println!("search {search}, with a signal {signalled}, and without close_range {fallbacks}");
    assert!(signalled.max(fallbacks) < BLOCK / 2);
}
