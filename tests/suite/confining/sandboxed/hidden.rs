//! `hide`.

use std::os::unix::fs::{FileTypeExt, symlink};
use std::os::unix::net::UnixListener;

use super::meddler::{DONE, assert_stopped, hand_over, meddle};
use super::*;

/// Makes `project`, with something of each kind.
fn make_project() {
    write_file("project/file", "secret", 0o644);
    write_file("project/directory/file", "secret", 0o644);
    write_file("project/deep/er/file", "secret", 0o644);
    write_file("project/open", "open", 0o644);
    make_fifo("project/fifo", 0o644);
    UnixListener::bind("project/socket").unwrap();
    for (target, link) in [
        ("file", "to-file"),
        ("/w/directory", "to-directory"),
        ("to-file", "to-link"),
        ("missing", "dangling"),
        ("open/below", "through-a-file"),
        ("/dev/null", "to-null"),
    ] {
        symlink(target, format!("project/{link}")).unwrap();
    }
    hand_over("project");
}

/// Shows the project at `/w`, writable and then read-only.
fn each_way() -> [Sandbox; 2] {
    make_project();
    [
        ready().writable("project", "/w"),
        ready().read_only("project", "/w"),
    ]
}

/// All that the host has in `project`, with the time of each last change.
fn state_on_host() -> String {
    let mut look = sh("find project | sort | xargs stat -c '%N %F %i %a %s %z'");
    printed(look.run(DEFAULTS).unwrap())
}

#[track_caller]
fn assert_unchangeable(sandbox: &Sandbox, place: &str, filling: &str) {
    for action in [filling, "chmod"] {
        assert_stopped(sandbox, action, &[place], Errno::ROFS);
    }
    let script = format!("! mv {place} /w/other && ! rm -r {place} && test -e {place}");
    ask(sandbox, &script);
}

#[track_caller]
fn assert_is_empty_file(sandbox: &Sandbox, place: &str) {
    assert_eq!(
        ask(sandbox, &format!("test -f {place} && cat {place} /w/open")),
        "open"
    );
    assert_unchangeable(sandbox, place, "write");
}

#[track_caller]
fn assert_is_empty_directory(sandbox: &Sandbox, place: &str) {
    assert_eq!(
        ask(sandbox, &format!("ls -A {place}/ && cat /w/open")),
        "open"
    );
    assert_unchangeable(sandbox, place, "create");
}

/// Hides each of `names` in turn, and expects `check` to leave the host as it was.
fn hide_each(names: &[&str], check: impl Fn(&Sandbox, &str)) {
    let sandboxes = each_way();
    let before = state_on_host();
    for sandbox in sandboxes {
        for name in names {
            let place = format!("/w/{name}");
            check(&sandbox.clone().hide(&place), &place);
        }
    }
    assert_eq!(state_on_host(), before);
}

#[apply(as_each_user)]
fn a_file_is_empty_and_cannot_be_changed() {
    hide_each(&["file", "deep/er/file"], assert_is_empty_file);
}

#[apply(as_each_user)]
fn a_directory_is_empty_and_cannot_be_changed() {
    hide_each(&["directory", "deep/er"], assert_is_empty_directory);
}

#[apply(as_each_user)]
fn a_socket_or_a_fifo_becomes_an_empty_file() {
    hide_each(&["socket", "fifo"], assert_is_empty_file);
    assert!(fs::metadata("project/fifo").unwrap().file_type().is_fifo());
}

#[apply(as_each_user)]
fn a_link_to_a_file_hides_that_too() {
    hide_each(&["to-file", "to-link"], |sandbox, place| {
        assert_is_empty_file(sandbox, place);
        assert_is_empty_file(sandbox, "/w/file");
    });
}

#[apply(as_each_user)]
fn a_link_to_a_directory_hides_that_too() {
    hide_each(&["to-directory"], |sandbox, place| {
        assert_is_empty_directory(sandbox, place);
        assert_is_empty_directory(sandbox, "/w/directory");
    });
}

#[apply(as_each_user)]
fn a_link_that_leads_nowhere_is_covered_itself() {
    hide_each(&["dangling", "through-a-file"], assert_is_empty_file);
}

#[apply(as_each_user)]
fn a_link_to_a_device_is_covered_and_the_device_stays() {
    hide_each(&["to-null"], |sandbox, place| {
        assert_is_empty_file(sandbox, place);
        ask(sandbox, "test -c /dev/null && echo >/dev/null");
    });
}

#[apply(as_each_user)]
fn it_and_the_way_to_it_keep_their_names() {
    make_project();
    let places = [
        "/w/deep/er/file",
        "/w/directory",
        "/w/to-link",
        "/w/dangling",
    ];
    let sandbox = ready().writable("project", "/w");
    let sandbox = places.iter().fold(sandbox, Sandbox::hide);
    let way = ["/w/deep/er", "/w/deep", "/w/to-file", "/w/file"];
    for action in ["rename", "remove", "replace"] {
        assert_stopped(&sandbox, action, &[places, way].concat(), Errno::BUSY);
    }
    assert_stopped(&sandbox, "rename-after-unshare", &["/w/file"], Errno::PERM);
    assert_eq!(meddle(&sandbox, "create", &["/w/deep/er"]), [DONE]);
}

#[apply(as_each_user)]
fn what_does_not_exist_is_not_made() {
    let names = [
        "missing",
        "missing/below",
        "deep/er/missing",
        "open/below",
        "dangling/below",
    ];
    hide_each(&names, |sandbox, place| {
        assert_eq!(
            ask(sandbox, &format!("test ! -e {place} && cat /w/open")),
            "open"
        );
    });
    ask(&ready().hide("/missing/below"), "test ! -e /missing");
}

#[apply(as_each_user)]
fn what_does_not_exist_can_be_made_and_the_way_to_it_is_free() {
    make_project();
    let sandbox = ready().writable("project", "/w").hide("/w/deep/er/missing");
    assert_eq!(
        meddle(&sandbox, "rename-after-unshare", &["/w/open"]),
        [DONE]
    );
    ask(
        &sandbox,
        "cd /w; echo made >deep/er/missing && mv deep/er deep/est && mv deep moved",
    );
    assert_eq!(fs::read("project/moved/est/missing").unwrap(), b"made\n");
}

#[apply(as_each_user)]
fn one_in_a_read_only_part_allows_user_namespaces_and_holds_there() {
    make_project();
    write_file("scratch/file", "", 0o644);
    hand_over("scratch");
    let sandbox = ready()
        .read_only("project", "/w")
        .writable("scratch", "/scratch");
    let sandbox = sandbox.hide("/w/file").hide("/w/directory");
    assert_eq!(
        meddle(&sandbox, "rename-after-unshare", &["/scratch/file"]),
        [DONE]
    );
    let script = "unshare -Urm sh -c 'umount /w/file; umount -l /w/directory; cat /w/file /w/directory/file /w/open'; true";
    assert_eq!(ask(&sandbox, script), "open");
}

#[apply(as_each_user)]
fn hundreds_can_be_hidden_with_few_descriptors() {
    let mut sandbox = ready().writable("project", "/w");
    for number in 0..200 {
        write_file(&format!("project/{number}/file"), "secret", 0o644);
        write_file(&format!("project/{number}/directory/file"), "secret", 0o644);
        for name in ["file", "directory", "missing"] {
            sandbox = sandbox.hide(format!("/w/{number}/{name}"));
        }
    }
    hand_over("project");
    limit_descriptors(1024);
    assert_eq!(
        ask(&sandbox, "find /w -type f | wc -l; cat /w/*/file"),
        "200"
    );
    assert_stopped(&sandbox, "rename", &["/w/0", "/w/199/file"], Errno::BUSY);
}

#[apply(as_each_user)]
fn later_calls_fill_or_cover_it_and_leave_the_host_alone() {
    let sandboxes = each_way();
    let before = state_on_host();
    for sandbox in sandboxes {
        let sandbox = sandbox
            .hide("/w/directory")
            .hide("/w/deep")
            .hide("/w/file")
            .read_only("project/open", "/w/directory/new/file")
            .symlink("new/file", "/w/directory/link")
            .tmpfs("/w/directory/scratch", 4096)
            .read_only("project/open", "/w/file");
        let script =
            "cd /w/directory; touch scratch/made; ls -A . ../deep | grep -v :; cat link ../file";
        assert_eq!(ask(&sandbox, script), "link\nnew\nscratch\n\nopenopen");
        let directories = ["/w/directory", "/w/directory/new"];
        assert_stopped(&sandbox, "create", &directories, Errno::ROFS);
    }
    assert_eq!(state_on_host(), before);
}

#[apply(as_each_user)]
fn it_covers_only_what_came_before() {
    make_project();
    let early = ready().hide("/w/file").read_only("project", "/w");
    assert_eq!(ask(&early, "cat /w/file"), "secret");
    let whole = ready()
        .writable("project", "/w")
        .hide("/w/file")
        .hide("/w")
        .hide("/w");
    assert_eq!(ask(&whole, "ls -A /w"), "");
}

#[apply(as_each_user)]
fn the_root_cannot_be_hidden() {
    for place in ["/", "/tmp/.."] {
        let error = inside(&ready().hide(place), "true")
            .run(DEFAULTS)
            .unwrap_err();
        assert!(
            error.to_string().contains(&format!("hide({place:?})")),
            "{error}"
        );
    }
}
