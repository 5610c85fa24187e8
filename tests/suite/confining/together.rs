//! All the options at once.

use super::capabilities::assert_has_exactly;
use super::*;

const KEPT: CapabilitySet = CapabilitySet::NET_BIND_SERVICE;

/// Adds the restrictions to `asked`, and expects them beside what `check` expects.
fn restrict(asked: Asked<'_>, check: impl Fn(&Seen)) {
    let (ruleset, filter) = (telling_ruleset(), telling_filter());
    let asked = Asked {
        capabilities: Some(KEPT),
        landlock: Some(&ruleset),
        seccomp: Some(&filter),
        closure: Some(|| rustix::process::setpriority_process(None, 19)),
        close_other_fds: true,
        ..asked
    };
    confine(asked, |seen| {
        assert_has_exactly(seen, KEPT);
        assert_eq!((&seen["landlocked"], &seen["filtered"]), ("true", "true"));
        assert_eq!((seen.number("nice"), seen.fds()), (19, vec![0, 1, 2]));
        check(seen);
    });
    on_fronts(asked.fronts().filter(|&it| it != Front::Exec), |front| {
        let failure = front.run(asked, &[MISSING]).unwrap_err();
        failure.assert_is(Step::Exec, Errno::NOENT);
    });
}

#[apply(as_each_user)]
fn in_new_namespaces() {
    require_id_maps();
    let caller = Seen::with_confinement();
    for kinds in [Namespaces::all(), Namespaces::all() - Namespaces::PID] {
        restrict(asked!(namespaces: kinds, map_ids: (7, 8)), |seen| {
            assert_eq!(seen.namespaces_apart_from(&caller), kinds);
            assert_eq!((&seen["uids"], &seen["gids"]), ("7 7 7", "8 8 8"));
        });
    }
}

#[apply(as_each_user)]
fn in_joined_namespaces() {
    let (caller, kinds) = (
        Seen::with_confinement(),
        Namespaces::all() - Namespaces::PID,
    );
    restrict(asked!(; joined: &make_namespaces(kinds)), |seen| {
        assert_eq!(seen.namespaces_apart_from(&caller), kinds);
    });
}

#[apply(isolated)]
fn as_another_user() {
    require_root();
    let (caller, joined) = (Seen::with_confinement(), make_namespaces(Namespaces::NET));
    let made = Namespaces::PID | Namespaces::MOUNT;
    restrict(
        asked!(namespaces: made, uid: NOBODY; joined: &joined),
        |seen| {
            assert_eq!(seen.namespaces_apart_from(&caller), made | Namespaces::NET);
            assert_eq!(&seen["uids"], "1234 1234 1234");
        },
    );
}

#[cfg(feature = "tokio")]
#[apply(as_each_user)]
fn through_the_methods_of_the_async_command() {
    require_id_maps();
    if !has_pidfds() {
        leave_to_other_platforms("pidfds, which a death signal in a pid namespace needs");
    }
    let (probe, caller) = (Probe::new(), Seen::with_confinement());
    let mut command = rawspawn::tokio::Command::from(Asked::default().command(&arguments(&probe)));
    command
        .namespaces(Namespaces::all())
        .map_ids(7, 8)
        .capabilities(KEPT);
    command
        .landlock(telling_ruleset())
        .seccomp(&telling_filter());
    command.process_death_signal(Signal::KILL);
    // SAFETY: the closure makes one system call.
    unsafe { command.pre_exec_vfork(|| Ok(rustix::process::setpriority_process(None, 19)?)) };
    // A command keeps its options for the next spawn.
    for _ in 0..2 {
        assert!(
            crate::asynchronous::block_on(async { command.status().await })
                .unwrap()
                .success()
        );
        let seen = probe.seen();
        assert_has_exactly(&seen, KEPT);
        assert_eq!(seen.namespaces_apart_from(&caller), Namespaces::all());
        let facts = ["uids", "landlocked", "filtered", "death_signal", "nice"].map(|it| &seen[it]);
        assert_eq!(facts, ["7 7 7", "true", "true", "9", "19"]);
    }
}
