//! What is mounted, and where.

use std::os::unix::fs::{MetadataExt, symlink};

use rustix::mount::{MountFlags, MountPropagationFlags, mount, mount_change};

use super::*;

#[apply(as_each_user)]
fn the_root_has_only_what_was_named_and_is_read_only() {
    let expected = Vec::from_iter(system_directories().map(|directory| &directory[1..]));
    let listed = ask(&system(), "ls -A /");
    assert!(
        listed.lines().all(|name| expected.contains(&name))
            && listed.lines().count() == expected.len(),
        "{listed}"
    );
    assert_eq!(ask(&system(), "pwd -P; cd ..; pwd -P"), "/\n/");
    assert_each_fails(
        &system().directory("/made"),
        &["mkdir /new", "touch /made/new", "touch /usr/new"],
        "Read-only",
    );
}

#[apply(as_each_user)]
fn operations_are_applied_in_order_and_make_their_parents() {
    write_file("data/one", "first", 0o644);
    write_file("two", "second", 0o644);
    make_shared("work");
    let sandbox = system()
        .read_only("data", "/covered")
        .tmpfs("/covered", 1 << 20)
        .read_only("two", "/covered/deep/file")
        .read_only("data", "/a/b/data")
        .read_only("two", "/a/b/data/one")
        .symlink("a/b", "/link")
        .directory("/link/through")
        .writable("work", "/work")
        .directory("work/made");
    let script = "ls /covered /a/b | xargs; cat /covered/deep/file /link/data/one; echo kept >/work/made/file";
    assert_eq!(
        ask(&sandbox, script),
        "/a/b: data through /covered: deep\nsecondsecond"
    );
    assert_eq!(fs::read("work/made/file").unwrap(), b"kept\n");
    assert_eq!(
        fs::metadata("work/made/file")
            .map(|file| (file.uid(), file.gid()))
            .unwrap(),
        ids_inside()
    );
    assert_eq!(entries_of("."), ["data", "two", "work"]);
    assert_eq!(entries_of("data"), ["one"]);
}

fn ids_inside() -> (u32, u32) {
    match is_root() {
        true => (NOBODY, NO_GROUP),
        false => (geteuid().as_raw(), getegid().as_raw()),
    }
}

#[apply(as_each_user)]
fn a_mount_at_the_root_replaces_it() {
    let here = std::env::current_dir().unwrap();
    write_file("file", "seen", 0o666);
    let host = system().read_only("/", "/").proc("/proc");
    assert_eq!(
        ask(
            &host,
            &format!("cat {}/file; echo; echo /proc/[0-9]*", here.display())
        ),
        "seen\n/proc/1 /proc/2"
    );
    assert_each_fails(
        &host,
        &[&format!("echo >{}/file", here.display())],
        "Read-only",
    );
    let writable = system_directories()
        .fold(Sandbox::new().tmpfs("/", 1 << 20), |sandbox, path| {
            sandbox.read_only(path, path)
        });
    assert_eq!(ask(&writable, "echo new >/file; cat /file"), "new");
}

#[apply(prepared_by_root)]
fn read_only_holds_all_the_way_down(become_caller: fn()) {
    sandbox::private_mounts();
    let tmpfs = |path, flags| {
        make_shared(path);
        mount("none", path, "tmpfs", flags, None).unwrap();
    };
    tmpfs("tree", MountFlags::NOSUID | MountFlags::NOEXEC);
    tmpfs("tree/inner", MountFlags::NOATIME);
    tmpfs("tree/inner/deepest", MountFlags::NODEV);
    mount_change(
        "tree",
        MountPropagationFlags::SHARED | MountPropagationFlags::REC,
    )
    .unwrap();
    let sandbox = furnished().read_only("tree", "/tree");
    let (mut has_started, started) = io::pipe().unwrap();
    let (go, has_mounted) = io::pipe().unwrap();
    let caller = in_fork(|| {
        close(has_mounted.as_raw_fd());
        become_caller();
        assert_each_fails(
            &sandbox,
            &[
                "touch /tree/x",
                "touch /tree/inner/x",
                "touch /tree/inner/deepest/x",
            ],
            "Read-only",
        );
        let options = ask(&sandbox, "grep ' /tree' /proc/self/mounts | cut -d' ' -f4");
        assert_eq!(
            options
                .lines()
                .filter(|line| line.starts_with("ro,nosuid,nodev"))
                .count(),
            3,
            "{options}"
        );
        let mut late = inside(&sandbox, "echo; read _; touch /tree/late/x 2>&-");
        assert!(!late.stdin(go).stdout(started).status().unwrap().success());
    });
    // A mount that the host makes later would be a writable part.
    read_line(&mut has_started);
    tmpfs("tree/late", MountFlags::empty());
    drop(has_mounted);
    assert_eq!(exit_status(caller), 0);
}

#[apply(as_each_user)]
fn only_device_lets_a_device_be_opened() {
    let sandbox = system()
        .device("/dev/zero", "/device")
        .read_only("/dev/zero", "/read")
        .writable("/dev/zero", "/write");
    assert_eq!(
        ask(&sandbox, "echo >/device; head -c 3 /device | wc -c"),
        "3"
    );
    assert_each_fails(
        &sandbox,
        &["head -c 1 /read", "head -c 1 /write"],
        "Permission denied",
    );
}

#[apply(as_each_user)]
fn a_place_cannot_lead_out() {
    let here = std::env::current_dir().unwrap();
    make_shared("work");
    make_shared("outside");
    install(File::open("outside").unwrap(), 30, false);
    let links = [
        ("absolute", here.join("outside")),
        ("relative", "../outside".into()),
        ("magic", "/proc/self/fd/30".into()),
    ];
    for (name, target) in links {
        symlink(target, format!("work/{name}")).unwrap();
        let (base, place) = (
            furnished().writable("work", "/work"),
            format!("/work/{name}/new"),
        );
        for sandbox in [
            base.clone().directory(&place),
            base.clone().tmpfs(&place, 1),
            base.clone().symlink("x", &place),
            base.read_only("/dev/null", &place),
        ] {
            let error = inside(&sandbox, ":").spawn().unwrap_err().to_string();
            assert!(error.contains("symbolic link"), "{error}");
        }
    }
    assert_eq!(
        ask(&system().tmpfs("/../../outside/new", 1), "ls /outside"),
        "new"
    );
    assert!(entries_of("outside").is_empty());

    symlink("/", "work/root").unwrap();
    let hidden_root = system().writable("work", "/work").tmpfs("/work/root", 1);
    assert_eq!(
        inside(&hidden_root, ":").spawn().unwrap_err().kind(),
        io::ErrorKind::ResourceBusy
    );
}

#[apply(as_each_user)]
fn a_full_tmpfs_has_no_space() {
    let sandbox = furnished();
    assert_eq!(
        ask(&sandbox, "cat /dev/zero 2>&- >/tmp/file; wc -c </tmp/file"),
        "1048576"
    );
    assert_each_fails(
        &sandbox,
        &[
            "head -c 1048577 /dev/zero | cat >/tmp/file",
            "cd /tmp; seq 7000 | xargs touch",
        ],
        "No space",
    );
}

#[apply(as_each_user)]
fn dev_has_only_the_harmless_devices() {
    let names = "fd full null ptmx pts random shm stderr stdin stdout tty urandom zero";
    let script = "ls -A /dev | xargs; echo >/dev/null; echo shared >/dev/shm/file; cat /dev/shm/file >/dev/stdout; exec 3<>/dev/ptmx; ls /dev/pts | xargs";
    assert_eq!(
        ask(&furnished(), script),
        format!("{names}\nshared\n0 ptmx")
    );
    assert_each_fails(&furnished(), &["touch /dev/new"], "Read-only");
    assert_eq!(
        ask(
            &furnished().device("/dev/zero", "/dev/more"),
            "head -c 2 /dev/more | wc -c"
        ),
        "2"
    );
}

#[apply(as_each_user)]
fn the_program_and_its_directory_are_looked_up_inside() {
    write_file("tools/only-inside", "#!/bin/sh\npwd", 0o755);
    set_mode("tools", 0o755);
    let sandbox = system().read_only("tools", "/opt/bin").directory("/start");
    let mut command = confined(Command::new("only-inside"), &sandbox);
    assert_eq!(
        printed(
            command
                .env("PATH", "/opt/bin")
                .current_dir("/start")
                .run(DEFAULTS)
                .unwrap()
        ),
        "/start"
    );
    let error = command
        .current_dir(std::env::current_dir().unwrap())
        .spawn_detailed()
        .unwrap_err();
    assert_eq!(
        (error.step(), error.kind()),
        (Step::Chdir, io::ErrorKind::NotFound)
    );
}
