//! What `check` says, what a failed start says, and the `Debug` forms.

use super::*;

/// The message of `check`, which is also in the `Debug` form that `main` prints.
#[track_caller]
fn complaint(done: RunOutput, kind: io::ErrorKind) -> String {
    let error = done.check().unwrap_err();
    assert_eq!(error.kind(), kind);
    assert_has(&format!("{error:?}"), &[&error.to_string()]);
    error.to_string()
}

/// The end of the message for a child that fails with `stderr`.
fn last_lines(front: Front, stderr: &[u8], options: RunOptions<'_>) -> String {
    let done = front.run(&mut sh("cat >&2; exit 1"), options.input(stderr));
    let message = complaint(done, io::ErrorKind::Other);
    message.split_once("ends:\n").unwrap().1.into()
}

#[apply(isolated)]
fn check_names_the_command_and_the_status_but_not_the_environment() {
    on_each_front(|front| {
        let mut command = sh("echo out; echo why >&2; exit 3");
        command
            .args(["plain", "", "\x1b[2J"])
            .env("TOKEN", "secret");
        assert_eq!(
            complaint(front.run(&mut command, DEFAULTS), io::ErrorKind::Other),
            "`/bin/sh -c \"echo out; echo why >&2; exit 3\" plain \"\" \"\\u{1b}[2J\"` \
             failed (exit status: 3); its standard error ends:\nwhy"
        );
        let killed = front.run(&mut sh("kill -KILL $$"), DEFAULTS);
        assert!(complaint(killed, io::ErrorKind::Other).ends_with("failed (signal: 9 (SIGKILL))"));
        let fine = front.run(&mut sh("echo out; echo warning >&2"), DEFAULTS);
        assert_eq!(text(&fine.check().unwrap().stdout), "out\n");
    });
}

#[apply(isolated)]
fn check_names_a_timeout() {
    let script = format!("echo waiting >&2; : > ready; {IDLE}");
    on_each_front(|front| {
        let message = complaint(
            front.time_out(|| sh(&script), DEFAULTS),
            io::ErrorKind::TimedOut,
        );
        assert_has(&message, &[&script, "timed out"]);
        assert!(message.ends_with("\nwaiting"), "{message}");
    });
}

#[apply(isolated)]
fn check_ends_with_the_true_last_lines_even_if_they_were_not_kept() {
    let lines = Vec::from_iter((0..5000).map(|number| format!("line {number}")));
    let stderr = lines.join("\n") + "\n";
    on_each_front(|front| {
        // The last two cut it within those lines, and not at all.
        for limit in [0, 100, stderr.len() - 25, usize::MAX] {
            let said = last_lines(front, stderr.as_bytes(), DEFAULTS.max_output(limit));
            assert_eq!(said, lines[4990..].join("\n"), "{limit}");
        }
    });
}

#[apply(isolated)]
fn check_escapes_control_characters() {
    let stderr = [
        "\x1b[2J\0\x07a\rb \u{9b}\u{202e} é \"quoted\"\n".as_bytes(),
        b"\xff\n",
    ]
    .concat();
    on_each_front(|front| {
        assert_eq!(
            last_lines(front, &stderr, DEFAULTS),
            "\\u{1b}[2J\\0\\u{7}a\\rb \\u{9b}\\u{202e} é \"quoted\"\n\u{fffd}"
        );
    });
}

#[apply(isolated)]
fn a_huge_line_or_argument_makes_no_huge_message() {
    let huge = "x".repeat(100_000) + "end";
    on_each_front(|front| {
        let done = front.run(
            sh("cat >&2; exit 1").arg(&huge),
            DEFAULTS.input(huge.as_bytes()),
        );
        let message = complaint(done, io::ErrorKind::Other);
        assert!(
            message.len() < 5000 && message.ends_with("xend"),
            "{message}"
        );
    });
}

#[apply(isolated)]
fn a_failed_start_names_the_command_the_step_and_the_path() {
    let command = || {
        take(
            Command::new("ls")
                .arg("-l")
                .current_dir("/no/such")
                .env("TOKEN", "secret"),
        )
    };
    let check = |error: io::Error| {
        assert_eq!(error.kind(), io::ErrorKind::NotFound);
        for message in [error.to_string(), format!("{error:?}")] {
            assert_has(&message, &["`ls -l`", "working directory", "\"/no/such\""]);
            assert!(!message.contains("secret"), "{message}");
        }
    };
    on_each_front(|front| {
        for options in [DEFAULTS, DEFAULTS.timeout(AGES)] {
            check(front.try_run(&mut command(), options).unwrap_err());
        }
    });
    check(command().spawn_detailed().unwrap_err().into());
    #[cfg(feature = "tokio")]
    crate::asynchronous::one_thread().block_on(async {
        let mut command = rawspawn::tokio::Command::from(command());
        check(command.spawn_detailed().unwrap_err().into());
    });
}

#[apply(isolated)]
fn spawn_status_and_output_keep_the_bare_errors() {
    let mut command = Command::new("missing");
    let errors = [
        command.spawn().err(),
        command.status().err(),
        command.output().err(),
    ];
    let bare = io::Error::from_raw_os_error(libc::ENOENT);
    for error in errors {
        assert_eq!(format!("{:?}", error.unwrap()), format!("{bare:?}"));
    }
}

#[apply(isolated)]
fn debug_shows_output_as_text_and_hides_the_input() {
    let options = DEFAULTS.input(b"secret").timeout(AGES);
    let shown = format!("{options:?}");
    assert_has(&shown, &["input_length: Some(6)", "timeout: Some(3600s)"]);
    assert!(!shown.contains("secret"));
    let done = sh("echo out; echo err >&2").run(options).unwrap();
    let fields = [
        r#"stdout: "out\n""#,
        r#"stderr: "err\n""#,
        "timed_out: false",
        "truncated: false",
    ];
    assert_has(&format!("{done:?}"), &fields);
}
