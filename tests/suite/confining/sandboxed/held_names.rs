//! A protected place in a writable directory keeps its name on the host.

use std::os::unix::fs::symlink;

use rustix::mount::{MountFlags, mount};

use super::meddler::{CREATED, DONE, assert_stopped, hand_over, meddle};
use super::*;

const HOOK: &str = "project/.git/hooks/pre-commit";
const OBJECTS: &str = "project/.git/objects";

/// Shows `project` at `/w`, and protects its hooks.
fn with_protected_hooks() -> Sandbox {
    hand_over("project");
    furnished()
        .writable("project", "/w")
        .read_only("project/.git/hooks", "/w/.git/hooks")
}

/// The same, where the host has a mount at `OBJECTS`. It needs root.
fn with_a_mount_beside_the_hooks() -> Sandbox {
    require_sandboxes();
    sandbox::private_mounts();
    write_file(HOOK, "trusted", 0o755);
    fs::create_dir(OBJECTS).unwrap();
    mount("none", OBJECTS, "tmpfs", MountFlags::empty(), None).unwrap();
    with_protected_hooks()
}

#[track_caller]
fn assert_held(sandbox: &Sandbox, paths: &[&str]) {
    for action in ["rename", "remove", "replace"] {
        assert_stopped(sandbox, action, paths, Errno::BUSY);
    }
}

#[track_caller]
fn assert_hook_is_intact(sandbox: &Sandbox) {
    let hook = ["/w/.git/hooks/pre-commit"];
    assert_stopped(sandbox, "write", &hook, Errno::ROFS);
    assert_eq!(fs::read(HOOK).unwrap(), b"trusted");
}

#[apply(as_each_user)]
fn the_directories_on_the_way_cannot_be_renamed_or_removed() {
    write_file(HOOK, "trusted", 0o755);
    let sandbox = with_protected_hooks();
    assert_held(&sandbox, &["/w/.git/hooks", "/w/.git"]);
    assert_hook_is_intact(&sandbox);
}

#[apply(as_each_user)]
fn the_way_to_each_kind_of_mount_is_held() {
    require_sandboxes();
    write_file("file", "", 0o644);
    make_shared("directory");
    let kinds: [fn(Sandbox, &str) -> Sandbox; 7] = [
        |it, place| it.read_only("file", place),
        |it, place| it.read_only("directory", place),
        |it, place| it.writable("directory", place),
        |it, place| it.device("/dev/null", place),
        |it, place| it.tmpfs(place, 1),
        |it, place| it.proc(place),
        |it, place| it.dev(place),
    ];
    for (index, add) in kinds.into_iter().enumerate() {
        println!("kind {index}");
        let project = format!("project{index}");
        fs::create_dir_all(format!("{project}/found")).unwrap();
        hand_over(&project);
        let sandbox = add(system().writable(&project, "/w"), "/w/found/made/place");
        assert_held(
            &sandbox,
            &["/w/found/made/place", "/w/found/made", "/w/found"],
        );
        assert!(fs::exists(format!("{project}/found/made/place")).unwrap());
    }
}

#[apply(as_each_user)]
fn files_beside_the_way_can_be_changed_and_moved_across_it() {
    write_file(HOOK, "trusted", 0o755);
    for action in ["write", "chmod", "rename", "remove", "replace"] {
        write_file(&format!("project/{action}"), "", 0o644);
        write_file(&format!("project/.git/{action}"), "", 0o644);
        let paths = [format!("/w/{action}"), format!("/w/.git/{action}")];
        let results = meddle(&with_protected_hooks(), action, &paths);
        assert_eq!(results, [DONE; 2], "{action}");
    }
    assert_eq!(fs::read("project/.git/write").unwrap(), b"more");
    let sandbox = with_protected_hooks();
    assert_eq!(meddle(&sandbox, "move-in-and-out", &["/w/.git"]), [DONE]);
    for path in ["project/moved", "project/.git/linked"] {
        assert_eq!(fs::read(path).unwrap(), b"travelled");
    }
    assert_held(&sandbox, &["/w/.git"]);
}

#[apply(as_each_user)]
fn a_link_at_the_place_is_held_with_the_way_to_its_target() {
    write_file("project/tools/hooks/pre-commit", "trusted", 0o755);
    fs::create_dir("project/.git").unwrap();
    symlink("../tools/hooks", "project/.git/hooks").unwrap();
    let sandbox = with_protected_hooks();
    assert_held(
        &sandbox,
        &["/w/.git/hooks", "/w/.git", "/w/tools/hooks", "/w/tools"],
    );
    assert_hook_is_intact(&sandbox);
}

#[apply(as_each_user)]
fn links_in_the_middle_of_the_way_are_held() {
    write_file("project/store/git/hooks/pre-commit", "trusted", 0o755);
    fs::create_dir("project/detour").unwrap();
    symlink("detour/../current/git", "project/.git").unwrap();
    symlink("store", "project/current").unwrap();
    let sandbox = with_protected_hooks();
    let way = [
        "/w/.git",
        "/w/detour",
        "/w/current",
        "/w/store/git",
        "/w/store",
    ];
    assert_held(&sandbox, &way);
    assert_hook_is_intact(&sandbox);
}

#[apply(as_each_user)]
fn a_way_that_enters_by_a_link_from_outside_is_held() {
    write_file(HOOK, "trusted", 0o755);
    hand_over("project");
    let sandbox = system()
        .writable("project", "/w")
        .symlink("/w/.git", "/git")
        .read_only("project/.git/hooks", "/git/hooks");
    assert_held(&sandbox, &["/w/.git"]);
    assert_hook_is_intact(&sandbox);
}

#[apply(as_each_user)]
fn a_link_that_leads_out_of_the_writable_directory_is_held() {
    write_file("hooks/pre-commit", "trusted", 0o755);
    fs::create_dir_all("project/.git").unwrap();
    symlink("../../hooks", "project/.git/hooks").unwrap();
    hand_over("hooks");
    hand_over("project");
    let sandbox = furnished()
        .directory("/hooks")
        .writable("project", "/w")
        .read_only("hooks", "/w/.git/hooks");
    assert_held(&sandbox, &["/w/.git/hooks", "/w/.git"]);
    assert_stopped(&sandbox, "rename-after-unshare", &["/w/.git"], Errno::PERM);
    assert_hook_is_intact(&sandbox);
}

#[apply(prepared_by_root)]
fn a_directory_with_a_mount_of_the_hosts_below_it_is_held(become_caller: fn()) {
    let sandbox = with_a_mount_beside_the_hooks();
    become_caller();
    assert_held(&sandbox, &["/w/.git"]);
    assert_eq!(meddle(&sandbox, "create", &["/w/.git/objects"]), [DONE]);
    assert_eq!(entries_of(OBJECTS), [CREATED]);
    assert_hook_is_intact(&sandbox);
}

#[apply(as_each_user)]
fn a_mount_namespace_of_its_own_frees_no_name() {
    write_file(HOOK, "trusted", 0o755);
    let sandbox = with_protected_hooks();
    for action in ["rename-after-unshare", "rename-after-clone"] {
        for path in ["/w/.git/hooks", "/w/.git"] {
            assert_stopped(&sandbox, action, &[path], Errno::PERM);
        }
    }
    assert_hook_is_intact(&sandbox);
}

/// This also shows that the meddler's steps are sound, where nothing stops them.
#[apply(as_each_user)]
fn a_sandbox_that_holds_no_name_allows_user_namespaces() {
    for action in ["rename-after-unshare", "rename-after-clone"] {
        write_file(&format!("project/{action}"), "", 0o644);
        hand_over("project");
        let sandbox = furnished()
            .writable("project", "/w")
            .directory("/w/made")
            .read_only("project", "/tmp/in/memory");
        assert_eq!(meddle(&sandbox, action, &[format!("/w/{action}")]), [DONE]);
        assert!(fs::exists(format!("project/{action}.other")).unwrap());
    }
}

#[apply(prepared_by_root)]
fn the_way_to_many_places_is_held_once(become_caller: fn()) {
    let mut sandbox = with_a_mount_beside_the_hooks();
    for number in 0..400 {
        sandbox = sandbox.read_only(HOOK, format!("/w/.git/{number}"));
    }
    become_caller();
    assert_held(&sandbox, &["/w/.git", "/w/.git/399"]);
}
