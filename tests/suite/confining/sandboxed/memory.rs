//! Which callers copy their memory for a sandbox, and that no process gains a way to it.

use super::*;

fn shares_memory_with_sandbox() -> bool {
    static WRITTEN: AtomicBool = AtomicBool::new(false);
    let mut command = inside(&system(), ":");
    let mark = || {
        WRITTEN.store(true, Relaxed);
        Ok(())
    };
    let before = dumpable();
    // SAFETY: the closure only writes an atomic.
    unsafe { command.pre_exec_vfork(mark) };
    assert!(command.status().unwrap().success());
    assert_eq!(dumpable(), before);
    WRITTEN.swap(false, Relaxed)
}

#[apply(as_each_user)]
fn only_a_dumpable_caller_that_its_own_user_cannot_trace_copies() {
    assert_eq!(shares_memory_with_sandbox(), !is_root() && !may_have_yama());
    set_dumpable(false);
    assert!(shares_memory_with_sandbox());
    let mut command = inside(&system(), ":");
    sandbox::forbid_copying_memory();
    assert!(command.status().unwrap().success());
    assert!(
        command
            .run(DEFAULTS.timeout(AGES))
            .unwrap()
            .status
            .success()
    );
}

#[apply(isolated)]
fn no_onlooker_gains_a_way_to_the_callers_memory() {
    require_root();
    let sandbox = system();
    let cases: [[fn(); 2]; 4] = [
        [|| {}, drop_root],
        [|| {}, || set_capabilities(CapabilitySet::empty())],
        [|| set_dumpable(false), drop_root],
        [hazard::non_dumpable_user, drop_root],
    ];
    for (index, [become_caller, become_onlooker]) in cases.into_iter().enumerate() {
        let (mut supervisor, caller) = Supervisor::of_fork(&[], || {
            become_caller();
            confined(Command::new("/missing"), &sandbox)
                .spawn()
                .unwrap_err();
            close(hazard::DONE);
        });
        let (mut keeper, mut looks) = (None, 0);
        loop {
            let Some(call) = supervisor.next_call() else {
                continue;
            };
            // Once the keeper runs its own program, it has none of the caller's memory.
            if call.caller != caller
                && Some(call.caller) != keeper
                && call.number != libc::SYS_rt_sigaction
            {
                assert!(
                    !hazard::can_read(call.caller, become_onlooker),
                    "case {index}, call {}",
                    call.number
                );
                looks += 1;
            }
            if call.number == libc::SYS_execveat {
                keeper = Some(call.caller);
            }
            supervisor.allow(&call);
            if call.number == libc::SYS_close && call.arguments[0] as RawFd == hazard::DONE {
                break;
            }
        }
        assert!(exit_status(caller) == 0 && looks > 50);
    }
}
