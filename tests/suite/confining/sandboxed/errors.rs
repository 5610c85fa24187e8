//! Sandboxes that cannot be had.

use rawspawn::job::Pipeline;

use super::surroundings::command_fronts;
use super::*;

/// Expects the error of a plain `spawn` to have all of `parts`.
#[track_caller]
fn assert_says(command: &mut Command, kind: io::ErrorKind, parts: &[&str]) {
    let error = command.spawn().unwrap_err();
    assert!(
        error.kind() == kind && parts.iter().all(|part| error.to_string().contains(part)),
        "{error}"
    );
    assert_no_children();
}

#[apply(as_each_user)]
fn a_failed_operation_is_named_with_its_paths_and_its_cause() {
    use io::ErrorKind::*;
    write_file("file", "", 0o644);
    let cases = [
        (
            system().read_only("/missing", "/there"),
            NotFound,
            [
                r#"read_only("/missing", "/there")"#,
                "source does not exist",
            ],
        ),
        (
            system().directory("/usr/new"),
            ReadOnlyFilesystem,
            [r#"directory("/usr/new")"#, "read-only part"],
        ),
        (
            system().symlink("x", "/usr"),
            AlreadyExists,
            ["symlink(", "something else"],
        ),
        (
            system().read_only("file", "/file").directory("/file"),
            NotADirectory,
            ["directory(", "a file and a directory"],
        ),
        (system().tmpfs("/tmp", 0), InvalidInput, ["tmpfs", "size"]),
        (system().directory("a\0b"), InvalidInput, ["nul", "byte"]),
        (
            system().hostname("x".repeat(65)),
            InvalidInput,
            ["hostname", "64"],
        ),
    ];
    for (sandbox, kind, parts) in cases {
        assert_says(&mut inside(&sandbox, ":"), kind, &parts);
    }
    on_fronts(command_fronts(), |front| {
        let error = front
            .run_command(inside(&system().writable("/missing", "/x"), ":"))
            .unwrap_err();
        Failure::from(error).assert_is(Step::Sandbox, Errno::NOENT);
    });
}

#[apply(as_each_user)]
fn forbidden_user_namespaces_and_missing_calls_are_named() {
    let mut command = inside(&system(), ":");
    apart(|| {
        sandbox::refuse_clones(libc::CLONE_NEWUSER, true, Errno::PERM);
        assert_says(
            &mut command,
            io::ErrorKind::PermissionDenied,
            &["namespaces", "forbidden"],
        );
    });
    sandbox::refuse(&[libc::SYS_mount_setattr], Errno::NOSYS);
    assert_says(
        &mut command,
        io::ErrorKind::Unsupported,
        &["read_only(", "Linux 5.12"],
    );
}

#[apply(prepared_by_root)]
fn a_masked_proc_is_named(become_caller: fn()) {
    let sandbox = furnished();
    sandbox::private_mounts();
    rustix::mount::mount_bind("/dev/null", "/proc/uptime").unwrap();
    become_caller();
    assert_says(
        &mut inside(&sandbox, ":"),
        io::ErrorKind::PermissionDenied,
        &[r#"proc("/proc")"#, "Docker"],
    );
    assert_eq!(ask(&system(), "echo $$"), "2");
}

#[apply(as_each_user)]
fn a_failed_exec_is_explained_by_what_is_inside() {
    require_sandboxes();
    let explain = |program: &str, sandbox: Sandbox| {
        confined(Command::new(program), &sandbox)
            .run(DEFAULTS)
            .unwrap_err()
            .to_string()
    };
    write_file("script", "#!/bin/sh\n", 0o755);
    let said = explain(
        "/link/script",
        Sandbox::new()
            .read_only("script", "/in/script")
            .symlink("in", "/link"),
    );
    assert!(
        said.contains("inside the sandbox")
            && said.contains(r#"its interpreter "/bin/sh" does not"#),
        "{said}"
    );
    let said = explain("sh", Sandbox::new());
    assert!(
        said.contains("inside the sandbox") && said.contains("not found in"),
        "{said}"
    );
    // A static program needs no loader.
    let sandbox = Sandbox::new().read_only("/bin/sh", "/sh");
    if confined(Command::new("/sh"), &sandbox)
        .run(DEFAULTS)
        .is_err()
    {
        let said = explain("/sh", sandbox);
        assert!(
            said.contains("inside the sandbox") && said.contains("but its loader"),
            "{said}"
        );
    }
}

#[apply(isolated)]
fn root_must_name_other_ids_and_nobody_else_can() {
    require_root();
    let sandbox = system();
    let cases: [fn(&mut Command) -> &mut Command; 4] = [
        |it| it,
        |it| it.uid(NOBODY),
        |it| it.uid(0).gid(1),
        |it| it.uid(1).gid(0),
    ];
    for name_ids in cases {
        assert_says(
            name_ids(sh(":").sandbox(&sandbox)),
            io::ErrorKind::InvalidInput,
            &["root", "uid", "gid"],
        );
    }
    apart(|| {
        call_seteuid();
        assert_says(
            sh(":").sandbox(&sandbox),
            io::ErrorKind::InvalidInput,
            &["root"],
        );
    });
    drop_root();
    assert_says(
        sh(":").sandbox(&sandbox).uid(OTHER_USER),
        io::ErrorKind::InvalidInput,
        &["privilege"],
    );
    assert!(
        sh(":")
            .sandbox(&sandbox)
            .uid(NOBODY)
            .status()
            .unwrap()
            .success()
    );
}

#[apply(as_each_user)]
fn an_option_that_contradicts_it_is_named() {
    type Ask = fn(&mut Command) -> &mut Command;
    let cases: [(&str, Ask); 8] = [
        ("chroot", |it| it.chroot("/")),
        ("join_namespace", |it| {
            it.join_namespace(own_namespace("net"))
        }),
        ("namespaces", |it| it.namespaces(Namespaces::NET)),
        ("map_ids", |it| it.map_ids(0, 0)),
        ("capabilities", |it| it.capabilities(CapabilitySet::CHOWN)),
        ("process_group", |it| it.process_group(1)),
        ("foreground", |it| it.foreground(new_file("terminal"))),
        ("pre_exec", with_closure),
    ];
    for (name, set) in cases {
        assert_says(
            set(&mut inside(&system(), ":")),
            io::ErrorKind::InvalidInput,
            &[name, "sandbox"],
        );
    }
    let of_job = Pipeline::new()
        .pipe(inside(&system(), ":"))
        .spawn()
        .unwrap_err();
    for error in [inside(&system(), ":").exec(), of_job.into()] {
        assert!(
            error.kind() == io::ErrorKind::InvalidInput && error.to_string().contains("sandbox"),
            "{error}"
        );
    }
    let mut redundant = inside(&system(), ":");
    assert!(
        redundant
            .process_group(0)
            .setsid(true)
            .capabilities(CapabilitySet::empty())
            .status()
            .unwrap()
            .success()
    );
}

#[apply(isolated)]
fn a_caller_whose_children_go_to_another_pid_namespace_is_refused() {
    let (sandbox, namespace) = (system(), PidNamespace::new());
    apart(|| {
        namespace.join();
        assert_says(
            &mut inside(&sandbox, ":"),
            io::ErrorKind::Unsupported,
            &["pid namespace"],
        );
    });
}
