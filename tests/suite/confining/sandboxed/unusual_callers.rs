//! Callers whose signals, mounts, mask or limits are not the usual ones.

use std::os::unix::fs::{MetadataExt, chown, symlink};

use rustix::mount::{MountFlags, mount_remount};
use rustix::process::{getrlimit, setrlimit, umask};
use rustix::thread::{CpuSet, sched_getcpu, sched_setaffinity};

use super::surroundings::command_fronts;
use super::*;

#[apply(as_each_user)]
fn the_status_arrives_though_sigchld_is_ignored() {
    let sandbox = system();
    let release = fs::read_to_string("/proc/sys/kernel/osrelease").unwrap();
    let version = release.split(|it: char| !it.is_ascii_digit()).take(2);
    if version.map(|it| it.parse::<u32>().unwrap()).lt([6, 15]) {
        leave_to_other_platforms("the pidfds of Linux 6.15");
    }
    // On one CPU the program has often ended before the caller runs again.
    let mut cpus = CpuSet::new();
    cpus.set(sched_getcpu());
    sched_setaffinity(None, &cpus).unwrap();
    ignore(Signal::CHILD.into());
    for front in command_fronts() {
        for round in 0..runner::rounds() as i32 / 20 {
            // That decides whether root's child shares memory or copies it.
            set_dumpable(round % 2 == 0);
            let code = round % 100;
            let status = front.run_command(inside(&sandbox, &format!("exit {code}")));
            let status = status.unwrap_or_else(|error| panic!("{front:?}, {round}: {error}"));
            assert_eq!(status.code(), Some(code), "{front:?}");
        }
    }
    for _ in 0..runner::rounds() / 20 {
        let mut command = inside(&sandbox, "echo said; exit 3");
        let output = command.output().unwrap();
        assert_eq!(output.status.code(), Some(3));
        assert_eq!(output.stdout, b"said\n");
        assert_eq!(command.status().unwrap().code(), Some(3));
    }
}

#[apply(prepared_by_root)]
fn proc_can_be_had_whatever_the_atime_flags_of_the_hosts(become_caller: fn()) {
    let sandbox = furnished();
    sandbox::private_mounts();
    for (flags, expected) in [
        (MountFlags::NOATIME, "noatime"),
        (MountFlags::STRICTATIME, ""),
        (
            MountFlags::NOATIME | MountFlags::NODIRATIME,
            "noatime nodiratime",
        ),
        (
            MountFlags::RELATIME | MountFlags::NODIRATIME,
            "nodiratime relatime",
        ),
    ] {
        mount_remount("/proc", MountFlags::BIND | flags, "").unwrap();
        apart(|| {
            become_caller();
            let options = ask(&sandbox, "grep ' /proc ' /proc/2/mounts | cut -d' ' -f4");
            let about_atime = options.split(',').filter(|it| it.ends_with("atime"));
            assert_eq!(Vec::from_iter(about_atime).join(" "), expected);
        });
    }
}

#[apply(as_each_user)]
fn the_umask_holds_for_the_program_and_not_for_parents() {
    write_file("file", "", 0o644);
    make_shared("work");
    let sandbox = system()
        .read_only("file", "/a/b/file")
        .directory("/c/d")
        .writable("work", "/w")
        .read_only("file", "/w/made/file");
    for mask in [0o077, 0o777, 0] {
        let mask = Mode::from_raw_mode(mask);
        let usual = umask(mask);
        let said = ask(
            &sandbox,
            "stat -c %a /a /a/b /c /c/d /w/made | xargs; umask",
        );
        assert_eq!(umask(usual), mask);
        assert_eq!(said, format!("755 755 755 755 755\n{:04o}", mask.bits()));
        assert_eq!(fs::metadata("work/made").unwrap().mode() & 0o777, 0o755);
        fs::remove_dir_all("work/made").unwrap();
    }
}

#[apply(as_each_user)]
fn the_terminal_of_a_run_has_a_name_that_can_be_opened() {
    let script = "exec 3>&1; name=$(tty <&3) && stty size <$name && echo $name >$name";
    let done = inside(&furnished(), script).run(DEFAULTS.terminal(5, 6));
    assert_eq!(printed(done.unwrap()), "5 6\r\n/dev/console");
}

#[apply(isolated)]
fn a_first_spawn_at_the_limit_on_processes_would_block() {
    require_root();
    let sandbox = system();
    const AMPLE: u32 = 7;
    // The limit is met at each of the clones in turn.
    for limit in 1..=AMPLE {
        // The count is of all processes of a user, so each round has its own.
        let user = 20_000 + std::process::id() % 5000 * 8 + limit;
        apart(|| {
            // SAFETY: no memory is passed.
            unsafe {
                ok(libc::setgid(NO_GROUP));
                ok(libc::setuid(user));
            }
            set_dumpable(true);
            set_limit(Resource::Nproc, limit.into());
            match inside(&sandbox, "exit 3").spawn() {
                Ok(mut child) => {
                    assert!(limit > 2, "the caller, process 1 and the program count");
                    assert_eq!(child.wait().unwrap().code(), Some(3));
                }
                Err(error) => {
                    assert_eq!(error.kind(), io::ErrorKind::WouldBlock, "{limit}: {error}");
                    assert!(limit < AMPLE, "{error}");
                    assert_no_children();
                }
            }
        });
    }
}

#[apply(as_each_user)]
fn a_program_that_is_a_link_to_nothing_inside_is_named_with_its_target() {
    write_file("tools/real-cc", "#!/bin/sh\necho compiled", 0o755);
    fs::create_dir("alternatives").unwrap();
    symlink("/etc/alternatives/own-cc", "tools/own-cc").unwrap();
    symlink("/opt/bin/real-cc", "alternatives/own-cc").unwrap();
    let sandbox = system().read_only("tools", "/opt/bin");
    let complete = sandbox
        .clone()
        .read_only("alternatives", "/etc/alternatives");
    for program in ["/opt/bin/own-cc", "own-cc"] {
        let run = |sandbox| {
            let mut command = confined(Command::new(program), sandbox);
            command.env("PATH", "/missing:/opt/bin:/bin").run(DEFAULTS)
        };
        let said = run(&sandbox).unwrap_err().to_string();
        assert!(
            said.contains("symbolic link") && said.contains("/etc/alternatives/own-cc"),
            "{said}"
        );
        assert_eq!(printed(run(&complete).unwrap()), "compiled");
    }
}

#[apply(isolated)]
fn another_users_cgroup_is_named_to_root() {
    let (sandbox, cgroup) = (system(), Cgroup::new());
    for path in [cgroup.path.clone(), cgroup.path.join("cgroup.procs")] {
        chown(path, Some(OTHER_USER), Some(OTHER_USER)).unwrap();
    }
    let mut command = inside(&sandbox, ":");
    command.cgroup(cgroup.directory.try_clone().unwrap());
    let error = command.run(DEFAULTS).unwrap_err();
    assert!(error.to_string().contains("cgroup.procs"), "{error}");
    assert_no_children();
}

#[apply(as_each_user)]
fn a_limit_of_0_on_the_size_of_files_is_named() {
    let mut command = inside(&system(), ":");
    let usual = getrlimit(Resource::Fsize);
    set_limit(Resource::Fsize, 0);
    let result = command.spawn();
    // The test's own messages go to a file.
    setrlimit(Resource::Fsize, usual).unwrap();
    let error = result.unwrap_err();
    assert!(error.to_string().contains("RLIMIT_FSIZE"), "{error}");
    assert_no_children();
    assert!(command.status().unwrap().success());
}
