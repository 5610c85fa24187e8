//! Starting a pipeline.

use rawspawn::job::{JobState, getpgid};
use rustix::process::getpid;

use super::*;

#[apply(isolated)]
fn data_flows_through_one_new_group() {
    let before = open_descriptors();
    let mut job = pipeline([cat(), sh("cat; exit 3"), piped(sh("tr a-z A-Z"))])
        .spawn()
        .unwrap();
    assert!(
        job.pids()
            .all(|pid| getpgid(pid.as_raw_pid()) == Ok(job.id()))
            && job.id() != getpid()
    );
    job.take_stdin(0).unwrap().write_all(b"text").unwrap();
    assert_eq!(
        io::read_to_string(job.take_stdout(2).unwrap()).unwrap(),
        "TEXT"
    );
    assert_eq!(job.wait().unwrap(), JobState::Finished);
    assert_eq!(ends(&job), ["exit 0", "exit 3", "exit 0"]);
    assert_no_children();
    drop(job);
    assert_eq!(open_descriptors(), before);
}

#[apply(isolated)]
fn a_writer_learns_that_its_reader_has_gone() {
    let mut job = pipeline([sh("exec cat /dev/zero"), sh("")])
        .spawn()
        .unwrap();
    job.wait().unwrap();
    assert_eq!(ends(&job), ["signal 13", "exit 0"]);
}

#[apply(isolated)]
fn a_redirection_wins_over_the_pipe() {
    let mut first = sh("echo text");
    first.stdout(new_file("out"));
    let mut job = Pipeline::new()
        .pipe(first)
        .pipe(piped(sh("cat")))
        .spawn()
        .unwrap();
    assert_eq!(read_line(job.take_stdout(1).unwrap()), "");
    job.wait().unwrap();
    assert_eq!(fs::read("out").unwrap(), b"text\n");
}

#[apply(isolated)]
fn the_first_stage_may_exit_before_the_next_starts() {
    let mut late = sh("cat");
    // SAFETY: the closure makes one system call. It reads until the first stage has closed its end.
    unsafe { late.pre_exec(|| Ok(rustix::io::read(rustix::stdio::stdin(), &mut [0]).map(drop)?)) };
    let mut job = pipeline([sh(""), late, sh("cat")]).spawn().unwrap();
    job.wait().unwrap();
    assert_eq!(ends(&job), ["exit 0"; 3]);
}

#[apply(isolated)]
fn a_stage_that_fails_undoes_the_rest() {
    let pty = Pty::controlling();
    let before = open_descriptors();
    for broken in 0..3 {
        let mut commands = [(); 3].map(|()| sh("exec sleep 3600"));
        commands[broken] = Command::new("missing");
        let error = pipeline(commands).spawn_foreground(&pty.slave).unwrap_err();
        assert_eq!(
            (error.stage(), error.error().kind()),
            (broken, io::ErrorKind::NotFound)
        );
        assert!(error.to_string().starts_with(&format!(
            "stage {broken}: cannot execute the program \"missing\""
        )));
        assert_no_children();
        assert_eq!(
            (pty.foreground(), open_descriptors()),
            (getpid(), before.clone())
        );
    }
}

#[apply(isolated)]
fn bad_pipelines_start_nothing() {
    let mut leaver = sh("");
    leaver.setsid(true);
    for (bad, stage) in [(Pipeline::new(), 0), (pipeline([sh(": > ran"), leaver]), 1)] {
        let error = bad.spawn().unwrap_err();
        assert_eq!(
            (error.stage(), io::Error::from(error).kind()),
            (stage, io::ErrorKind::InvalidInput)
        );
    }
    let error = pipeline([sh(": > ran")])
        .spawn_foreground(new_file("a"))
        .unwrap_err();
    assert_eq!(error.error().raw_os_error(), Some(libc::ENOTTY));
    assert_no_children();
    assert!(!fs::exists("ran").unwrap());
}

#[apply(isolated)]
fn a_thousand_short_pipelines_do_not_race() {
    let pty = Pty::controlling();
    for _ in 0..runner::rounds() {
        let commands = ["true", "cat", "cat"].map(Command::new);
        let mut job = pipeline(commands).spawn_foreground(&pty.slave).unwrap();
        assert_eq!(job.wait().unwrap(), JobState::Finished);
        assert_eq!(ends(&job), ["exit 0"; 3]);
        assert_no_children();
    }
}

#[apply(isolated)]
fn a_program_that_sets_modes_first_thing_is_never_stopped() {
    let pty = Pty::controlling();
    let stty = || {
        let mut command = Command::new("stty");
        command.arg("-echo").stdin(pty.slave.try_clone().unwrap());
        command
    };
    for _ in 0..runner::rounds() / 2 {
        let mut job = pipeline([stty(), stty()])
            .spawn_foreground(&pty.slave)
            .unwrap();
        assert_eq!(job.wait().unwrap(), JobState::Finished);
        assert_eq!(ends(&job), ["exit 0"; 2]);
    }
}

#[apply(isolated)]
fn no_group_can_form_in_a_pid_namespace_that_the_caller_has_unshared() {
    require_real_kernel("pid namespaces");
    unshare_pids();
    let mut first = Command::new("cat");
    first.stdin(Stdio::piped());
    let pipeline = Pipeline::new().pipe(first).pipe(Command::new("cat"));
    let error = pipeline.spawn().unwrap_err();
    let errno = error.error().raw_os_error();
    assert_eq!((error.stage(), errno), (1, Some(libc::EPERM)));
    assert_no_children();
}
