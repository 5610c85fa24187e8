//! Process groups, scheduling, ids and signals.

use crate::support::*;

#[apply(isolated)]
fn default_attributes_change_nothing() {
    assert_eq!(SpawnAttr::new().flags(), SpawnFlags::empty());
    set_mask(Signal::USR1.into());
    let (seen, caller) = (probe(&[], &SpawnAttr::default()), Seen::of_self());
    for key in [
        "pgid", "sid", "policy", "priority", "uids", "gids", "blocked", "ignored",
    ] {
        assert_eq!(seen[key], caller[key], "{key}");
    }
}

#[apply(isolated)]
fn setpgroup_joins_the_group() {
    let group = Idler::new(&PLAIN.process_group(0));
    assert_eq!(
        probe(&[], &PLAIN.process_group(group.id())).number("pgid"),
        group.id()
    );
}

#[apply(isolated)]
fn setpgroup_with_zero_starts_a_group() {
    let seen = probe(&[], &PLAIN.process_group(0));
    assert_eq!(seen["pgid"], seen["pid"]);
    assert_eq!(seen["sid"], Seen::of_self()["sid"]);
}

#[apply(isolated)]
fn without_setpgroup_the_group_is_inherited() {
    let leader = in_fork(|| {
        rustix::process::setpgid(None, None).unwrap();
        assert_eq!(probe(&[], &PLAIN)["pgid"], std::process::id().to_string());
    });
    assert_eq!(exit_status(leader), 0);
}

fn scheduling(attr: SpawnAttr<'_>) -> (i32, i32) {
    let seen = probe(&[], &attr);
    (seen.number("policy"), seen.number("priority"))
}

#[apply(isolated)]
fn setschedparam_alone_keeps_the_policy() {
    become_real_time(libc::SCHED_RR, 5);
    assert_eq!(scheduling(PLAIN), (libc::SCHED_RR, 5));
    assert_eq!(scheduling(PLAIN.sched_priority(7)), (libc::SCHED_RR, 7));
}

#[apply(isolated)]
fn setscheduler_sets_the_policy_and_the_priority() {
    become_real_time(libc::SCHED_RR, 5);
    let fifo = |attr: SpawnAttr<'static>| attr.scheduler(SchedPolicy::Fifo, 3);
    assert_eq!(scheduling(fifo(PLAIN)), (libc::SCHED_FIFO, 3));
    assert_eq!(
        scheduling(fifo(PLAIN.sched_priority(9))),
        (libc::SCHED_FIFO, 3)
    );
    assert_eq!(
        scheduling(fifo(PLAIN).sched_priority(9)),
        (libc::SCHED_FIFO, 9)
    );
    assert_eq!(
        scheduling(PLAIN.scheduler(SchedPolicy::Other, 0)),
        (libc::SCHED_OTHER, 0)
    );
}

#[apply(isolated)]
fn setscheduler_takes_batch_and_idle() {
    assert_eq!(
        scheduling(PLAIN.scheduler(SchedPolicy::Batch, 0)),
        (libc::SCHED_BATCH, 0)
    );
    assert_eq!(
        scheduling(PLAIN.scheduler(SchedPolicy::Idle, 0)),
        (libc::SCHED_IDLE, 0)
    );
}

#[apply(isolated)]
fn without_resetids_the_effective_ids_are_inherited() {
    set_ids((NOBODY, 0), (NO_GROUP, 0));
    let seen = probe(&[], &PLAIN);
    assert_eq!((&seen["uids"], &seen["gids"]), ("1234 0 0", "5678 0 0"));
}

#[apply(isolated)]
fn resetids_makes_the_real_ids_effective() {
    // Ids beyond 16 bits catch the old calls of 32-bit architectures.
    set_ids((70_001, 0), (70_002, 0));
    let seen = probe(&[], &PLAIN.reset_ids());
    assert_eq!(
        (&seen["uids"], &seen["gids"]),
        ("70001 70001 70001", "70002 70002 70002")
    );
}

#[apply(isolated)]
fn set_id_bits_win_with_or_without_resetids() {
    require_root();
    if rustix::fs::statvfs(".")
        .unwrap()
        .f_flag
        .contains(rustix::fs::StatVfsMountFlags::NOSUID)
    {
        skip("needs a TMPDIR that is not mounted nosuid");
    }
    fs::copy(Probe::path(), "set-id").unwrap();
    std::os::unix::fs::chown("set-id", Some(41), Some(42)).unwrap();
    set_mode("set-id", 0o6755);
    set_ids((NOBODY, 0), (NO_GROUP, 0));
    for attr in [PLAIN, PLAIN.reset_ids()] {
        let probe = Probe::new();
        let seen = probe.finish(spawn(c"set-id", &[], &attr, &probe.argv(), &[]).unwrap());
        assert_eq!((&seen["uids"], &seen["gids"]), ("1234 41 41", "5678 42 42"));
    }
}

#[apply(isolated)]
fn setsigmask_replaces_the_mask() {
    set_mask(Signal::USR1.into());
    let blocked = |set| probe(&[], &PLAIN.signal_mask(set)).signals("blocked");
    for set in [SignalSet::empty(), set_of(&[Signal::HUP, Signal::TSTP])] {
        assert_eq!(blocked(set), set);
    }
    assert_eq!(mask(), Signal::USR1.into());
}

#[apply(isolated)]
fn setsigdef_gives_its_signals_their_default() {
    ignore(set_of(&[Signal::HUP, Signal::INT, Signal::TSTP]));
    let attr = PLAIN.default_signals(set_of(&[Signal::INT, Signal::TSTP]));
    assert_eq!(probe(&[], &attr).signals("ignored"), Signal::HUP.into());
}

#[apply(isolated)]
fn default_signals_stay_default() {
    let seen = probe(&[], &PLAIN);
    assert_eq!(
        seen.signals("ignored") | seen.signals("caught"),
        SignalSet::empty()
    );
}

#[apply(isolated)]
fn caught_signals_become_default() {
    catch(
        set_of(&[Signal::INT, Signal::TTOU]) | real_time(40),
        do_nothing,
    );
    let seen = probe(&[], &PLAIN);
    assert_eq!(
        seen.signals("ignored") | seen.signals("caught"),
        SignalSet::empty()
    );
}

#[apply(isolated)]
fn ignored_signals_stay_ignored() {
    let ignored = set_of(&[Signal::PIPE, Signal::TSTP, Signal::TTIN, Signal::TTOU]);
    ignore(ignored);
    assert_eq!(probe(&[], &PLAIN).signals("ignored"), ignored);
}

#[apply(isolated)]
fn an_ignored_sigchld_stays_ignored_unless_named() {
    let child = SignalSet::from(Signal::CHILD);
    ignore(child);
    for (attr, ignored) in [
        (PLAIN, child),
        (PLAIN.default_signals(child), SignalSet::empty()),
    ] {
        let probe = Probe::new();
        let pid = spawn(Probe::program(), &[], &attr, &probe.argv(), &[]).unwrap();
        assert_eq!(wait(pid).err(), Some(Errno::CHILD));
        assert_eq!(probe.seen().signals("ignored"), ignored);
    }
}
