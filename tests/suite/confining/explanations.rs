//! Refusals whose errno alone would mislead.

use super::*;

fn message(command: &mut Command, errno: Errno) -> String {
    let error = command.spawn_detailed().unwrap_err();
    assert_eq!(error.raw_os_error(), Some(errno.raw_os_error()), "{error}");
    error.to_string()
}

#[apply(isolated)]
fn file_capabilities_outside_the_set_are_named() {
    require_root();
    require_real_kernel("file capabilities");
    fs::copy("/bin/true", "true").unwrap();
    let (revision_2_and_effective, net_raw) = (0x0200_0001, CapabilitySet::NET_RAW.bits() as u32);
    let value = [revision_2_and_effective, net_raw, 0, 0, 0].map(u32::to_le_bytes);
    let flags = rustix::fs::XattrFlags::empty();
    if rustix::fs::setxattr("true", "security.capability", value.as_flattened(), flags).is_err() {
        leave_to_other_platforms("a TMPDIR with file capabilities");
    }
    let said = message(
        Command::new("./true").capabilities(CapabilitySet::CHOWN),
        Errno::PERM,
    );
    assert!(
        said.contains("file capabilities") && said.contains("NET_RAW"),
        "{said}"
    );
}

#[apply(isolated)]
fn root_without_setfcap_is_told_why_it_cannot_map_itself() {
    require_root();
    require_id_maps();
    set_capabilities(
        rustix::thread::capabilities(None).unwrap().permitted - CapabilitySet::SETFCAP,
    );
    assert_explained(
        asked!(namespaces: Namespaces::USER, map_ids: (0, 0)),
        "CAP_SETFCAP",
    );
}

#[apply(isolated)]
fn a_refused_map_points_to_apparmor_and_to_filters() {
    drop_root();
    require_id_maps();
    for errno in [Errno::ACCESS, Errno::PERM] {
        let (mut supervisor, caller) = Supervisor::of_fork(&[libc::SYS_write], || {
            let asked = asked!(namespaces: Namespaces::USER, map_ids: (0, 0));
            assert_explained(asked, "apparmor_restrict_unprivileged_userns");
            assert_explained(asked, "filter");
        });
        thread::spawn(move || {
            const LENGTH_OF_A_MAP: u64 = 33;
            loop {
                match supervisor.next_call() {
                    Some(call) if call.arguments[2] == LENGTH_OF_A_MAP => {
                        supervisor.fail(&call, errno)
                    }
                    Some(call) => supervisor.allow(&call),
                    None => return,
                }
            }
        });
        assert_eq!(exit_status(caller), 0);
    }
}

#[apply(isolated)]
fn a_chroot_whose_root_is_no_mount_point_is_named() {
    sandbox::make_root("root");
    rustix::process::chroot("root").unwrap();
    assert_explained(asked!(namespaces: Namespaces::MOUNT), "no mount point");
}

#[apply(isolated)]
fn a_long_first_line_is_read_as_the_kernel_reads_it() {
    require_real_kernel("the kernel's way with scripts");
    let explain = |line: String, errno| {
        write_file("script", &format!("#!{line}\n"), 0o755);
        message(&mut Command::new("./script"), errno)
    };
    let path = |length: usize| format!("{}bin/sh", "/".repeat(length - "bin/sh".len()));
    for line in [path(254), path(300), " ".repeat(300) + "/bin/sh"] {
        let said = explain(line, Errno::NOEXEC);
        assert!(said.contains("too long"), "{said}");
    }
    // Only the argument is cut here.
    for line in [format!("/missing {}", "x".repeat(300)), path(252) + "x"] {
        let said = explain(line, Errno::NOENT);
        assert!(said.contains("but its interpreter"), "{said}");
    }
}
