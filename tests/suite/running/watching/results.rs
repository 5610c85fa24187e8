//! What a `RunOutput` and its errors tell.

use std::error::Error;

use rawspawn::process::{RunError, SpawnError};

use super::*;

#[apply(isolated)]
fn the_tails_have_the_last_bytes_beside_the_first() {
    on_each_front(|front| {
        let build = || {
            sh(
                "echo start; head -c 5000000 /dev/zero | tee /dev/stderr; echo the end; echo it failed >&2",
            )
        };
        for done in front.both(build, DEFAULTS.max_output(6).keep_tail(8)) {
            assert_eq!(
                [
                    text(&done.stdout),
                    text(&done.stdout_tail),
                    text(&done.stderr_tail)
                ],
                ["start\n", "the end\n", " failed\n"]
            );
            assert!(done.truncated && done.stderr.len() == 6);
        }
        for (length, tail) in [(0, ""), (2, "t\n"), (usize::MAX, "short\n")] {
            for done in front.both(
                || sh("echo short; echo short >&2"),
                DEFAULTS.keep_tail(length),
            ) {
                assert_eq!(
                    [
                        text(&done.stdout_tail),
                        text(&done.stderr_tail),
                        text(&done.stdout)
                    ],
                    [tail, tail, "short\n"]
                );
            }
        }
    });
}

#[apply(isolated)]
fn pipes_that_a_grandchild_still_holds_are_reported() {
    on_each_front(|front| {
        for (script, is_left_open) in [(format!("{IDLE} & echo"), true), ("echo".into(), false)] {
            for done in front.both(|| sh(&script), DEFAULTS.linger(Duration::ZERO)) {
                assert_eq!(
                    (done.pipes_left_open, text(&done.stdout)),
                    (is_left_open, "\n")
                );
            }
        }
    });
}

fn stages(scripts: &[&str]) -> Pipeline {
    scripts.iter().map(|script| sh(script)).collect()
}

#[apply(isolated)]
fn usage_and_statuses_cover_every_stage() {
    const WORK: &str = "i=0; while [ $i -lt 20000 ]; do i=$((i + 1)); done";
    on_each_front(|front| {
        for done in front.both(|| sh(&format!("{WORK}; exit 2")), DEFAULTS) {
            assert_eq!(done.statuses, [done.status]);
            assert!(
                done.usage.user_time + done.usage.system_time > Duration::ZERO
                    && done.usage.max_resident_bytes > 0
            );
        }
    });
    let mut stream = stages(&[
        "dd if=/dev/zero of=/dev/null bs=64M count=1; exit 1",
        "exit 2",
        "echo $$",
    ])
    .stream(DEFAULTS)
    .unwrap();
    let id = format!("{}\n", stream.id());
    while stream
        .next_line()
        .unwrap()
        .is_some_and(|line| line.bytes != id.as_bytes())
    {}
    assert!(
        stream
            .next_line()
            .unwrap()
            .is_none_or(|line| line.source == Source::Stderr)
    );
    let done = stream.finish().unwrap();
    assert_eq!(
        Vec::from_iter(done.statuses.iter().map(|status| status.code().unwrap())),
        [1, 2, 0]
    );
    assert!(done.usage.max_resident_bytes > 64 << 20);
}

#[apply(isolated)]
fn a_stage_that_a_later_one_cuts_off_has_not_failed() {
    let done = stages(&["exec yes", "exec cat", "head -n 1"])
        .run(DEFAULTS)
        .unwrap()
        .check()
        .unwrap();
    assert_eq!(
        (done.status.signal(), text(&done.stdout)),
        (Some(libc::SIGPIPE), "y\n")
    );

    let error = stages(&["exit 4", "exec yes", "head -n 1"])
        .run(DEFAULTS)
        .unwrap()
        .check()
        .unwrap_err();
    assert_has(&error.to_string(), &["exit status: 4"]);
    let mut redirected = sh("kill -PIPE $$");
    redirected.stdout(Stdio::null());
    for pipeline in [
        stages(&["true", "kill -PIPE $$"]),
        Pipeline::new().pipe(redirected).pipe(sh("true")),
    ] {
        assert!(pipeline.run(DEFAULTS).unwrap().check().is_err());
    }
}

#[apply(isolated)]
fn another_user_can_open_our_pipes_and_terminals_again() {
    require_root();
    require_proc();
    let command = || {
        let mut command = sh("cat /dev/stdin >/dev/stdout; echo error >/dev/stderr");
        command.uid(NOBODY).gid(NO_GROUP);
        command
    };
    on_each_front(|front| {
        for done in front.both(command, DEFAULTS.input(b"in")) {
            assert_eq!([text(&done.stdout), text(&done.stderr)], ["in", "error\n"]);
        }
    });
    assert_eq!(command().output().unwrap().stderr, b"error\n");
    assert_eq!(
        command().run(DEFAULTS.terminal(1, 1)).unwrap().stdout,
        b"error\r\n"
    );

    let (_reader, given) = io::pipe().unwrap();
    for file in [OwnedFd::from(given), new_file("given").into()] {
        let owner_and_mode = || rustix::fs::fstat(&file).map(|stat| (stat.st_uid, stat.st_mode));
        let before = owner_and_mode();
        assert!(
            command()
                .stderr(file.try_clone().unwrap())
                .run(DEFAULTS)
                .unwrap()
                .check()
                .is_err()
        );
        assert_eq!(owner_and_mode(), before);
    }
}

#[apply(isolated)]
fn a_failed_check_gives_the_whole_output_back() {
    on_each_front(|front| {
        let mut stream = front.stream(&mut sh("echo handed over >&2; exit 3"), DEFAULTS);
        assert_eq!(stream.lines(), [err(b"handed over\n")]);
        assert_has(
            &stream.finish().check().unwrap_err().to_string(),
            &["ends:\nhanded over"],
        );

        let error = front
            .run(&mut sh("echo kept; exit 3"), DEFAULTS)
            .check()
            .unwrap_err();
        let error = error.downcast::<RunError>().unwrap();
        assert_eq!(error.output().status.code(), Some(3));
        assert_eq!(error.into_output().stdout, b"kept\n");
    });
}

#[apply(isolated)]
fn an_error_that_wraps_another_gives_it_as_its_source() {
    let error = Pipeline::new()
        .pipe(Command::new("/missing"))
        .run(DEFAULTS)
        .unwrap_err();
    let of_stage = error.source().unwrap();
    assert!(of_stage.is::<SpawnError>());
    let errno = of_stage
        .source()
        .unwrap()
        .downcast_ref::<io::Error>()
        .unwrap();
    assert_eq!(errno.raw_os_error(), Some(libc::ENOENT));
}

#[apply(isolated)]
fn piped_stdin_with_input_means_the_same_as_input() {
    on_each_front(|front| {
        for done in front.both(cat, DEFAULTS.input(b"through")) {
            assert_eq!(done.stdout, b"through");
        }
    });
}

#[apply(isolated)]
fn check_quotes_errors_that_went_to_standard_output() {
    let merged = |script: &str| take(sh(script).stderr_to_stdout(true));
    on_each_front(|front| {
        for done in front.both(
            || merged("seq 5000; echo no luck >&2; exit 3"),
            DEFAULTS.max_output(1),
        ) {
            let message = done.check().unwrap_err().to_string();
            assert!(
                message.contains("its output ends:") && message.ends_with("5000\nno luck"),
                "{message}"
            );
        }
    });
    let pipeline = Pipeline::new()
        .pipe(sh("echo data; echo no luck >&2; exit 3"))
        .pipe(merged("cat"));
    let message = pipeline
        .run(DEFAULTS)
        .unwrap()
        .check()
        .unwrap_err()
        .to_string();
    assert!(
        message.ends_with("its standard error ends:\nno luck"),
        "{message}"
    );
}
