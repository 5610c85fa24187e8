//! Feeding and capturing, for a child that ends by itself.

use super::*;

#[apply(isolated)]
fn ten_megabytes_pass_through_each_stream_at_once() {
    let (input, errors) = (noise(10_000_000), noise(10_000_001));
    fs::write("errors", &errors).unwrap();
    on_each_front(|front| {
        let done = front.run(
            &mut sh("cat errors >&2 & cat; wait"),
            DEFAULTS.input(&input),
        );
        assert!(done.status.success() && !done.timed_out && !done.truncated);
        assert!(done.stdout == input && done.stderr == errors);
    });
}

#[apply(isolated)]
fn input_of_any_length_is_followed_by_its_end() {
    on_each_front(|front| {
        // Around a page, and around what a pipe holds.
        for length in [0, 1, 4096, 65_535, 65_536, 65_537] {
            let input = noise(length);
            let options = DEFAULTS.input(&input).timeout(Duration::MAX);
            let done = front.run(&mut Command::new("cat"), options);
            assert!(done.stdout == input && !done.timed_out, "{length}");
        }
    });
}

#[apply(isolated)]
fn unread_input_is_no_error_and_raises_no_sigpipe() {
    assert!(signals_where(|it| it == libc::SIG_DFL).contains(Signal::PIPE));
    let input = [b"line\n", &noise(1_000_000)[..]].concat();
    // The last goes on only as its output is read, so there are turns in which to write.
    let closing = "exec <&-; head -c 1000000 /dev/zero; exit 3";
    on_each_front(|front| {
        for script in ["exit 3", "read _; exit 3", closing] {
            let done = front.run(&mut sh(script), DEFAULTS.input(&input));
            assert_eq!(done.status.code(), Some(3));
        }
    });
    assert_eq!(mask(), SignalSet::empty());
}

#[apply(isolated)]
fn max_output_keeps_the_first_bytes_of_each_stream() {
    let bytes = noise(200_000);
    fs::write("bytes", &bytes).unwrap();
    on_each_front(|front| {
        for limit in [0, 1, 1024, 1500, 199_999, 200_000, 200_001] {
            let options = DEFAULTS.max_output(limit);
            let done = front.run(&mut sh("cat bytes && cat bytes >&2"), options);
            let first = &bytes[..limit.min(bytes.len())];
            assert!(done.stdout == first && done.stderr == first, "{limit}");
            assert_eq!(done.truncated, limit < bytes.len(), "{limit}");
            assert!(done.check().is_ok());
        }
        for script in ["echo long; echo >&2", "echo; echo long >&2"] {
            assert!(front.run(&mut sh(script), DEFAULTS.max_output(2)).truncated);
        }
    });
}

#[apply(isolated)]
fn memory_stays_near_max_output() {
    const LIMIT: usize = 100_000;
    on_each_front(|front| {
        let before = allocations::bytes_so_far();
        let mut flood = sh("head -c 10000000 /dev/zero && head -c 10000000 /dev/zero >&2");
        let done = front.run(&mut flood, DEFAULTS.max_output(LIMIT));
        // This counts what was freed as well, and so is above the peak.
        let allocated = allocations::bytes_so_far() - before;
        assert!(allocated < 20 * LIMIT, "{allocated}");
        assert!(done.status.success() && done.truncated);
        assert!(done.stdout.capacity() < 2 * LIMIT);
    });
}

#[apply(isolated)]
fn a_daemon_that_holds_the_pipes_lives_on_and_delays_nothing() {
    let daemon = idler("", "daemon");
    let script = format!(
        "{daemon} & {}; head -c 300000 /dev/zero; echo last >&2",
        ready_after(&["daemon"])
    );
    on_each_front(|front| {
        for options in [DEFAULTS, DEFAULTS.linger(Duration::ZERO).timeout(AGES)] {
            enter_new_directory();
            let done = front.run(sh(&script).process_group(0), options);
            assert!(done.status.success() && !done.timed_out);
            assert_eq!((done.stdout.len(), text(&done.stderr)), (300_000, "last\n"));
            assert_idles("daemon");
        }
    });
}

#[apply(isolated)]
fn a_daemon_that_floods_the_pipes_cannot_hold_the_run() {
    on_each_front(|front| {
        let options = DEFAULTS.linger(MOMENT).max_output(100);
        let done = front.run(
            &mut sh("echo first; cat /dev/zero & echo last >&2"),
            options,
        );
        assert!(done.status.success() && done.stdout.starts_with(b"first\n"));
        assert_eq!(text(&done.stderr), "last\n");
    });
}

#[apply(isolated)]
fn linger_collects_what_comes_after_the_child_has_ended() {
    let stat = sandbox::proc().join("$$/stat");
    let has_ended = format!("grep -q ') Z' {}", stat.display());
    let script = format!("(until {has_ended}; do :; done; echo late) & echo early");
    on_each_front(|front| {
        let done = front.run(&mut sh(&script), DEFAULTS.linger(AGES));
        assert_eq!(text(&done.stdout), "early\nlate\n");
    });
}

#[apply(isolated)]
fn the_timeout_cuts_the_linger_short_and_spares_the_daemon() {
    let script = format!("{} & {}", idler("", "daemon"), ready_after(&["daemon"]));
    on_each_front(|front| {
        let done = with_enough_time(|timeout| {
            let options = DEFAULTS.linger(AGES).timeout(timeout).grace(MOMENT);
            Some(front.run(sh(&script).process_group(0), options)).filter(|it| !it.timed_out)
        });
        assert!(done.status.success());
        assert_idles("daemon");
    });
}

#[apply(isolated)]
fn the_child_stays_in_the_callers_group_unless_told_otherwise() {
    on_each_front(|front| {
        let (probe, options) = (Probe::new(), DEFAULTS.timeout(AGES));
        front.run(&mut probe.command(), options);
        assert_eq!(probe.seen()["pgid"], Seen::of_self()["pgid"]);
        front.run(probe.command().process_group(0), options);
        assert_eq!(probe.seen().anonymous()["pgid"], "self");
    });
}

#[apply(isolated)]
fn the_child_can_read_the_terminal_and_gets_ctrl_c() {
    let pty = Pty::controlling();
    catch(Signal::INT.into(), do_nothing);
    fs::write("ctrl-c", "\x03").unwrap();
    on_each_front(|front| {
        let options = DEFAULTS.timeout(AGES);
        (&pty.master).write_all(b"typed\n").unwrap();
        let done = front.run(&mut sh("read line < /dev/tty; echo $line"), options);
        assert_eq!(text(&done.stdout), "typed\n");

        // It presses the key itself, so it is sure to be running by then.
        let mut typist = sh("exec cat ctrl-c - <&9");
        let done = front.run(typist.stdout(pty.master.try_clone().unwrap()), options);
        assert_eq!(done.status.signal(), Some(libc::SIGINT));
        assert!(!done.timed_out);
    });
}

#[apply(isolated)]
fn streams_that_the_command_sets_are_left_as_set() {
    on_each_front(|front| {
        let probe = Probe::new();
        let mut command = probe.command();
        command.stdin(new_file("in")).stdout(new_file("out"));
        front.run(command.stderr(Stdio::inherit()), DEFAULTS);
        let seen = probe.seen();
        assert!(is_file(seen.fd(0), "in") && is_file(seen.fd(1), "out"));
        assert_eq!(seen.fd(2), describe(2));

        let captured = |set_up: fn(&mut Command) -> &mut Command| {
            let done = front.run(set_up(&mut sh("echo out; echo err >&2")), DEFAULTS);
            format!("{}|{}", text(&done.stdout), text(&done.stderr))
        };
        assert_eq!(captured(|it| it.stdout(Stdio::null())), "|err\n");
        assert_eq!(captured(|it| it.stderr(Stdio::null())), "out\n|");
        assert_eq!(captured(|it| it.stdout(Stdio::piped())), "out\n|err\n");
        assert_eq!(captured(|it| it.stderr_to_stdout(true)), "out\nerr\n|");
    });
}

#[apply(isolated)]
fn input_with_a_set_stdin_is_invalid() {
    on_each_front(|front| {
        for stdin in [Stdio::null(), Stdio::inherit(), new_file("in").into()] {
            let result = front.try_run(sh(": > ran").stdin(stdin), DEFAULTS.input(b""));
            assert_eq!(result.unwrap_err().kind(), io::ErrorKind::InvalidInput);
        }
    });
    assert!(!fs::exists("ran").unwrap());
}

#[apply(isolated)]
fn stdin_is_dev_null_by_default_and_no_other_end_is_inherited() {
    install(new_file("callers-input"), 0, false);
    on_each_front(|front| {
        let probe = Probe::new();
        front.run(&mut probe.command(), DEFAULTS);
        assert!(is_file(probe.seen().fd(0), "/dev/null"));
        front.run(&mut probe.command(), DEFAULTS.input(b"x").timeout(AGES));
        assert_eq!(probe.seen().fds(), [0, 1, 2, 9]);
    });
}

#[apply(isolated)]
fn the_callers_standard_streams_may_be_closed() {
    on_each_front(|front| {
        let mut command = sh("cat; echo err >&2");
        let done = without_standard_streams(|| front.try_run(&mut command, DEFAULTS.input(b"in")));
        let done = done.unwrap();
        assert_eq!((text(&done.stdout), text(&done.stderr)), ("in", "err\n"));
    });
}

#[apply(isolated)]
fn a_command_can_be_run_again_with_other_input() {
    let mut command = Command::new("cat");
    for input in ["first", "second"] {
        let done = command.run(DEFAULTS.input(input.as_bytes())).unwrap();
        assert_eq!(text(&done.stdout), input);
    }
    assert!(
        command
            .spawn()
            .unwrap()
            .wait_with_output()
            .unwrap()
            .stdout
            .is_empty()
    );
}
