//! `interactive` on pipes, and the totals.

use io::ErrorKind::{BrokenPipe, InvalidInput};

use super::*;

#[apply(isolated)]
fn the_input_stays_open_until_it_is_closed_or_the_stream_is_finished() {
    on_each_front(|front| {
        for closes in [false, true] {
            let mut stream = front.stream(&mut sh("cat; echo end"), INTERACTIVE.input(b"first\n"));
            assert_eq!(stream.line(), Some(out(b"first\n")));
            stream.send(b"second\n").unwrap();
            assert_eq!(stream.line(), Some(out(b"second\n")));
            let last = noise(300_000);
            stream.send(&last).unwrap();
            if closes {
                stream.close_input();
                stream.close_input();
                assert_eq!(kind_of(stream.send(b"late")), InvalidInput);
            }
            assert!(stream.finish().check().unwrap().stdout == [&last[..], b"end\n"].concat());
        }
    });
}

#[apply(isolated)]
fn closing_reaches_the_child_with_no_further_call() {
    on_each_front(|front| {
        let mut stream = front.stream(&mut sh("cat"), INTERACTIVE);
        assert_eq!(stream.within(Duration::ZERO, true), None);
        stream.send(b"last").unwrap();
        stream.close_input();
        await_end_of(&stream);
        assert_eq!(stream.finish().stdout, b"last");
    });
}

#[apply(isolated)]
fn mistakes_are_invalid_input() {
    on_each_front(|front| {
        assert_eq!(
            kind_of(front.try_run(&mut sh(": > ran"), INTERACTIVE)),
            InvalidInput
        );
        assert_eq!(
            kind_of(front.try_stream(sh(": > ran").stdin(Stdio::null()), INTERACTIVE)),
            InvalidInput
        );
        assert!(!fs::exists("ran").unwrap());
        let input = noise(200_000);
        for options in [DEFAULTS, DEFAULTS.input(&input)] {
            let mut stream = front.stream(&mut sh("cat"), options);
            assert_eq!(kind_of(stream.send(b"more")), InvalidInput);
            assert_eq!(kind_of(stream.resize(24, 80)), InvalidInput);
            stream.close_input();
            stream.finish().check().unwrap();
        }
    });
}

#[apply(isolated)]
fn in_a_pipeline_the_first_stage_is_sent_to_and_each_is_signalled() {
    let stage = |name| sh(&format!("read line; echo $line {name}; exec cat"));
    let pipeline = || Pipeline::new().pipe(stage("one")).pipe(stage("two"));
    let mut stream = pipeline().stream(INTERACTIVE).unwrap();
    stream.send(b"sent\n").unwrap();
    assert_eq!(
        stream.next_line().unwrap().unwrap().bytes,
        b"sent one two\n"
    );
    stream.signal(Signal::STOP).unwrap();
    stream.signal(Signal::KILL).unwrap();
    let signals = stream
        .finish()
        .unwrap()
        .statuses
        .into_iter()
        .map(|status| status.signal());
    assert_eq!(Vec::from_iter(signals), [Some(libc::SIGKILL); 2]);
}

#[apply(isolated)]
fn a_signal_reaches_the_child_and_is_harmless_after_its_end() {
    on_each_front(|front| {
        let script = format!("trap 'echo caught; exit 3' USR1; echo; {SPIN}");
        let mut stream = front.stream(&mut sh(&script), DEFAULTS);
        stream.line().unwrap();
        stream.signal(Signal::USR1).unwrap();
        assert_eq!(stream.lines(), [out(b"caught\n")]);
        stream.signal(Signal::KILL).unwrap();
        assert_eq!(stream.finish().status.code(), Some(3));
    });
}

#[apply(isolated)]
fn one_large_send_cannot_deadlock() {
    let input = noise(20_000 * runner::rounds() as usize);
    on_each_front(|front| {
        let (mut stream, mut read) = (front.stream(&mut sh("cat"), INTERACTIVE), Vec::new());
        stream.send(&input).unwrap();
        while read.len() < input.len() {
            read.extend(stream.chunk().unwrap().1);
        }
        assert!(read == input && stream.finish().status.success());
    });
}

fn assert_breaks_without_sigpipe() {
    set_raw_handler(libc::SIGPIPE, libc::SIG_DFL);
    on_each_front(|front| {
        for queued in [0, 300_000] {
            let script = format!("read _; exec <&-; echo closed; echo more; {IDLE}");
            let mut stream = front.stream(&mut sh(&script), INTERACTIVE);
            stream
                .send(&[b"\n", &*vec![0; queued]].concat())
                .unwrap_or_else(|error| assert_eq!(error.kind(), BrokenPipe));
            assert_eq!(stream.line(), Some(out(b"closed\n")));
            for _ in 0..2 {
                assert_eq!(kind_of(stream.send(b"anyone?")), BrokenPipe);
            }
            assert_eq!(stream.line(), Some(out(b"more\n")));
            assert_eq!(stream.terminate().status.signal(), Some(libc::SIGTERM));
            assert_eq!((mask(), pending()), Default::default());
        }
    });
}

#[apply(isolated)]
fn a_closed_input_is_a_broken_pipe_and_no_signal() {
    assert_breaks_without_sigpipe();
}

#[apply(isolated)]
fn the_same_where_the_kernel_cannot_leave_the_signal_out() {
    sandbox::refuse(&[libc::SYS_pwritev2], Errno::OPNOTSUPP);
    assert_breaks_without_sigpipe();
}

#[apply(isolated)]
fn a_read_that_times_out_ends_nothing_and_loses_nothing() {
    on_each_front(|front| {
        let mut stream = front.stream(&mut sh("cat"), INTERACTIVE);
        assert_eq!(stream.within(MOMENT, false), None);
        stream.send(b"half a").unwrap();
        assert_eq!(stream.within(MOMENT, true), None);
        stream.send(b" line\n").unwrap();
        stream.close_input();
        // Even a timeout of zero gets on.
        for expected in [Some(out(b"half a line\n")), None] {
            let mut polls = std::iter::repeat_with(|| stream.within(Duration::ZERO, true));
            assert_eq!(polls.find_map(|piece| piece), Some(expected));
        }
        assert!(!stream.finish().check().unwrap().timed_out);
    });
}

#[apply(isolated)]
fn a_send_restarts_the_idle_clock() {
    on_each_front(|front| {
        let done = with_enough_time(|idle| {
            let began = std::time::Instant::now();
            let mut stream =
                front.stream(&mut sh("cat > /dev/null"), INTERACTIVE.idle_timeout(idle));
            let (mut last, mut was_prompt, mut were_sent) = (began, true, true);
            while began.elapsed() < 3 * idle {
                let before = std::time::Instant::now();
                were_sent &= stream.send(b"still here").is_ok();
                was_prompt &= std::mem::replace(&mut last, before).elapsed() < idle;
                stream.within(idle / 8, true);
            }
            assert!(stream.lines().is_empty());
            assert_eq!(kind_of(stream.send(b"too late")), BrokenPipe);
            let done = stream.finish();
            was_prompt.then_some((were_sent, done.went_idle))
        });
        assert_eq!(done, (true, true));
    });
}

#[apply(isolated)]
fn the_totals_count_every_byte() {
    on_each_front(|front| {
        let command = || sh("echo first; head -c 300000 /dev/zero; head -c 7000 /dev/zero >&2");
        let options = DEFAULTS.max_output(10).keep_tail(10);
        let mut read_in_part = front.stream(&mut command(), options);
        read_in_part.line().unwrap();
        let read_in_part = read_in_part.finish();
        for done in front
            .both(command, options)
            .into_iter()
            .chain([read_in_part])
        {
            assert_eq!((done.stdout_total, done.stderr_total), (300_006, 7000));
        }
    });
}

#[apply(isolated)]
fn random_sends_reads_and_timeouts_give_every_byte_back_in_order() {
    let first_seed = runner::setting("RAWSPAWN_TEST_SEED", 0);
    let input = noise(2_000_000);
    on_each_front(|front| {
        for seed in first_seed..first_seed + runner::rounds() / 50 + 2 {
            let mut random = fastrand::Rng::with_seed(seed);
            let (mut sent, mut read) = (random.usize(..100_000), Vec::new());
            let mut stream = front.stream(&mut sh("cat"), INTERACTIVE.input(&input[..sent]));
            for _ in 0..random.usize(..60) {
                if random.u8(..3) == 0 {
                    let most = [1, 100, 5000, 150_000][random.usize(..4)];
                    let length = random.usize(..=most).min(input.len() - sent);
                    stream.send(&input[sent..][..length]).unwrap();
                    sent += length;
                } else if let Some(piece) =
                    stream.within(Duration::from_micros(random.u64(..3) * 100), random.bool())
                {
                    read.extend(piece.unwrap().1);
                }
            }
            if random.bool() {
                stream.close_input();
                read.extend(stream.lines().into_iter().flat_map(|(_, bytes)| bytes));
            }
            let done = stream.finish().check().unwrap();
            read.extend(done.stdout);
            assert!(
                read == input[..sent] && done.stdout_total == sent as u64,
                "seed {seed}"
            );
        }
    });
}

#[apply(isolated)]
fn hundreds_of_conversations_go_on_at_once() {
    limit_descriptors(2048);
    let start = |_| sh("cat").stream(INTERACTIVE.idle_timeout(AGES)).unwrap();
    let mut streams = Vec::from_iter((0..runner::rounds() / 4).map(start));
    let _full_table = fill_table();
    for _ in 0..3 {
        for stream in &mut streams {
            stream
                .send(format!("{}\n", stream.id()).as_bytes())
                .unwrap();
        }
        for stream in &mut streams {
            let expected = format!("{}\n", stream.id());
            assert_eq!(text(stream.next_line().unwrap().unwrap().bytes), expected);
        }
    }
    assert!(
        streams
            .into_iter()
            .all(|stream| stream.finish().unwrap().status.success())
    );
}
