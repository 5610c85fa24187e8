//! The `Spawner` and the short table. The differential test covers their results at large.

use rustix::fs::{FlockOperation, fcntl_lock};

use crate::support::*;

/// Without `/proc`, the first spawn of a process would not use it.
fn new_spawner() -> Spawner {
    if !sandbox::has_proc() {
        warm_up();
    }
    Spawner::new().unwrap()
}

fn run_with(spawner: &mut Spawner, path: &CStr, actions: &[FileAction<'_>]) -> Result<Pid, Error> {
    spawner.spawn(path, actions, &PLAIN, &[path], &[])
}

/// The size of the descriptor table that the child of `spawn` gets.
fn childs_table_size(spawn: impl FnOnce(&[&CStr]) -> Result<Pid, Error>) -> usize {
    require_real_kernel("shared descriptor tables");
    let status = c_string(sandbox::proc().join("self/status"));
    assert_eq!(exit_status(spawn(&[c"cat", &status]).unwrap()), 0);
    let status = fs::read_to_string("status").unwrap();
    let size = status
        .lines()
        .rev()
        .find_map(|line| line.strip_prefix("FDSize:"));
    size.unwrap().trim().parse().unwrap()
}

#[apply(isolated)]
fn the_table_is_short_when_the_rest_is_closed_anyway() {
    let mut spawner = new_spawner();
    install(new_file("status"), 20, true);
    let _many: Vec<_> = (0..900).map(|_| File::open("/dev/null").unwrap()).collect();
    install(new_file("status"), 1000, true);
    let (low, high) = (
        [dup2(20, 1), FileAction::CloseFrom(3)],
        [dup2(1000, 1), FileAction::CloseFrom(3)],
    );
    let by_path = [
        open(1, c"status", OFlags::WRONLY | OFlags::TRUNC),
        FileAction::CloseFrom(3),
    ];
    let size_of = |actions: &[_], spawner: Option<&mut Spawner>| {
        childs_table_size(|argv| match spawner {
            Some(spawner) => spawner.spawn(c"/bin/cat", actions, &PLAIN, argv, &[]),
            None => spawn(c"/bin/cat", actions, &PLAIN, argv, &[]),
        })
    };
    assert!(size_of(&low[..1], None) > 1000);
    assert_eq!(size_of(&low, None), 64);
    assert_eq!(size_of(&by_path, None), 64);
    assert_eq!(size_of(&high, Some(&mut spawner)), 64);
    let through_command = childs_table_size(|argv| {
        let mut command = Command::new("cat");
        command
            .arg(argv[1].to_str().unwrap())
            .stdout(File::create("status").unwrap());
        Ok(command
            .close_other_fds(true)
            .spawn_with(&mut spawner)
            .unwrap()
            .pid())
    });
    assert_eq!(through_command, 64);
}

#[apply(isolated)]
fn a_spawner_makes_no_pipe() {
    let mut spawner = new_spawner();
    sandbox::refuse(&[libc::SYS_pipe2], Errno::IO);
    assert_eq!(
        failure(run_with(&mut spawner, MISSING, &[])),
        (Step::Exec, Errno::NOENT)
    );
    assert_eq!(exit_status(run_with(&mut spawner, TRUE, &[]).unwrap()), 0);
}

#[apply(isolated)]
fn a_spawner_holds_no_pipe() {
    use rustix::fs::{FileType, fstat};
    let is_pipe = |fd| {
        // SAFETY: it is open, and there is no other thread to close it.
        let stat = fstat(unsafe { BorrowedFd::borrow_raw(fd) }).unwrap();
        FileType::from_raw_mode(stat.st_mode) == FileType::Fifo
    };
    let mut spawner = Spawner::new().unwrap();
    assert!(!open_descriptors().into_iter().any(is_pipe));
    failure(run_with(&mut spawner, MISSING, &[]));
    assert!(!open_descriptors().into_iter().any(is_pipe));
}

#[apply(isolated)]
fn nothing_of_the_callers_is_held_after_a_spawn() {
    let mut spawner = new_spawner();
    for program in [TRUE, MISSING] {
        let (reader, writer) = io::pipe().unwrap();
        install(writer, 500, true);
        let before = Seen::of_self();
        let result = run_with(
            &mut spawner,
            program,
            &[dup2(500, 1), FileAction::CloseFrom(3)],
        );
        assert_eq!(result.map(exit_status).is_ok(), program == TRUE);
        assert_eq!(Seen::of_self(), before);
        close(500);
        assert_eq!(read_line(reader), "");
    }
    drop(spawner);
    assert_eq!(open_descriptors(), [0, 1, 2]);
}

#[apply(isolated)]
fn more_high_descriptors_than_slots_all_arrive() {
    let (mut spawner, probe) = (new_spawner(), Probe::new());
    let mut actions = Vec::new();
    for number in 3..23 {
        install(new_file(&number.to_string()), 500 + number, true);
        actions.push(dup2(500 + number, number));
    }
    actions.push(FileAction::CloseFrom(23));
    let (pid, _pidfd) = spawner
        .spawn_pidfd(
            Program::Path(Probe::program()),
            &actions,
            &PLAIN,
            &probe.argv(),
            &[],
        )
        .unwrap();
    let seen = probe.finish(pid);
    assert!((3..23).all(|number| is_file(seen.fd(number), &number.to_string())));
}

#[apply(isolated)]
fn a_pidfd_is_no_source_though_the_table_was_shared() {
    warm_up();
    for fd in 3..8 {
        let actions = [dup2(fd, 1), FileAction::CloseFrom(3)];
        let result = spawn_pidfd(Program::Path(TRUE), &actions, &PLAIN, &[TRUE], &[]);
        assert_eq!(failure(result), (Step::Dup2, Errno::BADF));
    }
}

#[apply(isolated)]
fn passing_on_a_high_descriptor_keeps_the_callers_lock() {
    let mut spawner = new_spawner();
    install(new_file("locked"), 500, true);
    // SAFETY: it is open for good.
    fcntl_lock(
        unsafe { BorrowedFd::borrow_raw(500) },
        FlockOperation::LockExclusive,
    )
    .unwrap();
    exit_status(
        run_with(
            &mut spawner,
            TRUE,
            &[dup2(500, 1), FileAction::CloseFrom(3)],
        )
        .unwrap(),
    );
    let rival = in_fork(|| {
        let now = FlockOperation::NonBlockingLockExclusive;
        assert_eq!(fcntl_lock(new_file("locked"), now), Err(Errno::AGAIN));
    });
    assert_eq!(exit_status(rival), 0);
}

#[apply(isolated)]
fn passing_on_a_high_directory_keeps_the_callers_watch() {
    const DN_CREATE: i32 = 4;
    require_real_kernel("shared descriptor tables");
    let (mut spawner, probe) = (new_spawner(), Probe::new());
    fs::create_dir("watched").unwrap();
    install(File::open("watched").unwrap(), 500, true);
    set_mask(Signal::IO.into());
    // SAFETY: no memory is passed.
    if unsafe { libc::fcntl(500, libc::F_NOTIFY, DN_CREATE) } == -1 {
        leave_to_other_platforms("F_NOTIFY");
    }
    let actions = [dup2(500, 3), FileAction::CloseFrom(4)];
    let pid = spawner.spawn(Probe::program(), &actions, &PLAIN, &probe.argv(), &[]);
    assert!(is_file(probe.finish(pid.unwrap()).fd(3), "watched"));
    assert_eq!(pending(), SignalSet::empty());
    new_file("watched/new");
    assert_eq!(pending(), Signal::IO.into());
}

#[apply(isolated)]
fn reports_are_not_mixed_up_after_failures_or_across_forks() {
    let mut spawner = new_spawner();
    let mut alternate = |actions: &[FileAction<'_>], expected| {
        for _ in 0..runner::rounds() / 5 {
            assert_eq!(
                run_with(&mut spawner, MISSING, actions).unwrap_err().step(),
                expected
            );
            assert_eq!(exit_status(run_with(&mut spawner, TRUE, &[]).unwrap()), 0);
        }
    };
    let forks = [
        in_fork(|| alternate(&[dup2(99, 1)], Step::Dup2)),
        in_fork(|| alternate(&[FileAction::Chdir(MISSING)], Step::Chdir)),
    ];
    alternate(&[], Step::Exec);
    assert_eq!(forks.map(exit_status), [0, 0]);
}

#[apply(isolated)]
fn a_spawner_keeps_off_the_standard_numbers() {
    // That helper checks that they are still free.
    let mut spawner = without_standard_streams(new_spawner);
    assert_eq!(
        failure(run_with(&mut spawner, MISSING, &[])),
        (Step::Exec, Errno::NOENT)
    );
}

#[apply(isolated)]
fn an_unchanged_command_is_not_rebuilt() {
    let (mut spawner, mut command) = (new_spawner(), Command::new("/bin/true"));
    command.args(["x"; 1000]).env_clear().env("A", "1");
    let mut allocated = || {
        let before = allocations::bytes_so_far();
        assert!(
            command
                .spawn_with(&mut spawner)
                .unwrap()
                .wait()
                .unwrap()
                .success()
        );
        allocations::bytes_so_far() - before
    };
    assert!(allocated() > 1000);
    assert_eq!(allocated(), 0);
}

#[apply(isolated)]
fn a_parked_copy_cannot_be_opened_by_path() {
    let mut spawner = new_spawner();
    write_file("parked", "text", 0o644);
    install(new_file("parked"), 500, true);
    // Driven from its slot, the copy would land on the free number 1.
    close(1);
    let path = c_string(sandbox::proc().join("self/fd/1"));
    let mut actions: Vec<_> = (5..13).map(|slot| dup2(500, slot)).collect();
    actions.extend([
        open(20, &path, OFlags::WRONLY | OFlags::TRUNC),
        FileAction::CloseFrom(3),
    ]);
    assert_eq!(
        failure(run_with(&mut spawner, TRUE, &actions)),
        (Step::Open, Errno::NOENT)
    );
    // After the closing, too.
    actions.swap(8, 9);
    assert_eq!(
        failure(run_with(&mut spawner, TRUE, &actions)),
        (Step::Open, Errno::NOENT)
    );
    assert_eq!(fs::read("parked").unwrap(), b"text");
}

#[apply(isolated)]
fn its_descriptors_are_no_source_even_when_memory_is_copied() {
    let mut spawner = new_spawner();
    let mut try_all = || {
        for fd in 3..16 {
            assert_eq!(
                failure(run_with(&mut spawner, TRUE, &[dup2(fd, 1)])),
                (Step::Dup2, Errno::BADF)
            );
        }
    };
    try_all();
    sandbox::refuse_clones(libc::CLONE_VFORK, true, Errno::INVAL);
    try_all();
}

#[apply(isolated)]
fn a_path_under_proc_finds_what_is_closed_later() {
    warm_up();
    install(new_file("high"), 900, false);
    let path = c_string(sandbox::proc().join("self/fdinfo/900"));
    let actions = [open(0, &path, OFlags::RDONLY), FileAction::CloseFrom(3)];
    assert_eq!(exit_status(run(TRUE, &actions, &PLAIN).unwrap()), 0);
}

#[apply(isolated)]
fn its_descriptors_are_no_source_in_a_spawn_that_does_without_them() {
    require_real_kernel("pid namespaces that they can follow");
    require_root();
    let mut spawner = Spawner::new().unwrap();
    for fd in 3..16 {
        let first = in_fork(|| {
            unshare_pids();
            let result = run_with(&mut spawner, TRUE, &[dup2(fd, 1)]);
            assert_eq!(failure(result), (Step::Dup2, Errno::BADF));
        });
        assert_eq!(exit_status(first), 0);
    }
}
