//! File actions against the error pipe, full tables and missing calls.

use crate::support::*;

/// Every kind of action that replaces or closes `numbers`, with the file 40 as the source.
fn assaults(numbers: std::ops::RangeInclusive<RawFd>) -> Vec<Vec<FileAction<'static>>> {
    let kinds: [fn(RawFd) -> FileAction<'static>; 3] = [
        |fd| dup2(40, fd),
        |fd| open(fd, c"victim", OFlags::WRONLY),
        FileAction::Close,
    ];
    let both_ways = |kind| {
        [
            numbers.clone().map(kind).collect(),
            numbers.clone().rev().map(kind).collect(),
        ]
    };
    kinds.into_iter().flat_map(both_ways).collect()
}

#[apply(isolated)]
fn actions_cannot_harm_the_error_pipe() {
    install(new_file("victim"), 40, false);
    for actions in assaults(3..=20).into_iter().chain(assaults(0..=20)) {
        let spawn = || run(MISSING, &actions, &PLAIN);
        assert_eq!(failure(spawn()), (Step::Exec, Errno::NOENT));
        assert_eq!(
            failure(without_standard_streams(spawn)),
            (Step::Exec, Errno::NOENT)
        );
    }
    assert_eq!(fs::read("victim").unwrap(), b"");
}

#[apply(isolated)]
fn the_error_pipe_yields_its_number() {
    install(new_file("victim"), 40, true);
    let actions: Vec<_> = (3..=20).map(|fd| dup2(40, fd)).collect();
    let seen = probe(&actions, &PLAIN);
    assert_eq!(seen.fds(), Vec::from_iter(0..=20));
    assert!((3..=20).all(|fd| is_file(seen.fd(fd), "victim")));
}

#[apply(isolated)]
fn the_error_pipe_is_no_source() {
    for fd in 3..=8 {
        for action in [
            dup2(fd, 1),
            dup2(fd, fd),
            dup2(fd, fd + 1),
            FileAction::Fchdir(fd),
            FileAction::Tcsetpgrp(fd),
        ] {
            // The second list has made the pipe move first.
            for actions in [&[action][..], &[dup2(0, 4), FileAction::Close(4), action]] {
                assert_eq!(
                    failure(run(TRUE, actions, &PLAIN)).1,
                    Errno::BADF,
                    "{actions:?}"
                );
            }
        }
    }
}

#[apply(isolated)]
fn the_error_pipe_cannot_be_opened_by_path() {
    for fd in 3..=5 {
        let path = c_string(sandbox::proc().join(format!("self/fd/{fd}")));
        let result = run(TRUE, &[open(9, &path, OFlags::WRONLY)], &PLAIN);
        assert_eq!(failure(result), (Step::Open, Errno::NOENT));
        let result = run(TRUE, &[FileAction::Chdir(&path)], &PLAIN);
        assert_eq!(failure(result), (Step::Chdir, Errno::NOENT));
    }
}

#[apply(isolated)]
fn closefrom_spares_the_report() {
    warm_up();
    for first in 0..=6 {
        let result = run(MISSING, &[FileAction::CloseFrom(first)], &PLAIN);
        assert_eq!(failure(result), (Step::Exec, Errno::NOENT));
    }
}

#[apply(isolated)]
fn closefrom_closes_its_number_and_all_above() {
    warm_up();
    for fd in [5, 6, 7, 63, 64, 900] {
        install(new_file("a"), fd, false);
    }
    assert_eq!(
        probe(&[FileAction::CloseFrom(6), dup2(5, 8)], &PLAIN).fds(),
        [0, 1, 2, 5, 8]
    );
}

#[apply(isolated)]
fn dup2_onto_itself_clears_close_on_exec_in_the_child_only() {
    install(new_file("a"), 5, true);
    assert_eq!(probe(&[dup2(5, 5)], &PLAIN).fd(5), describe(5));
    assert!(is_cloexec(5));
}

#[apply(isolated)]
fn closing_what_is_not_open_succeeds() {
    let actions = [3, 4, 50, 50, RawFd::MAX].map(FileAction::Close);
    assert_eq!(probe(&actions, &PLAIN).fds(), [0, 1, 2]);
}

#[apply(isolated)]
fn fchdir_enters_an_open_directory() {
    fs::create_dir("sub").unwrap();
    let seen = probe(
        &[open(5, c"sub", OFlags::RDONLY), FileAction::Fchdir(5)],
        &PLAIN,
    );
    assert_eq!(seen["cwd"], *fs::canonicalize("sub").unwrap().as_os_str());
}

#[apply(isolated)]
fn open_reaches_large_files() {
    new_file("large").set_len(5 << 30).unwrap();
    assert!(is_file(
        probe(&[open(5, c"large", OFlags::RDONLY)], &PLAIN).fd(5),
        "large"
    ));
}

#[apply(isolated)]
fn a_full_table_does_not_hinder_a_spawn() {
    require_real_kernel("the shared memory that stands in for a pipe");
    write_file("a", "", 0o644);
    let mut fillers = fill_table();
    for _free in 0..4 {
        let actions: Vec<_> = (58..64).map(|fd| open(fd, c"a", OFlags::RDONLY)).collect();
        assert_eq!(
            failure(run(MISSING, &actions, &PLAIN)),
            (Step::Exec, Errno::NOENT)
        );
        assert_eq!(exit_status(run(TRUE, &actions, &PLAIN).unwrap()), 0);
        fillers.pop();
    }
}

#[apply(isolated)]
fn without_close_range_descriptors_above_the_limit_are_closed() {
    install(new_file("a"), 5, false);
    install(new_file("a"), 900, false);
    limit_descriptors(100);
    sandbox::refuse(&[libc::SYS_close_range], Errno::NOSYS);
    assert_eq!(probe(&[FileAction::CloseFrom(3)], &PLAIN).fds(), [0, 1, 2]);
}

#[apply(isolated)]
fn without_close_range_the_work_does_not_follow_the_limit() {
    let limit = rustix::process::getrlimit(Resource::Nofile)
        .maximum
        .unwrap();
    limit_descriptors(limit);
    sandbox::refuse(&[libc::SYS_close_range], Errno::NOSYS);
    sandbox::kill_on(libc::SYS_close, 1000);
    assert_eq!(probe(&[FileAction::CloseFrom(3)], &PLAIN).fds(), [0, 1, 2]);
}

#[apply(isolated)]
fn a_table_that_cannot_be_measured_is_listed_or_the_spawn_fails() {
    for fd in 5..400 {
        install(new_file("a"), fd, false);
    }
    sandbox::refuse(&[libc::SYS_close_range, libc::SYS_pselect6], Errno::NOSYS);
    let actions = [FileAction::CloseFrom(6)];
    if sandbox::has_proc() {
        assert_eq!(probe(&actions, &PLAIN).fds(), [0, 1, 2, 5]);
    } else {
        assert_eq!(failure(run(TRUE, &actions, &PLAIN)).0, Step::CloseFrom);
    }
}

#[apply(isolated)]
fn failed_spawns_leave_nothing_behind() {
    set_mask(Signal::USR1.into());
    // So many arguments need a mapping.
    let long = vec![c"x"; 10_000];
    let (before, mapped) = (Seen::of_self(), mapped_bytes());
    for round in 0..runner::rounds() {
        let result = match round % 3 {
            0 => spawn(MISSING, &[], &PLAIN, &long, &[]),
            1 => run(TRUE, &[dup2(77, 1)], &PLAIN),
            _ => spawn_pidfd(Program::Path(MISSING), &[], &PLAIN, &[MISSING], &[]).map(|it| it.0),
        };
        failure(result);
    }
    // An emulator's own mappings grow as it works.
    assert!(mapped_bytes() == mapped || runner::is_emulated());
    assert_eq!(Seen::of_self(), before);
}
