//! A confined child, which must never run with less confinement than was asked.

use super::*;
use crate::support::confinement::*;

const RULESET: RawFd = 71;
const JOINED: RawFd = 72;
const KEPT: CapabilitySet = CapabilitySet::NET_BIND_SERVICE;
const MADE: Namespaces = Namespaces::PID.union(Namespaces::MOUNT);

fn set_up_for_root() {
    require_root();
    require_namespaces();
    install(telling_ruleset(), RULESET, true);
    // The child joins the namespace that this process leaves.
    install(
        File::open(sandbox::proc().join("self/ns/uts")).unwrap(),
        JOINED,
        true,
    );
    // SAFETY: no memory is passed.
    ok(unsafe { libc::unshare(libc::CLONE_NEWUTS) });
    warm_up();
}

fn set_up_for_maps() {
    require_id_maps();
    install(telling_ruleset(), RULESET, true);
    warm_up();
}

/// Spawns the probe with `attr` and the restrictions.
fn confine(probe: &Probe, attr: SpawnAttr<'_>) -> io::Result<()> {
    let (filter, argv) = (telling_filter(), [&probe.argv()[..], &[ASK]].concat());
    let attr = attr
        .capabilities(KEPT)
        .landlock(borrow(RULESET))
        .seccomp(&filter);
    // SAFETY: the closure does nothing.
    let attr = unsafe { attr.pre_exec_vfork(&|| Ok(())) };
    Ok(spawn(Probe::program(), &ACTIONS, &attr, &argv, &[]).map(reap)?)
}

/// Expects the restrictions, and other namespaces of the kinds `MADE` and `further`.
fn check_confined(probe: &Probe, further: Namespaces) -> Seen {
    let seen = probe.peek().unwrap();
    check(probe);
    assert_eq!(
        seen.namespaces_apart_from(&Seen::with_confinement()),
        MADE | further
    );
    assert_eq!((&seen["landlocked"], &seen["filtered"]), ("true", "true"));
    assert_eq!(
        [seen.capabilities("CapEff"), seen.capabilities("CapPrm")],
        [KEPT; 2]
    );
    seen
}

fn check_mapped(probe: &Probe) {
    let seen = check_confined(probe, Namespaces::USER);
    assert_eq!((&seen["uids"], &seen["gids"]), ("7 7 7", "8 8 8"));
}

fn borrow(fd: RawFd) -> BorrowedFd<'static> {
    // SAFETY: the set-up has opened it for good.
    unsafe { BorrowedFd::borrow_raw(fd) }
}

scenarios! {
    None, |probe| drop(check_confined(probe, Namespaces::UTS));
    with_a_join after set_up_for_root: Some(1), |probe, _| {
        confine(probe, attr().namespaces(MADE).join_namespace(borrow(JOINED)))
    };
}

scenarios! {
    None, check_mapped;
    with_a_user_namespace after set_up_for_maps: Some(1), |probe, _| {
        confine(probe, attr().namespaces(MADE | Namespaces::USER).map_ids(7, 8))
    };
}
