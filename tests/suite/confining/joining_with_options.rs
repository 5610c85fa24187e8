//! `join_namespace`, together with the options that it affects.

use super::*;

#[apply(isolated)]
fn a_new_user_loses_roots_groups_though_the_joined_namespace_forbids_changing_them() {
    require_root();
    require_namespaces();
    let owner = Idler::new(&PLAIN.namespaces(Namespaces::USER));
    let path = |name| sandbox::proc().join(format!("{}/{name}", owner.id()));
    fs::write(path("setgroups"), "deny").unwrap();
    fs::write(path("uid_map"), format!("0 {NOBODY} 1")).unwrap();
    fs::write(path("gid_map"), "0 0 1").unwrap();
    let joined = [File::open(path("ns/user")).unwrap()];
    drop(owner);
    // SAFETY: the kernel reads one group.
    ok(unsafe { libc::setgroups(1, &0) });
    confine(asked!(; joined: &joined), |seen| {
        assert_eq!(&seen["groups"], "[0]")
    });
    confine(asked!(uid: 0; joined: &joined), |seen| {
        assert_eq!(&seen["groups"], "[]")
    });
}

#[apply(as_each_user)]
fn a_joined_user_namespace_rules_out_a_new_pid_namespace() {
    let joined = make_namespaces(Namespaces::USER);
    require_kinds_or_root();
    let asked = asked!(namespaces: Namespaces::PID; joined: &joined);
    assert_refused(asked, Step::JoinNamespace, Errno::INVAL);
    assert_explained(asked, "at odds");
}

#[apply(as_each_user)]
fn a_joined_mount_namespace_rules_out_id_maps() {
    let mounts = make_namespaces(within_reach(Namespaces::MOUNT)).pop();
    let asked = asked!(namespaces: Namespaces::USER, map_ids: (0, 0); joined: mounts.as_slice());
    assert_refused(asked, Step::JoinNamespace, Errno::INVAL);
}
