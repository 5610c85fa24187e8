//! A source means what it means to the caller.

use std::env::set_current_dir;
use std::os::unix::fs::symlink;

use rustix::fs::{MemfdFlags, memfd_create};
use rustix::mount::{MountFlags, mount};

use super::surroundings::command_fronts;
use super::*;

fn path_of(descriptor: &impl AsRawFd) -> String {
    format!("/proc/self/fd/{}", descriptor.as_raw_fd())
}

#[apply(as_each_user)]
fn the_working_directory_in_proc_is_the_callers() {
    let base = system();
    write_file("work/inner/file", "", 0o644);
    make_shared("work");
    symlink("/proc/self/cwd", "link").unwrap();
    let link = std::path::absolute("link").unwrap();
    set_current_dir("work").unwrap();
    for (source, listed) in [
        ("/proc/self/cwd", "inner"),
        ("/proc/thread-self/cwd", "inner"),
        ("/proc/self/cwd/inner", "file"),
        ("/proc/self/cwd/../work", "inner"),
        (link.to_str().unwrap(), "inner"),
    ] {
        let sandbox = base.clone().writable(source, "/w");
        assert_eq!(ask(&sandbox, "ls -A /w"), listed, "{source}");
    }
    let sandbox = base.writable("/proc/self/cwd", "/w");
    on_fronts(command_fronts(), |front| {
        let command = inside(&sandbox, "[ -d /w/inner ] && echo kept >/w/new");
        assert!(front.run_command(command).unwrap().success());
        assert_eq!(fs::read("new").unwrap(), b"kept\n");
        fs::remove_file("new").unwrap();
    });
}

#[apply(as_each_user)]
fn a_source_is_resolved_at_each_spawn() {
    let mut command = inside(&system().read_only("/proc/self/cwd", "/w"), "ls -A /w");
    let here = std::env::current_dir().unwrap();
    for name in ["first", "second"] {
        let directory = here.join(name);
        write_file(directory.join(name).to_str().unwrap(), "", 0o644);
        set_current_dir(directory).unwrap();
        assert_eq!(printed(command.run(DEFAULTS).unwrap()), name);
    }
}

#[apply(as_each_user)]
fn a_descriptor_is_the_callers_and_not_the_programs() {
    let base = system();
    write_file("directory/file", "named", 0o644);
    write_file("other", "passed", 0o644);
    install(File::open("directory/file").unwrap(), 7, true);
    install(File::open("directory").unwrap(), 8, false);
    // A bare devtmpfs has no `/dev/fd`.
    symlink("/proc/self/fd", "fd").unwrap();
    for table in ["/proc/self/fd", "fd", "/dev/fd"] {
        if !fs::exists(table).unwrap() {
            continue;
        }
        let sandbox = base
            .clone()
            .read_only(format!("{table}/7"), "/file")
            .read_only(format!("{table}/8"), "/directory")
            .read_only(format!("{table}/8/file"), "/below");
        let mut command = inside(&sandbox, "cat /file /directory/file /below - <&7");
        command.fd(7, File::open("other").unwrap());
        let said = printed(command.run(DEFAULTS).unwrap());
        assert_eq!(said, "namednamednamedpassed", "{table}");
    }
}

#[apply(as_each_user)]
fn the_callers_own_program_can_be_shown_and_run() {
    let sandbox = system().read_only("/proc/self/exe", "/caller");
    let mut command = confined(Command::new("/caller"), &sandbox);
    let done = command.arg("--capitals").run(DEFAULTS.input(b"same\n"));
    assert_eq!(printed(done.unwrap()), "SAME");
}

#[apply(as_each_user)]
fn a_source_without_a_path_is_named() {
    let base = system();
    let [deleted, imitated] = ["deleted", "imitated"].map(new_file);
    fs::remove_file("deleted").unwrap();
    fs::remove_file("imitated").unwrap();
    // This is what the link in `/proc` reads.
    write_file("imitated (deleted)", "never named", 0o644);
    let memory = memfd_create("memory", MemfdFlags::CLOEXEC).unwrap();
    let (pipe, _writer) = io::pipe().unwrap();
    for source in [
        path_of(&deleted),
        path_of(&imitated),
        path_of(&memory),
        path_of(&pipe),
    ] {
        let sandbox = base.clone().read_only(&source, "/file");
        let said = inside(&sandbox, ":").spawn().unwrap_err().to_string();
        assert!(
            said.contains(&source) && said.contains("has no path"),
            "{said}"
        );
        assert_no_children();
    }
}

#[apply(prepared_by_root)]
fn what_has_since_covered_a_source_is_not_shown(become_caller: fn()) {
    let base = system();
    sandbox::private_mounts();
    write_file("covered/inner/named", "", 0o644);
    let directory = File::open("covered/inner").unwrap();
    mount("none", "covered", "tmpfs", MountFlags::empty(), None).unwrap();
    write_file("covered/inner/secret", "", 0o644);
    become_caller();
    let source = path_of(&directory);
    match inside(&base.read_only(&source, "/w"), "ls /w").run(DEFAULTS) {
        Ok(done) => assert_eq!(printed(done), "named"),
        Err(error) => assert!(error.to_string().contains(&source), "{error}"),
    }
}
