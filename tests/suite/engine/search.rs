//! Finding the program, and what is passed to it.

use crate::support::*;

fn search(file: &CStr, search_path: &CStr, actions: &[FileAction<'_>]) -> Result<i32, Error> {
    spawnp(
        file,
        Some(search_path),
        actions,
        &PLAIN,
        &[file],
        &[c"PATH=child"],
    )
    .map(exit_status)
}

#[apply(isolated)]
fn the_childs_path_plays_no_part() {
    write_exiting("caller/x", 1);
    write_exiting("child/x", 2);
    assert_eq!(search(c"x", c"caller", &[]), Ok(1));
    assert_eq!(
        failure(search(c"x", c"nowhere", &[])),
        (Step::Exec, Errno::NOENT)
    );
}

#[apply(isolated)]
fn useless_entries_are_passed_over_and_eacces_wins() {
    drop_root();
    fs::create_dir("locked").unwrap();
    set_mode("locked", 0);
    write_file("plain", "", 0o644);
    write_file("not-executable/x", "", 0o644);
    write_exiting("right/x", 3);
    let found = search(c"x", c"locked:plain:not-executable:missing:right", &[]);
    let denied = search(c"x", c"missing:locked:missing", &[]);
    set_mode("locked", 0o700);
    assert_eq!(found, Ok(3));
    assert_eq!(failure(denied), (Step::Exec, Errno::ACCESS));
}

#[apply(isolated)]
fn relative_names_are_resolved_after_the_actions() {
    for (path, status) in [("x", 1), ("bin/x", 2), ("sub/x", 3), ("sub/bin/x", 4)] {
        write_exiting(path, status);
    }
    let actions = [FileAction::Chdir(c"sub")];
    assert_eq!(search(c"./x", c"bin", &actions), Ok(3));
    assert_eq!(search(c"x", c"bin", &actions), Ok(4));
}

#[apply(isolated)]
fn no_shell_is_tried_for_a_text_file() {
    write_file("a/x", ": > ran\n", 0o755);
    write_exiting("b/x", 0);
    for file in [c"x", c"a/x"] {
        assert_eq!(
            failure(search(file, c"a:b", &[])),
            (Step::Exec, Errno::NOEXEC)
        );
    }
    assert!(!fs::exists("ran").unwrap());
}

#[apply(isolated)]
fn empty_and_overlong_names_are_refused() {
    assert_eq!(
        failure(search(c"", c"/bin", &[])),
        (Step::Exec, Errno::NOENT)
    );
    let long = c_string("x".repeat(256));
    assert_eq!(
        failure(search(&long, c"/bin", &[])),
        (Step::Exec, Errno::NAMETOOLONG)
    );
    let overlong_first = c_string("/x".repeat(3000) + ":/bin");
    assert_eq!(search(c"true", &overlong_first, &[]), Ok(0));
}

#[apply(isolated)]
fn odd_names_are_found() {
    use std::os::unix::ffi::OsStrExt;
    write_exiting("a dir/x", 5);
    fs::rename("a dir/x", std::ffi::OsStr::from_bytes(b"a dir/'\xff\" $x")).unwrap();
    assert_eq!(search(c"'\xff\" $x", c"a dir", &[]), Ok(5));
}

#[apply(isolated)]
fn a_missing_directory_is_not_a_missing_program() {
    let error = run(TRUE, &[FileAction::Chdir(c"missing")], &PLAIN).unwrap_err();
    assert_eq!((error.step(), error.errno()), (Step::Chdir, Errno::NOENT));
    assert_eq!(
        error.to_string(),
        "cannot change the working directory (file action 0): No such file or directory (os error 2)"
    );
    assert_eq!(io::Error::from(error).raw_os_error(), Some(libc::ENOENT));
}

#[apply(isolated)]
fn one_huge_argument_is_too_big() {
    require_real_kernel("a way to survive this failure of execve");
    let huge = c_string("x".repeat(200 << 10));
    let result = spawn(TRUE, &[], &PLAIN, &[c"true", &huge], &[]);
    assert_eq!(failure(result), (Step::Exec, Errno::TOOBIG));
}

#[apply(isolated)]
fn a_hundred_thousand_short_arguments_arrive() {
    let probe = Probe::new();
    let argv = [&probe.argv()[..], &vec![c"x"; 100_000]].concat();
    let seen = probe.finish(spawn(Probe::program(), &[], &PLAIN, &argv, &[c"A=1"]).unwrap());
    assert!(seen.args.iter().eq(argv) && seen.env.iter().eq([c"A=1"]));
}

#[apply(isolated)]
fn raw_arrays_are_passed_as_they_are() {
    let probe = Probe::new();
    let mut argv = probe.argv().map(CStr::as_ptr).to_vec();
    argv.push(std::ptr::null());
    let program = Program::Path(Probe::program());
    // SAFETY: one array ends in null, and the other is null.
    let pid = unsafe { spawn_raw(program, &[], &PLAIN, argv.as_ptr(), std::ptr::null()) };
    let seen = probe.finish(pid.unwrap());
    assert!(seen.args.iter().eq(probe.argv()) && seen.env.is_empty());
}

#[apply(isolated)]
fn a_missing_interpreter_is_enoent() {
    require_real_kernel("a way to survive this failure of execve");
    write_file("script", "#!/no/such/shell\n", 0o755);
    assert_eq!(
        failure(run(c"script", &[], &PLAIN)),
        (Step::Exec, Errno::NOENT)
    );
}
