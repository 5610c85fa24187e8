//! Places that are links, and very many places.

use std::os::unix::fs::symlink;

use rustix::process::getrlimit;

use super::meddler::{DONE, assert_stopped, hand_over, meddle};
use super::*;

const MANY: usize = 1500;

/// An `etc` whose `resolv.conf` leads into `run`, which no sandbox here shows.
fn make_desktop() {
    write_file("run/resolve/stub.conf", "nameserver", 0o644);
    write_file("etc/hosts", "localhost ", 0o644);
    symlink("../run/resolve/stub.conf", "etc/resolv.conf").unwrap();
    let absolute = std::path::absolute("run/resolve/stub.conf").unwrap();
    symlink(absolute, "etc/absolute.conf").unwrap();
    symlink("resolv.conf", "etc/chained.conf").unwrap();
    hand_over("etc");
    hand_over("run");
}

#[apply(as_each_user)]
fn a_file_covers_a_link_that_leads_nowhere_inside() {
    make_desktop();
    for name in ["resolv.conf", "absolute.conf", "chained.conf"] {
        let (source, place) = (format!("etc/{name}"), format!("/etc/{name}"));
        let sandbox = system().read_only("etc", "/etc").read_only(source, &place);
        let script = format!("[ ! -L {place} -a ! -e /run ] && cat /etc/hosts {place}");
        assert_eq!(ask(&sandbox, &script), "localhost nameserver", "{name}");
    }
}

#[apply(as_each_user)]
fn a_link_in_a_writable_directory_is_not_covered_as_the_program_could_make_its_target() {
    make_desktop();
    symlink("missing", "etc/dangling.conf").unwrap();
    for name in ["resolv.conf", "absolute.conf", "dangling.conf"] {
        let sandbox = system().writable("etc", "/etc");
        let sandbox = sandbox.read_only("etc/hosts", format!("/etc/{name}"));
        let error = inside(&sandbox, ":").spawn().unwrap_err();
        assert!(error.to_string().contains("symbolic link"), "{error}");
    }
}

#[apply(as_each_user)]
fn a_link_that_leads_somewhere_is_followed_and_a_directory_covers_none() {
    make_desktop();
    write_file("other", "other", 0o644);
    let etc = system().read_only("etc", "/etc");
    let followed = etc
        .clone()
        .read_only("run", "/run")
        .read_only("other", "/etc/resolv.conf");
    let script = "[ -L /etc/resolv.conf ] && cat /run/resolve/stub.conf";
    assert_eq!(ask(&followed, script), "other");
    let directory = etc.read_only("run", "/etc/resolv.conf");
    let error = inside(&directory, ":").spawn().unwrap_err();
    assert!(error.to_string().contains("symbolic link"), "{error}");
}

/// Makes `tree/0/file` and so on, each of which holds its number, and adds them to `sandbox` under `/w`.
fn with_many_files(mut sandbox: Sandbox) -> Sandbox {
    for number in 0..MANY {
        let source = format!("tree/{number}/file");
        write_file(&source, &format!("{number}\n"), 0o644);
        sandbox = sandbox.read_only(source, format!("/w/{number}/file"));
    }
    hand_over("tree");
    // The hard limit has to leave room for them.
    limit_descriptors(4096);
    limit_descriptors(1024);
    sandbox
}

#[apply(as_each_user)]
fn there_can_be_more_binds_than_the_soft_limit_on_descriptors() {
    let sandbox = with_many_files(system());
    let limit = getrlimit(Resource::Nofile);
    let script = "cat /w/*/file | sort -u | wc -l; ulimit -Sn; ulimit -Hn";
    let hard = limit.maximum.unwrap();
    assert_eq!(ask(&sandbox, script), format!("{MANY}\n1024\n{hard}"));
    assert_eq!(getrlimit(Resource::Nofile), limit);

    let mut command = inside(&sandbox, script);
    let done = command.rlimit(Resource::Nofile, 50, 60).run(DEFAULTS);
    assert_eq!(printed(done.unwrap()), format!("{MANY}\n50\n60"));
}

#[apply(as_each_user)]
fn as_many_can_be_protected_in_one_writable_directory() {
    let sandbox = with_many_files(system().writable("tree", "/w"));
    let directories = Vec::from_iter((0..MANY).map(|number| format!("/w/{number}")));
    let files = Vec::from_iter(directories.iter().map(|path| format!("{path}/file")));
    let [directories, files] =
        [&directories, &files].map(|paths| Vec::from_iter(paths.iter().map(String::as_str)));
    assert_stopped(&sandbox, "write", &files, Errno::ROFS);
    assert_stopped(&sandbox, "rename", &directories, Errno::BUSY);
    assert_eq!(meddle(&sandbox, "create", &directories), [DONE; MANY]);
    assert_eq!(entries_of("tree").len(), MANY);
}
