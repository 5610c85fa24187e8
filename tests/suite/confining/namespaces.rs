//! `namespaces` and `map_ids`.

use rustix::mount::{MountFlags, MountPropagationFlags, mount, mount_change};

use super::*;

#[apply(as_each_user)]
fn the_child_gets_just_the_namespaces_that_were_named() {
    require_namespaces();
    let caller = Seen::with_confinement();
    let single = KINDS.map(|it| within_reach(it.0));
    for kinds in single
        .into_iter()
        .chain([Namespaces::empty(), Namespaces::all()])
    {
        confine(asked!(namespaces: kinds), |seen| {
            assert_eq!(seen.namespaces_apart_from(&caller), kinds);
            assert_eq!(seen.number("pid") == 1, kinds.contains(Namespaces::PID));
        });
    }
}

#[apply(isolated)]
fn an_ordinary_user_needs_a_user_namespace_for_the_others() {
    require_real_kernel("namespaces");
    drop_root();
    for (kind, _) in &KINDS[1..] {
        assert_refused(asked!(namespaces: *kind), Step::Namespaces, Errno::PERM);
    }
}

#[apply(as_each_user)]
fn a_namespace_that_the_kernel_refuses_is_an_error() {
    require_namespaces();
    sandbox::refuse_clones(libc::CLONE_NEWNET, true, Errno::PERM);
    sandbox::refuse(&[libc::SYS_unshare], Errno::PERM);
    let kinds = within_reach(Namespaces::NET | Namespaces::UTS);
    assert_refused(asked!(namespaces: kinds), Step::Namespaces, Errno::PERM);
}

#[apply(as_each_user)]
fn a_copy_of_memory_gets_the_namespaces_too() {
    require_namespaces();
    let (caller, asked) = (
        Seen::with_confinement(),
        asked!(namespaces: Namespaces::all()),
    );
    sandbox::refuse_clones(libc::CLONE_VM, true, Errno::INVAL);
    on_fronts([Front::Core, Front::Spawner, Front::Start], |front| {
        assert_eq!(
            front.probe(asked).namespaces_apart_from(&caller),
            Namespaces::all()
        );
        let failure = front.run(asked, &[MISSING]).unwrap_err();
        failure.assert_is(Step::Exec, Errno::NOENT);
    });
}

#[apply(isolated)]
fn a_pid_namespace_is_an_error_without_a_clone_of_ours() {
    let asked = asked!(namespaces: within_reach(Namespaces::PID));
    for front in [Front::Fork, Front::Exec] {
        let failure = front.run(asked, &[TRUE]).unwrap_err();
        failure.assert_is(Step::Namespaces, Errno::INVAL);
    }
}

#[apply(isolated)]
fn unknown_bits_and_maps_without_a_user_namespace_are_invalid() {
    for flag in [libc::CLONE_FILES, libc::SIGCHLD] {
        assert_invalid(asked!(namespaces: Namespaces::from_bits_retain(flag as _)));
    }
    assert_invalid(asked!(map_ids: (0, 0)));
    assert_invalid(asked!(map_ids: (0, 0), namespaces: Namespaces::UTS));
}

#[apply(isolated)]
fn mounts_never_propagate_to_the_caller() {
    sandbox::private_mounts();
    mount_change(
        "/",
        MountPropagationFlags::SHARED | MountPropagationFlags::REC,
    )
    .unwrap();
    // On a mount of its own, which a change to the root alone would miss.
    fs::create_dir("outer").unwrap();
    mount("none", "outer", "tmpfs", MountFlags::empty(), None).unwrap();
    write_file("outer/inner/covered", "", 0o644);
    let cover = || mount(c"none", c"outer/inner", c"tmpfs", MountFlags::empty(), None);
    let asked = asked!(namespaces: Namespaces::MOUNT, closure: cover);
    on_fronts(asked.fronts(), |front| {
        let argv = [c"/bin/sh", c"-c", c"[ ! -e outer/inner/covered ]"];
        assert!(front.run(asked, &argv).unwrap().success());
        assert!(fs::exists("outer/inner/covered").unwrap());
    });
}

#[apply(isolated)]
fn mounts_that_cannot_be_made_private_are_an_error() {
    sandbox::private_mounts();
    sandbox::refuse(&[libc::SYS_mount, libc::SYS_mount_setattr], Errno::ACCESS);
    assert_refused(
        asked!(namespaces: Namespaces::MOUNT),
        Step::Namespaces,
        Errno::ACCESS,
    );
}

#[apply(as_each_user)]
fn the_child_has_the_ids_that_were_mapped() {
    require_id_maps();
    let (outer_uid, outer_gid) = (geteuid().as_raw(), getegid().as_raw());
    for (uid, gid) in [(0, 0), (1000, 7), (u32::MAX - 1, 1_000_000_000)] {
        confine(
            asked!(namespaces: Namespaces::USER, map_ids: (uid, gid)),
            |seen| {
                assert_eq!(seen["uids"], format!("{uid} {uid} {uid}"));
                assert_eq!(seen["gids"], format!("{gid} {gid} {gid}"));
                assert_eq!(seen["uid_map"], format!("{uid} {outer_uid} 1"));
                assert_eq!(seen["gid_map"], format!("{gid} {outer_gid} 1"));
            },
        );
    }
}

fn mapped() -> Asked<'static> {
    asked!(namespaces: Namespaces::USER, map_ids: (0, 0))
}

#[apply(isolated)]
fn the_mapped_ids_may_be_asked_for_again() {
    drop_root();
    require_id_maps();
    let seen = probe_with(|it| it.namespaces(Namespaces::USER).map_ids(5, 6).uid(5).gid(6));
    assert_eq!(
        (&seen["uids"], &seen["gids"], dumpable()),
        ("5 5 5", "6 6 6", 1)
    );
}

#[apply(isolated)]
fn a_new_cgroup_namespace_has_its_root_in_the_childs_cgroup() {
    require_namespaces();
    let cgroup = Cgroup::new();
    on_fronts([Front::Command, Front::Start, Front::Fork], |front| {
        let probe = Probe::new();
        let mut command = asked!(namespaces: Namespaces::CGROUP).command(&arguments(&probe));
        command.cgroup(cgroup.directory.try_clone().unwrap());
        assert!(front.run_command(command).unwrap().success());
        assert_eq!(&probe.seen()["cgroup"], "0::/");
    });
}

#[apply(as_each_user)]
fn an_id_that_the_kernel_refuses_is_an_error() {
    require_id_maps();
    for ids in [(u32::MAX, 0), (0, u32::MAX)] {
        assert_refused(
            asked!(namespaces: Namespaces::USER, map_ids: ids),
            Step::MapIds,
            Errno::INVAL,
        );
    }
}

#[apply(isolated)]
fn a_non_dumpable_user_is_told_why_it_cannot_map_ids() {
    drop_root();
    require_id_maps();
    set_dumpable(false);
    assert_refused(mapped(), Step::MapIds, Errno::ACCESS);
    assert_explained(mapped(), "dumpable");
}

#[apply(isolated)]
fn ids_cannot_be_mapped_without_proc() {
    require_namespaces();
    sandbox::hide_proc();
    assert_refused(mapped(), Step::MapIds, Errno::NOENT);
}

#[apply(isolated)]
fn mounts_and_maps_are_seen_to_before_the_root_changes() {
    require_id_maps();
    // It has no /proc, and is no mount.
    sandbox::make_root("root");
    let seen = probe_with(|it| {
        let it = it.namespaces(Namespaces::USER | Namespaces::MOUNT);
        it.map_ids(5, 6).chroot("root")
    });
    assert_eq!((&seen["uids"], &seen["gids"]), ("5 5 5", "6 6 6"));
    assert_ne!(seen["root"], Seen::of_self()["root"]);
}

#[apply(as_each_user)]
fn a_timeout_ends_all_in_a_pid_namespace() {
    require_namespaces();
    make_fifo("alive", 0o666);
    make_fifo("idle", 0o666);
    let _idle = new_file("idle");
    // The orphan is in a session of its own, and holds the FIFO open.
    let script = "trap '' TERM; (setsid sh -c 'echo up; read _ <idle' >alive &); read _ <idle";
    let flags = OFlags::RDONLY | OFlags::NONBLOCK | OFlags::CLOEXEC;
    // The time doubles until the orphan got as far as that.
    for timeout in (0..).map(|doublings| Duration::from_millis(20 << doublings)) {
        let alive = File::from(rustix::fs::open("alive", flags, Mode::empty()).unwrap());
        let options = process::RunOptions::new()
            .timeout(timeout)
            .grace(Duration::ZERO);
        let done = sh(script)
            .namespaces(within_reach(Namespaces::PID))
            .run(options);
        assert!(done.unwrap().timed_out);
        // With a writer left, this would be `WouldBlock`.
        if io::read_to_string(alive).unwrap() == "up\n" {
            break;
        }
    }
}
