//! `capabilities`.

use rustix::thread::configure_capability_in_ambient_set;

use super::*;

const NONE: CapabilitySet = CapabilitySet::empty();
const ONE: CapabilitySet = CapabilitySet::NET_BIND_SERVICE;
/// From both halves of the kernel's sets.
const SOME: CapabilitySet = ONE.union(CapabilitySet::CHOWN).union(CapabilitySet::SYSLOG);

#[track_caller]
pub fn assert_has_exactly(seen: &Seen, set: CapabilitySet) {
    assert_eq!(
        [seen.capabilities("CapEff"), seen.capabilities("CapPrm")],
        [set; 2]
    );
    assert!(set.contains(seen.capabilities("CapInh") | seen.capabilities("CapAmb")));
    assert!(set.contains(seen.capabilities("CapBnd")) || &seen["no_new_privs"] == "true");
}

fn assert_gives(asked: Asked<'_>, sets: &[CapabilitySet]) {
    for &set in sets {
        let capabilities = Some(set);
        confine(
            Asked {
                capabilities,
                ..asked
            },
            |seen| assert_has_exactly(seen, set),
        );
    }
}

#[apply(isolated)]
fn root_has_exactly_those_that_were_named() {
    require_root();
    assert_gives(Asked::default(), &[NONE, ONE, SOME]);
}

#[apply(isolated)]
fn they_outlast_a_change_of_user() {
    require_root();
    for set in [NONE, SOME] {
        confine(asked!(uid: NOBODY, capabilities: set), |seen| {
            assert_has_exactly(seen, set);
            assert_eq!(&seen["uids"], "1234 1234 1234");
        });
    }
}

#[apply(isolated)]
fn they_outlast_a_reset_of_the_ids() {
    require_real_kernel("ambient capabilities");
    set_ids((NOBODY, 0), (NO_GROUP, 0));
    let (probe, attr) = (Probe::new(), PLAIN.reset_ids().capabilities(SOME));
    let pid = spawn(Probe::program(), &[], &attr, &arguments(&probe), &[]);
    assert_has_exactly(&probe.finish(pid.unwrap()), SOME);
}

#[apply(as_each_user)]
fn any_id_in_a_new_user_namespace_has_exactly_those_that_were_named() {
    require_id_maps();
    assert_gives(asked!(namespaces: Namespaces::USER), &[SOME]);
    for id in [0, 1000] {
        assert_gives(
            asked!(namespaces: Namespaces::USER, map_ids: (id, id)),
            &[NONE, SOME],
        );
    }
}

#[apply(isolated)]
fn an_ordinary_user_can_ask_for_none() {
    drop_root();
    assert_gives(Asked::default(), &[NONE]);
}

#[apply(isolated)]
fn a_user_with_some_passes_on_only_those_that_were_named() {
    require_real_kernel("ambient capabilities");
    drop_root_but_keep(SOME);
    // Each program would inherit this one.
    let mut sets = rustix::thread::capabilities(None).unwrap();
    sets.inheritable = CapabilitySet::CHOWN;
    rustix::thread::set_capabilities(None, sets).unwrap();
    configure_capability_in_ambient_set(CapabilitySet::CHOWN, true).unwrap();
    for set in [NONE, ONE, SOME] {
        on_fronts(FRONTS.iter().copied(), |front| {
            assert_has_exactly(&front.probe(asked!(capabilities: set)), set);
        });
    }
}

#[apply(isolated)]
fn a_later_exec_gains_no_others() {
    require_root();
    require_real_kernel("ambient capabilities");
    fs::copy(Probe::path(), "set-uid").unwrap();
    set_mode("set-uid", 0o4755);
    let permitted = |asked: Asked<'_>| {
        let probe = Probe::new();
        let shell = [c"/bin/sh", c"-c", c"./set-uid \"$@\""];
        let argv = [&shell[..], &arguments(&probe)].concat();
        assert!(Front::Command.run(asked, &argv).unwrap().success());
        probe.seen().capabilities("CapPrm")
    };
    assert_eq!(permitted(asked!(capabilities: ONE)), ONE);
    assert!(ONE.contains(permitted(asked!(uid: NOBODY, capabilities: ONE))));
    // This user cannot shrink the bounding set.
    drop_root();
    assert_eq!(permitted(asked!(capabilities: NONE)), NONE);
    if permitted(Asked::default()) == NONE {
        skip("needs a TMPDIR with set-user-ID programs");
    }
}

#[apply(as_each_user)]
fn one_that_the_caller_lacks_is_an_error() {
    require_real_kernel("ambient capabilities");
    if is_root() {
        set_capabilities(Seen::with_confinement().capabilities("CapPrm") - ONE);
    }
    assert_refused(asked!(capabilities: ONE), Step::Capabilities, Errno::PERM);
}

#[apply(isolated)]
fn one_that_the_kernel_does_not_know_is_an_error() {
    require_root();
    require_real_kernel("ambient capabilities");
    let asked = asked!(capabilities: CapabilitySet::from_bits_retain(1 << 63));
    assert_eq!(failure(run(TRUE, &[], &asked.attr())).0, Step::Capabilities);
}

#[apply(isolated)]
fn a_call_that_the_kernel_refuses_never_leaves_the_program_with_others() {
    require_root();
    require_real_kernel("seccomp");
    let options = [
        libc::PR_CAPBSET_DROP,
        libc::PR_CAP_AMBIENT,
        libc::PR_SET_KEEPCAPS,
    ];
    for asked in [
        asked!(capabilities: ONE),
        asked!(capabilities: ONE, uid: NOBODY),
    ] {
        for option in options {
            apart(|| {
                sandbox::refuse_with_argument(libc::SYS_prctl, option as u32, Errno::PERM);
                let probe = Probe::new();
                match Front::Core.run(asked, &arguments(&probe)) {
                    Ok(_) => assert_has_exactly(&probe.seen(), ONE),
                    Err(failure) => failure.assert_is(Step::Capabilities, Errno::PERM),
                }
            });
        }
    }
    sandbox::refuse(&[libc::SYS_capset], Errno::NOSYS);
    assert_refused(asked!(capabilities: ONE), Step::Capabilities, Errno::NOSYS);
}
