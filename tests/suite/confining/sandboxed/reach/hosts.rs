//! Hosts and callers that are set up in unusual ways.

use rustix::mount::{MountFlags, mount};

use super::*;

/// Files of `/proc` that change the whole machine. The tests open them, and never write.
const SETTINGS: [&str; 5] = [
    "/proc/sys/kernel/core_pattern",
    "/proc/sys/vm/swappiness",
    "/proc/sys/fs/file-max",
    "/proc/sysrq-trigger",
    "/proc/irq/default_smp_affinity",
];

fn assert_settings_are_closed(sandbox: &Sandbox) {
    for file in SETTINGS.into_iter().filter(|it| fs::exists(it).unwrap()) {
        let opening = format!("true >>{file}");
        // In namespaces of its own, the program may try for a `/proc` with other flags.
        let afresh = format!("unshare -Upfm --mount-proc sh -c '{opening}'");
        let script = format!(
            "[ -e {file} ] && unshare -Upfm true || exit; ({opening}) && echo open; {afresh} && echo open afresh; :"
        );
        assert_eq!(ask(sandbox, &script), "", "{file}");
    }
}

#[apply(as_each_user)]
fn the_kernels_settings_cannot_be_opened_for_writing_but_its_own_can() {
    assert_settings_are_closed(&furnished());
    ask(&furnished(), "true >>/proc/self/oom_score_adj");
    let of_process_1 = ["true >>/proc/1/oom_score_adj"];
    assert_each_fails(&furnished(), &of_process_1, "Permission denied");
}

#[apply(isolated)]
fn the_hosts_root_under_another_number_cannot_open_the_kernels_settings() {
    require_root();
    let sandbox = furnished();
    // SAFETY: no memory is passed.
    ok(unsafe { libc::unshare(libc::CLONE_NEWUSER) });
    fs::write("/proc/self/setgroups", "deny").unwrap();
    fs::write("/proc/self/uid_map", "1000 0 1").unwrap();
    fs::write("/proc/self/gid_map", "1000 0 1").unwrap();
    assert_settings_are_closed(&sandbox);
    set_capabilities(CapabilitySet::empty());
    assert_settings_are_closed(&sandbox);
}

/// Mounts autofs at `auto`, with this process group as its daemon. Returns the pipe of requests, and its root.
fn mount_autofs(kind: &str) -> (io::PipeReader, File) {
    let (requests, writer) = io::pipe().unwrap();
    let options = format!("fd={},minproto=5,maxproto=5,{kind}", writer.as_raw_fd());
    make_shared("auto");
    let flags = MountFlags::empty();
    mount("none", "auto", "autofs", flags, &*c_string(options)).unwrap();
    (requests, File::open("auto").unwrap())
}

/// Answers each request, and mounts a few files at `target` for the first.
fn automount(mut requests: io::PipeReader, root: File, target: &str) {
    const AUTOFS_IOC_READY: u32 = 0x9360;
    let (mut packet, mut is_mounted) = ([0; 512], false);
    while requests.read(&mut packet).unwrap() > 0 {
        if !is_mounted {
            fs::create_dir_all(target).unwrap();
            mount("none", target, "tmpfs", MountFlags::empty(), None).unwrap();
            make_shared(&format!("{target}/below"));
            write_file(&format!("{target}/file"), "top", 0o644);
            write_file(&format!("{target}/below/file"), "below", 0o644);
            is_mounted = true;
        }
        let token = u32::from_ne_bytes(packet[8..12].try_into().unwrap());
        // SAFETY: no memory is passed.
        ok(unsafe { libc::ioctl(root.as_raw_fd(), AUTOFS_IOC_READY as _, token as usize) });
    }
}

#[apply(prepared_by_root)]
fn a_source_on_autofs_is_mounted_for_it(become_caller: fn()) {
    let sandbox = system();
    if !fs::read_to_string("/proc/filesystems")
        .unwrap()
        .contains("autofs")
    {
        leave_to_other_platforms("autofs");
    }
    for (kind, target, source, content) in [
        ("indirect", "auto/key", "auto/key", "top"),
        ("indirect", "auto/key", "auto/key/below", "below"),
        ("direct", "auto", "auto", "top"),
    ] {
        println!("{kind}: {source}");
        apart(|| {
            sandbox::private_mounts();
            let (requests, root) = mount_autofs(kind);
            let caller = in_fork(|| {
                // The daemon's own group triggers nothing.
                rustix::process::setpgid(None, None).unwrap();
                become_caller();
                let sandbox = sandbox.clone().read_only(source, "/shown");
                assert_eq!(ask(&sandbox, "cat /shown/file"), content);
            });
            thread::spawn(move || automount(requests, root, target));
            assert_eq!(exit_status(caller), 0);
        });
    }
}

#[apply(prepared_by_root)]
fn where_no_file_in_memory_is_executed_it_needs_a_directory_or_says_so(become_caller: fn()) {
    const SETTING: &str = "/proc/sys/vm/memfd_noexec";
    let sandbox = system();
    let Ok(before) = fs::read(SETTING) else {
        leave_to_other_platforms("vm.memfd_noexec");
    };
    let cover_directories = |flags| {
        for directory in ["/tmp", "/dev/shm", "/var/tmp"] {
            if fs::exists(directory).unwrap() {
                mount("none", directory, "tmpfs", flags, None).unwrap();
            }
        }
    };
    with_own_processes(|| {
        // The setting is that of the writer's pid namespace.
        assert_eq!(std::process::id(), 2);
        fs::write(SETTING, "2").unwrap();
        cover_directories(MountFlags::empty());
        apart(|| {
            become_caller();
            assert_eq!(ask(&sandbox, "echo $$"), "2");
        });
        cover_directories(MountFlags::NOEXEC);
        become_caller();
        let error = inside(&sandbox, ":").spawn_detailed().unwrap_err();
        assert!(error.to_string().contains("memfd_noexec"), "{error}");
    });
    assert_eq!(fs::read(SETTING).unwrap(), before);
}

#[apply(as_each_user)]
fn a_device_gives_no_way_to_change_the_directory_that_it_shows() {
    make_shared("devices");
    let sandbox = system().device("devices", "/devices");
    assert_each_fails(&sandbox, &["mkdir /devices/new"], "Read-only");
}
