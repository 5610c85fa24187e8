//! An id change must leave the caller as it was.

use std::sync::mpsc;

use crate::support::*;

#[apply(isolated)]
fn no_thread_of_the_caller_changes_ids() {
    set_ids((NOBODY, 0), (NO_GROUP, 0));
    let (spawned, has_spawned) = mpsc::channel();
    let other = thread::spawn(move || has_spawned.recv().map(|()| Seen::of_self()));
    assert_eq!(&probe(&[], &PLAIN.reset_ids())["uids"], "1234 1234 1234");
    spawned.send(()).unwrap();
    for seen in [other.join().unwrap().unwrap(), Seen::of_self()] {
        assert_eq!((&seen["uids"], &seen["gids"]), ("1234 0 0", "5678 0 0"));
    }
}

#[apply(isolated)]
fn the_caller_stays_as_dumpable_as_it_was() {
    for (uids, gids) in [((0, 0), (NO_GROUP, 0)), ((NOBODY, 0), (0, 0))] {
        set_ids(uids, gids);
        for was_dumpable in [true, false] {
            set_dumpable(was_dumpable);
            probe(&[], &PLAIN.reset_ids());
            assert_eq!(
                failure(run(MISSING, &[], &PLAIN.reset_ids())),
                (Step::Exec, Errno::NOENT)
            );
            assert_eq!(dumpable(), i32::from(was_dumpable));
        }
    }
}

#[apply(isolated)]
fn a_file_system_id_counts_as_an_id() {
    require_root();
    // SAFETY: no memory is passed.
    unsafe { libc::setfsuid(NOBODY) };
    set_dumpable(true);
    assert_eq!(exit_status(run(TRUE, &[], &PLAIN.reset_ids()).unwrap()), 0);
    assert_eq!(dumpable(), 1);
}

#[apply(isolated)]
fn resetids_that_changes_nothing_copies_no_memory() {
    sandbox::forbid_copying_memory();
    assert_eq!(
        probe(&[], &PLAIN.reset_ids())["uids"],
        Seen::of_self()["uids"]
    );
    assert_eq!(dumpable(), 1);
}

#[apply(isolated)]
fn only_a_dumpable_caller_pays_for_an_id_change() {
    set_ids((NOBODY, 0), (NO_GROUP, 0));
    sandbox::forbid_copying_memory();
    set_dumpable(false);
    assert_eq!(&probe(&[], &PLAIN.reset_ids())["uids"], "1234 1234 1234");
    set_dumpable(true);
    assert_eq!(
        failure(run(TRUE, &[], &PLAIN.reset_ids())),
        (Step::Clone, Errno::NOMEM)
    );
}

#[apply(isolated)]
fn memory_is_not_shared_where_an_id_change_would_expose_it() {
    // The real setting is the whole machine's, so the library is shown a copy.
    sandbox::hide_proc();
    write_file("/proc/sys/fs/suid_dumpable", "1\n", 0o644);
    set_ids((NOBODY, 0), (NO_GROUP, 0));
    set_dumpable(false);
    sandbox::forbid_copying_memory();
    assert_eq!(
        failure(run(TRUE, &[], &PLAIN.reset_ids())),
        (Step::Clone, Errno::NOMEM)
    );
}

#[apply(isolated)]
fn scheduling_comes_before_the_ids() {
    become_real_time(libc::SCHED_FIFO, 1);
    set_limit(Resource::Rtprio, 0);
    set_ids((NOBODY, 0), (NO_GROUP, 0));
    let seen = probe(
        &[],
        &PLAIN.reset_ids().scheduler(SchedPolicy::RoundRobin, 9),
    );
    assert_eq!(
        (seen.number("priority"), &seen["uids"]),
        (9, "1234 1234 1234")
    );
}
