//! Timeouts, silence, and the ways to close a stream.

use super::*;

#[apply(isolated)]
fn the_tree_ends_on_time_though_the_consumer_does_not_call() {
    require_proc();
    on_each_front(|front| {
        for is_idle in [false, true] {
            let stream = with_enough_time(|time| {
                let options = if is_idle {
                    DEFAULTS.idle_timeout(time)
                } else {
                    DEFAULTS.timeout(time)
                };
                let script = format!(
                    "{} & {}; echo so far; wait",
                    idler("", "descendant"),
                    ready_after(&["descendant"])
                );
                let mut stream = front.stream(&mut sh(&script), options);
                // Output that waits to be read would keep the child from being idle.
                let first = if is_idle { stream.line() } else { None };
                await_end_of(&stream);
                let lines = Vec::from_iter(first.into_iter().chain(stream.lines()));
                (lines == [out(b"so far\n")]).then_some(stream)
            });
            assert_ends("descendant");
            let done = stream.finish();
            assert_eq!((done.timed_out, done.went_idle), (true, is_idle));
        }
    });
}

#[apply(isolated)]
fn a_child_that_exits_in_time_has_not_timed_out_however_late_it_is_read() {
    on_each_front(|front| {
        with_enough_time(|time| {
            let mut stream = front.stream(&mut sh("echo done"), DEFAULTS.timeout(time));
            front.run(&mut sh(IDLE), DEFAULTS.timeout(time));
            let lines = stream.lines();
            let done = stream.finish();
            (!done.timed_out).then(|| assert!(lines == [out(b"done\n")] && !done.pipes_left_open))
        });
    });
}

#[apply(isolated)]
fn a_child_that_waits_for_a_slow_consumer_is_not_idle() {
    on_each_front(|front| {
        let input = noise(1_000_000);
        for script in ["head -c 1000000 /dev/zero", "cat"] {
            with_enough_time(|time| {
                let stream =
                    front.stream(&mut sh(script), DEFAULTS.input(&input).idle_timeout(time));
                // The consumer is busy for several times as long as the child may be silent.
                front.run(&mut sh(IDLE), DEFAULTS.timeout(3 * time));
                let done = stream.finish();
                (!done.timed_out).then(|| assert_eq!(done.stdout.len(), input.len()))
            });
        }
    });
}

#[apply(isolated)]
fn silence_ends_the_tree_and_output_on_either_stream_restarts_the_clock() {
    on_each_front(|front| {
        for done in front.both(|| sh(IDLE), DEFAULTS.idle_timeout(MOMENT).timeout(AGES)) {
            assert!(done.timed_out && done.went_idle);
            assert_eq!(done.check().unwrap_err().kind(), io::ErrorKind::TimedOut);
        }
        for chatter in ["yes", "yes >&2"] {
            with_enough_time(|time| {
                let options = DEFAULTS.idle_timeout(time).timeout(2 * time).max_output(0);
                let done = front.both(|| sh(chatter), options);
                done.iter()
                    .all(|done| done.timed_out && !done.went_idle)
                    .then_some(())
            });
        }
    });
}

#[apply(isolated)]
fn terminate_and_drop_end_the_tree() {
    require_proc();
    on_each_front(|front| {
        let start = || {
            enter_new_directory();
            let (descendant, ready) = (idler("", "descendant"), ready_after(&["descendant"]));
            let script = format!(
                "trap 'echo bye; exit 3' TERM; {descendant} & {ready}; echo one; echo two; {SPIN}"
            );
            let mut stream = front.stream(&mut sh(&script), DEFAULTS.grace(AGES));
            assert_eq!(stream.line(), Some(out(b"one\n")));
            stream
        };
        let done = start().terminate();
        assert!(
            done.stdout.ends_with(b"bye\n") && done.status.code() == Some(3) && !done.timed_out
        );
        assert_eq!(state_of("descendant"), None);
        drop(start());
        assert_ends("descendant");
        await_reaping();
    });
}

#[apply(isolated)]
fn a_timeout_that_no_thread_could_keep_is_an_error() {
    sandbox::refuse_clones(libc::CLONE_THREAD, true, Errno::AGAIN);
    let error = sh(": > ran").stream(DEFAULTS.timeout(AGES)).unwrap_err();
    assert_eq!(error.kind(), io::ErrorKind::WouldBlock);
    assert!(!fs::exists("ran").unwrap());
    assert_eq!(
        sh("echo")
            .stream(DEFAULTS)
            .unwrap()
            .finish()
            .unwrap()
            .stdout,
        b"\n"
    );
}

#[apply(isolated)]
fn a_child_gets_the_end_of_its_input_and_goes_idle_though_the_consumer_does_not_call() {
    on_each_front(|front| {
        with_enough_time(|time| {
            let options = DEFAULTS.input(b"all").idle_timeout(time);
            let stream = front.stream(&mut sh(&format!("cat > read; : > done; {IDLE}")), options);
            await_end_of(&stream);
            assert!(stream.finish().went_idle);
            fs::remove_file("done").ok()
        });
    });
}

#[apply(isolated)]
fn the_input_ends_too_if_the_consumer_has_called_while_the_pipe_was_full() {
    on_each_front(|front| {
        let input = noise(100_000);
        with_enough_time(|time| {
            let (gate, mut opener) = io::pipe().unwrap();
            let mut command = sh("echo hello; read _ <&3; cat > read");
            let options = DEFAULTS.input(&input).idle_timeout(time);
            let mut stream = front.stream(command.fd(3, gate.try_clone().unwrap()), options);
            stream.line();
            opener.write_all(b"\n").unwrap();
            await_end_of(&stream);
            let is_in_time = !stream.finish().went_idle;
            is_in_time.then(|| assert!(fs::read("read").unwrap() == input))
        });
    });
}

#[apply(isolated)]
fn the_input_flows_though_each_call_finds_output_waiting() {
    on_each_front(|front| {
        enter_new_directory();
        let input = noise(1_000_000);
        let ((gate, mut opener), (mut acks, ack)) = (io::pipe().unwrap(), io::pipe().unwrap());
        let mut command =
            sh("while read _ <&3; do echo; echo >&4; done & cat > read; : > done; wait");
        let mut stream = front.stream(command.fd(3, gate).fd(4, ack), DEFAULTS.input(&input));
        while !fs::exists("done").unwrap() {
            opener.write_all(b"\n").unwrap();
            acks.read_exact(&mut [0]).unwrap();
            // The runtime learns of the output between the calls, as it does if the consumer awaits anything else.
            #[cfg(feature = "tokio")]
            if let Watched::Async(_, runtime) = &stream {
                runtime.block_on(tokio::task::yield_now());
            }
            stream.chunk().unwrap();
        }
        drop(opener);
        stream.finish();
        assert!(fs::read("read").unwrap() == input);
    });
}

#[apply(isolated)]
fn a_drop_ends_what_a_child_has_left_and_terminate_still_tells_of_open_pipes() {
    require_proc();
    on_each_front(|front| {
        let start = |linger| {
            enter_new_directory();
            let (leftover, ready) = (idler("", "leftover"), ready_after(&["leftover"]));
            let mut command = sh(&format!("{leftover} & {ready}"));
            let stream = front.stream(command.process_group(0), DEFAULTS.linger(linger));
            await_end_of(&stream);
            stream
        };
        drop(start(AGES));
        assert_ends("leftover");
        let mut stream = start(Duration::ZERO);
        assert_eq!(stream.line(), None);
        assert!(stream.terminate().pipes_left_open);
        assert_ends("leftover");
        await_reaping();
    });
}
