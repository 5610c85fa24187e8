//! `Pipeline::run` with several stages. The other modules run it with one.

use rawspawn::job::PipelineError;

use super::*;

fn pipeline(scripts: &[&str]) -> Pipeline {
    open_lifeline();
    scripts.iter().copied().map(sh).collect()
}

#[apply(isolated)]
fn input_goes_to_the_first_stage_and_every_stage_has_standard_error() {
    let input = noise(3_000_000);
    let stages =
        ["a", "b", "c"].map(|name| format!("echo {name} >&2; cat; head -c 100000 /dev/zero >&2"));
    let done = pipeline(&stages.each_ref().map(String::as_str))
        .run(DEFAULTS.input(&input))
        .unwrap();
    assert!(done.status.success() && done.stdout == input);
    assert_eq!(done.stderr.len(), 300_006);
    assert!(b"abc".iter().all(|name| done.stderr.contains(name)));
    assert_no_children();
}

#[apply(isolated)]
fn the_status_is_the_last_failure() {
    for (codes, expected) in [
        ([0, 0, 0], 0),
        ([3, 0, 0], 3),
        ([3, 4, 0], 4),
        ([4, 0, 3], 3),
    ] {
        let stages = Pipeline::from_iter(codes.map(|code| sh(&format!("exit {code}"))));
        assert_eq!(stages.run(DEFAULTS).unwrap().status.code(), Some(expected));
    }
    assert_no_children();
}

#[apply(isolated)]
fn a_stage_whose_reader_has_gone_gets_sigpipe_and_the_caller_does_not() {
    let input = noise(1_000_000);
    let done = pipeline(&["exec cat", "head -c 5"])
        .run(DEFAULTS.input(&input))
        .unwrap();
    assert_eq!(done.status.signal(), Some(libc::SIGPIPE));
    assert_eq!(done.stdout, input[..5]);
}

#[apply(isolated)]
fn the_stages_stay_in_the_callers_group_and_hold_only_their_own_ends() {
    let probes = [(); 3].map(|()| Probe::new());
    let stages = Pipeline::from_iter(probes.iter().map(Probe::command));
    stages.run(DEFAULTS.timeout(AGES)).unwrap().check().unwrap();
    let seen = probes.map(|it| it.seen());
    assert!(is_file(seen[0].fd(0), "/dev/null"));
    for stage in seen {
        assert_eq!(stage["pgid"], Seen::of_self()["pgid"]);
        assert_eq!(stage.fds(), [0, 1, 2]);
    }
}

#[apply(isolated)]
fn streams_that_a_stage_sets_are_left_as_set() {
    let stages = [
        take(sh("echo one; echo hidden >&2").stderr(Stdio::null())),
        take(sh("cat; echo two >&2").stderr_to_stdout(true)),
        take(sh("cat; echo three >&2").stdout(new_file("out"))),
        sh("cat; echo four"),
    ];
    let done = Pipeline::from_iter(stages).run(DEFAULTS).unwrap();
    assert_eq!(fs::read_to_string("out").unwrap(), "one\ntwo\n");
    assert_eq!(
        (text(&done.stdout), text(&done.stderr)),
        ("four\n", "three\n")
    );
}

#[apply(isolated)]
fn the_timeout_ends_every_stage_and_its_descendants() {
    require_proc();
    let stubborn = format!("trap '' TERM; {} & wait", idler("setsid", "deep"));
    let last = format!("echo so far; {}; {IDLE}", ready_after(&["deep"]));
    let done = time_out(|timeout| {
        let options = DEFAULTS.timeout(timeout).grace(MOMENT);
        pipeline(&["exit 0", &stubborn, &last])
            .run(options)
            .unwrap()
    });
    assert_eq!(text(&done.stdout), "so far\n");
    assert_no_children();
    assert_ends("deep");
}

#[apply(isolated)]
fn the_timeout_holds_for_an_early_stage_that_outlives_the_last() {
    let options = DEFAULTS.timeout(MOMENT).grace(AGES);
    let done = pipeline(&[IDLE, "exit 0"]).run(options).unwrap();
    assert!(done.timed_out);
    assert_eq!(done.status.signal(), Some(libc::SIGTERM));
    assert_no_children();
}

#[apply(isolated)]
fn the_timeout_holds_for_a_stage_that_is_stuck_before_exec() {
    let _stuck = StuckProgram::new("");
    let stages = pipeline(&[IDLE])
        .pipe(Command::new(StuckProgram::PATH))
        .pipe(sh(": > ran"));
    let done = stages.run(DEFAULTS.timeout(MOMENT).grace(MOMENT)).unwrap();
    assert!(done.timed_out && !fs::exists("ran").unwrap());
    assert_no_children();
}

#[apply(isolated)]
fn a_stage_that_cannot_start_is_named_and_ends_those_before_it() {
    ignore(Signal::TERM.into());
    for options in [DEFAULTS, DEFAULTS.timeout(AGES)] {
        let stages = pipeline(&[IDLE])
            .pipe(Command::new("./missing"))
            .pipe(sh(": > ran"));
        let error = stages.run(options.grace(AGES).linger(AGES)).unwrap_err();
        assert_eq!(error.kind(), io::ErrorKind::NotFound);
        assert_has(&format!("{error:?}"), &["`./missing`"]);
        assert_eq!(error.downcast::<PipelineError>().unwrap().stage(), 1);
        assert_no_children();
        assert!(!fs::exists("ran").unwrap());
    }
}

#[apply(isolated)]
fn an_empty_pipeline_is_invalid() {
    let error = Pipeline::new().run(DEFAULTS).unwrap_err();
    assert_eq!(error.kind(), io::ErrorKind::InvalidInput);
}

#[apply(isolated)]
fn check_names_every_stage() {
    let done = pipeline(&["false", "cat"]).run(DEFAULTS).unwrap();
    assert_eq!(
        done.check().unwrap_err().to_string(),
        "`/bin/sh -c false | /bin/sh -c cat` failed (exit status: 1)"
    );
}

#[apply(isolated)]
fn a_piped_stream_between_stages_is_the_joining_pipe_in_a_run_and_in_a_job() {
    let stages = || {
        let (mut first, mut last) = (sh("echo small"), sh("tr a-z A-Z"));
        first.stdout(Stdio::piped());
        last.stdin(Stdio::piped()).stdout(Stdio::piped());
        Pipeline::from_iter([first, last])
    };
    assert_eq!(stages().run(DEFAULTS).unwrap().stdout, b"SMALL\n");

    let mut job = stages().spawn().unwrap();
    assert!(job.take_stdout(0).is_none() && job.take_stdin(1).is_none());
    let said = io::read_to_string(job.take_stdout(1).unwrap()).unwrap();
    assert_eq!(said, "SMALL\n");
    job.wait().unwrap();
}
