//! `join_namespace`.

use super::*;

const JOINABLE: Namespaces = Namespaces::all().difference(Namespaces::PID);

/// Expects the child to be in `joined`, and in new namespaces of the kinds `made`, and no others.
fn assert_joins(joined: &[File], made: Namespaces) {
    let caller = Seen::with_confinement();
    let names = Vec::from_iter(joined.iter().map(name_of));
    let asked = asked!(namespaces: made; joined: joined, close_other_fds: true);
    confine(asked, |seen| {
        for (kind, name) in KINDS {
            match names.iter().find(|it| it.starts_with(name)) {
                Some(joined) => assert_eq!(seen.namespace(name), joined),
                None => assert_eq!(
                    seen.namespaces_apart_from(&caller).contains(kind),
                    made.contains(kind)
                ),
            }
        }
        assert_eq!(seen.fds(), [0, 1, 2]);
    });
}

#[apply(as_each_user)]
fn each_kind_can_be_joined() {
    for kind in JOINABLE {
        assert_joins(&make_namespaces(within_reach(kind)), Namespaces::empty());
    }
}

#[apply(as_each_user)]
fn the_order_of_the_calls_does_not_matter() {
    let mut joined = make_namespaces(JOINABLE);
    assert_joins(&joined, Namespaces::empty());
    joined.reverse();
    assert_joins(&joined, Namespaces::empty());
}

#[apply(isolated)]
fn a_namespace_that_the_joined_user_namespace_does_not_own_is_joined_too() {
    require_root();
    let mut joined = make_namespaces(Namespaces::USER | Namespaces::UTS);
    joined.extend(make_namespaces(Namespaces::NET));
    assert_joins(&joined, Namespaces::empty());
}

#[apply(isolated)]
fn some_kinds_can_be_joined_and_others_made() {
    require_root();
    let joined = make_namespaces(Namespaces::NET | Namespaces::IPC);
    assert_joins(&joined, Namespaces::UTS | Namespaces::MOUNT);
    assert_joins(&joined, Namespaces::PID);
}

#[apply(isolated)]
fn the_working_directory_is_entered_inside_the_joined_mounts() {
    require_root();
    let mounts = make_namespaces(Namespaces::MOUNT).remove(0);
    let seen = probe_with(|it| it.join_namespace(mounts).current_dir("/dev"));
    assert_eq!(&seen["cwd"], "/dev");
}

#[apply(as_each_user)]
fn a_pid_namespace_is_a_clear_error() {
    require_real_kernel("namespaces");
    let joined = [own_namespace("pid")];
    assert_refused(asked!(; joined: &joined), Step::JoinNamespace, Errno::INVAL);
    assert_explained(asked!(; joined: &joined), "pid namespace");
}

/// The kernel keeps a process out of one while another shares its memory.
#[apply(isolated)]
fn a_time_namespace_is_joined_or_an_error() {
    require_root();
    require_real_kernel("namespaces");
    let make = || {
        // SAFETY: no memory is passed.
        if unsafe { libc::unshare(linux_raw_sys::general::CLONE_NEWTIME as i32) } == -1 {
            leave_to_other_platforms("time namespaces");
        }
        File::open(
            sandbox::proc().join(format!("{}/ns/time_for_children", rustix::thread::gettid())),
        )
    };
    let joined = [thread::spawn(make).join().unwrap().unwrap()];
    on_fronts(FRONTS.iter().copied(), |front| {
        let probe = Probe::new();
        match front.run(asked!(; joined: &joined), &arguments(&probe)) {
            Ok(_) => assert_eq!(probe.seen().namespace("time"), name_of(&joined[0])),
            Err(failure) => failure.assert_is(Step::JoinNamespace, Errno::INVAL),
        }
    });
}

#[apply(as_each_user)]
fn what_cannot_be_meant_is_an_error() {
    require_namespaces();
    require_kinds_or_root();
    let twice = [own_namespace("uts"), own_namespace("uts")];
    let no_namespace = [new_file("plain")];
    for asked in [
        asked!(; joined: &twice),
        asked!(; joined: &no_namespace),
        asked!(namespaces: within_reach(Namespaces::UTS); joined: &twice[..1]),
    ] {
        assert_refused(asked, Step::JoinNamespace, Errno::INVAL);
    }
}

#[apply(as_each_user)]
fn a_missing_privilege_does_not_hide_what_cannot_be_meant() {
    require_namespaces();
    for kind in ["user", "pid"] {
        let mut joined = [own_namespace(kind), own_namespace("net")];
        for _ in 0..2 {
            assert_refused(asked!(; joined: &joined), Step::JoinNamespace, Errno::INVAL);
            joined.reverse();
        }
    }
}

#[apply(as_each_user)]
fn a_kernel_that_does_not_tell_the_kind_gives_the_same_results() {
    sandbox::refuse_ioctl(NS_GET_NSTYPE);
    assert!(!tells_its_kind(&own_namespace("uts")));
    each_kind_can_be_joined();
    the_order_of_the_calls_does_not_matter();
    a_pid_namespace_is_a_clear_error();
    a_missing_privilege_does_not_hide_what_cannot_be_meant();
    let twice = [(); 2].map(|()| make_namespaces(within_reach(Namespaces::UTS)));
    let twice = Vec::from_iter(twice.into_iter().flatten());
    let no_namespace = [new_file("plain")];
    for asked in [
        asked!(; joined: &twice),
        asked!(; joined: &no_namespace),
        asked!(namespaces: Namespaces::UTS; joined: &twice[..twice.len() / 2]),
    ] {
        assert_refused(asked, Step::JoinNamespace, Errno::INVAL);
    }
}

#[apply(isolated)]
fn more_descriptors_than_the_core_holds_are_an_error() {
    require_real_kernel("namespaces");
    let joined = Vec::from_iter((0..20).map(|_| own_namespace("uts")));
    assert_eq!(
        failure(run(TRUE, &[], &asked!(; joined: &joined).attr())).1,
        Errno::INVAL
    );
}

#[apply(isolated)]
fn a_namespace_that_the_user_may_not_enter_is_an_error() {
    drop_root();
    let joined = make_namespaces(Namespaces::USER | Namespaces::NET);
    assert_refused(
        asked!(; joined: &joined[1..]),
        Step::JoinNamespace,
        Errno::PERM,
    );
}

#[apply(as_each_user)]
fn a_join_that_the_kernel_refuses_is_an_error() {
    let joined = make_namespaces(within_reach(Namespaces::NET));
    for errno in [Errno::NOSYS, Errno::PERM] {
        sandbox::refuse(&[libc::SYS_setns], errno);
        assert_refused(asked!(; joined: &joined), Step::JoinNamespace, errno);
    }
}
