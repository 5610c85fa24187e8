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

/// Spawns the probe with `attr` and the restrictions, and expects it in other namespaces of `kinds`.
fn confine(probe: &Probe, attr: SpawnAttr<'_>, kinds: Namespaces) -> io::Result<Seen> {
    let (filter, argv) = (telling_filter(), [&probe.argv()[..], &[ASK]].concat());
    let attr = attr
        .capabilities(KEPT)
        .landlock(borrow(RULESET))
        .seccomp(&filter);
    // SAFETY: the closure does nothing.
    let attr = unsafe { attr.pre_exec_vfork(&|| Ok(())) };
    reap(spawn(Probe::program(), &ACTIONS, &attr, &argv, &[])?);
    let seen = probe.peek().unwrap();
    assert_eq!(seen.namespaces_apart_from(&Seen::with_confinement()), kinds);
    assert_eq!((&seen["landlocked"], &seen["filtered"]), ("true", "true"));
    assert_eq!(
        [seen.capabilities("CapEff"), seen.capabilities("CapPrm")],
        [KEPT; 2]
    );
    Ok(seen)
}

fn borrow(fd: RawFd) -> BorrowedFd<'static> {
    // SAFETY: the set-up has opened it for good.
    unsafe { BorrowedFd::borrow_raw(fd) }
}

scenarios! {
    None;
    with_a_join after set_up_for_root: Some(1), |probe, _| {
        let attr = attr().namespaces(MADE).join_namespace(borrow(JOINED));
        confine(probe, attr, MADE | Namespaces::UTS).map(drop)
    };
    with_a_user_namespace after set_up_for_maps: Some(1), |probe, _| {
        let kinds = MADE | Namespaces::USER;
        let attr = PLAIN.default_signals(Signal::HUP.into()).signal_mask(Signal::USR2.into());
        let attr = attr.setsid().scheduler(SchedPolicy::Batch, 0).namespaces(kinds).map_ids(7, 8);
        let seen = confine(probe, attr, kinds)?;
        assert_eq!((&seen["uids"], &seen["gids"]), ("7 7 7", "8 8 8"));
        Ok(())
    };
}
