//! A child with less privilege than the caller must not open a way to the caller's memory.
//!
//! The child is held at each of its system calls up to exec. At each, an *onlooker*, a second
//! process of the test's that cannot read the caller's memory, tries to read the child's.

use std::panic::{AssertUnwindSafe, catch_unwind};

use super::*;

const NONE: CapabilitySet = CapabilitySet::empty();
const ONE: CapabilitySet = CapabilitySet::NET_BIND_SERVICE;

/// The caller says that it is done by closing this descriptor, which cannot exist.
pub const DONE: RawFd = -101;

/// Whether a fork that has called `become_onlooker` can read the memory of `pid`, a fork as well.
pub fn can_read(pid: Pid, become_onlooker: fn()) -> bool {
    static KNOWN: u8 = 1;
    let onlooker = in_fork(|| {
        become_onlooker();
        let mut byte = 0_u8;
        let [local, remote] =
            [&raw mut byte, (&raw const KNOWN).cast_mut()].map(|it| libc::iovec {
                iov_base: it.cast(),
                iov_len: 1,
            });
        // SAFETY: the call writes one byte, to `byte`.
        let read = unsafe { libc::process_vm_readv(pid.as_raw_pid(), &local, 1, &remote, 1, 0) };
        let opens = File::open(sandbox::proc().join(format!("{pid}/mem"))).is_ok();
        // SAFETY: this ends the process.
        unsafe { libc::_exit((read == 1 || opens).into()) };
    });
    [false, true][exit_status(onlooker) as usize]
}

/// The numbers of the child's calls before which the onlooker could read its memory, and whether
/// it could read the caller's at the end.
fn exposure(
    front: Front,
    asked: Asked<'_>,
    caller: fn(),
    onlooker: fn(),
) -> (Vec<libc::c_long>, bool) {
    let (mut supervisor, fork) = Supervisor::of_fork(&[], || {
        let failed = catch_unwind(AssertUnwindSafe(|| {
            caller();
            let before = dumpable();
            assert!(front.run(asked, &[TRUE]).unwrap().success());
            assert_eq!(dumpable(), before);
        }));
        close(DONE);
        // SAFETY: this ends the process.
        unsafe { libc::_exit(failed.is_err().into()) };
    });
    let (mut exposed, mut has_executed) = (Vec::new(), false);
    loop {
        let Some(call) = supervisor.next_call() else {
            continue;
        };
        if call.number == libc::SYS_close && call.arguments[0] as RawFd == DONE {
            let reads_caller = can_read(fork, onlooker);
            supervisor.allow(&call);
            assert!(exit_status(fork) == 0 && has_executed);
            return (exposed, reads_caller);
        }
        // Without `clone3`, the child makes a hundred of these in a row.
        let is_repeat = call.number == libc::SYS_rt_sigaction && call.arguments[0] > 1;
        if call.caller != fork && !has_executed && !is_repeat && can_read(call.caller, onlooker) {
            exposed.push(call.number);
        }
        has_executed |= call.number == libc::SYS_execve;
        supervisor.allow(&call);
    }
}

fn assert_stays_closed(asked: Asked<'_>, caller: fn(), onlooker: fn()) {
    require_root();
    let fronts = [Front::Core, Front::Spawner, Front::Start, Front::Fork];
    let mut exposed = Vec::new();
    for front in asked.fronts().filter(|it| fronts.contains(it)) {
        exposed.push((front, exposure(front, asked, caller, onlooker)));
    }
    exposed.retain(|it| it.1 != (vec![], false));
    assert_eq!(exposed, [], "{asked:?}");
}

fn root() {}

fn non_dumpable_root() {
    set_dumpable(false);
}

fn root_without_capabilities() {
    set_capabilities(NONE);
}

fn user_with_a_capability() {
    drop_root_but_keep(ONE);
}

#[apply(isolated)]
fn an_onlooker_does_read_a_child_that_gives_up_its_capabilities_by_itself() {
    require_root();
    if may_have_yama() {
        leave_to_other_platforms("a sign that siblings may trace each other");
    }
    let asked = asked!(closure: || {
        set_capabilities(NONE);
        Ok(())
    });
    let exposed = exposure(Front::Core, asked, root, root_without_capabilities);
    assert_eq!(exposed, (vec![libc::SYS_execve], false));
}

#[apply(isolated)]
fn root_drops_capabilities() {
    for caller in [root, non_dumpable_root] {
        assert_stays_closed(
            asked!(capabilities: NONE),
            caller,
            root_without_capabilities,
        );
        assert_stays_closed(asked!(capabilities: NONE, uid: NOBODY), caller, drop_root);
    }
}

#[apply(isolated)]
fn a_user_drops_capabilities() {
    assert_stays_closed(
        asked!(capabilities: NONE),
        user_with_a_capability,
        drop_root,
    );
}

pub fn non_dumpable_user() {
    drop_root();
    set_dumpable(false);
}

const USER_AND_PID: Namespaces = Namespaces::USER.union(Namespaces::PID);

#[apply(isolated)]
fn a_non_dumpable_caller_makes_a_user_namespace() {
    require_namespaces();
    for asked in [Namespaces::USER, USER_AND_PID].map(|it| asked!(namespaces: it)) {
        assert_stays_closed(asked, non_dumpable_root, root_without_capabilities);
        assert_stays_closed(asked, non_dumpable_user, drop_root);
    }
}

#[apply(isolated)]
fn a_caller_with_capabilities_makes_a_user_namespace() {
    require_namespaces();
    let asked = asked!(namespaces: Namespaces::USER);
    assert_stays_closed(asked, root, root_without_capabilities);
    assert_stays_closed(asked, user_with_a_capability, drop_root);
}

#[apply(isolated)]
fn a_copy_that_is_born_in_a_user_namespace_is_hidden_at_once() {
    require_root();
    require_namespaces();
    let asked = asked!(namespaces: USER_AND_PID);
    let exposed = exposure(Front::Core, asked, root, root_without_capabilities);
    // It closes the error pipe's other end, and then clears the mark.
    assert_eq!(exposed, (vec![libc::SYS_close, libc::SYS_prctl], false));
}

#[apply(isolated)]
fn root_maps_ids() {
    require_id_maps();
    let asked = asked!(namespaces: Namespaces::USER, map_ids: (0, 0));
    for caller in [non_dumpable_root, root] {
        assert_stays_closed(asked, caller, root_without_capabilities);
    }
}

#[apply(isolated)]
fn root_joins_a_user_namespace_of_its_own() {
    let joined = make_namespaces(Namespaces::USER);
    for caller in [root, non_dumpable_root] {
        assert_stays_closed(asked!(; joined: &joined), caller, root_without_capabilities);
    }
}

#[apply(isolated)]
fn root_joins_the_user_namespace_of_another() {
    require_root();
    require_namespaces();
    let mut owner = cat();
    // SAFETY: the closure makes one system call, after the change of ids.
    let owner = unsafe {
        owner
            .uid(NOBODY)
            .pre_exec(|| Ok(_ = ok(libc::unshare(libc::CLONE_NEWUSER))))
    };
    let mut owner = owner.spawn().unwrap();
    let joined = [File::open(sandbox::proc().join(format!("{}/ns/user", owner.id()))).unwrap()];
    owner.wait().unwrap();
    for caller in [root, non_dumpable_root] {
        assert_stays_closed(asked!(; joined: &joined), caller, drop_root);
    }
}

#[apply(isolated)]
fn a_weaker_child_of_a_dumpable_caller_has_a_copy() {
    require_root();
    let joined = make_namespaces(Namespaces::USER);
    for asked in [
        asked!(namespaces: Namespaces::USER),
        asked!(; joined: &joined),
    ] {
        on_fronts(sharing_fronts(), |front| {
            assert!(!shares_memory(front, asked))
        });
    }
}

/// The onlooker can read the caller only because it stands outside. It stands in for one that is inside.
#[apply(isolated)]
fn a_child_in_a_joined_pid_namespace_is_hidden_from_its_first_instant() {
    static NAMESPACE: std::sync::Mutex<Option<PidNamespace>> = std::sync::Mutex::new(None);
    require_sight_of_pid_namespaces();
    *NAMESPACE.lock().unwrap() = Some(PidNamespace::new());
    fn join() {
        NAMESPACE.lock().unwrap().as_ref().unwrap().join();
        drop_root();
    }
    let is_readable_from_outside = !may_have_yama();
    for front in [Front::Core, Front::Spawner, Front::Start, Front::Fork] {
        let (exposed, reads_caller) = exposure(front, Asked::default(), join, drop_root);
        assert_eq!(exposed, [], "{front:?}");
        assert!(reads_caller || !is_readable_from_outside);
    }
    NAMESPACE.lock().unwrap().take();
}

#[apply(isolated)]
fn only_a_dumpable_caller_copies_for_a_joined_pid_namespace() {
    require_sight_of_pid_namespaces();
    let namespace = PidNamespace::new();
    for (is_dumpable, has_proc) in [(true, true), (false, true), (true, false)] {
        apart(|| {
            assert!(shares_memory(Front::Core, Asked::default()));
            if !has_proc && has_pidfds() {
                sandbox::hide_proc();
            }
            namespace.join();
            set_dumpable(is_dumpable);
            assert_eq!(shares_memory(Front::Core, Asked::default()), !is_dumpable);
            assert_eq!(dumpable(), i32::from(is_dumpable));
        });
    }
}

#[apply(isolated)]
fn many_threads_that_have_joined_a_pid_namespace_leave_the_mark_as_it_was() {
    require_sight_of_pid_namespaces();
    let namespace = PidNamespace::new();
    let is_hidden = || match dumpable() {
        0 => Ok(()),
        _ => Err(Errno::DOM),
    };
    let join_and_spawn = || {
        namespace.join();
        for _ in 0..runner::rounds() / 20 {
            assert!(
                Front::Core
                    .run(asked!(closure: is_hidden), &[TRUE])
                    .unwrap()
                    .success()
            );
        }
    };
    // The first process is our own child, so memory may be shared here.
    thread::scope(|scope| (0..8).for_each(|_| drop(scope.spawn(join_and_spawn))));
    assert_eq!(dumpable(), 1);
}
