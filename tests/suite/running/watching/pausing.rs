//! Readers that pause.

use super::*;

#[apply(isolated)]
fn leftovers_end_while_the_reader_pauses() {
    require_proc();
    on_each_front(|front| {
        for (before_exit, after_exit) in [(0, 0), (0, 2), (1, 0), (1, 2)] {
            enter_new_directory();
            let leftover = idler("trap '' TERM;", "a");
            let script = format!(
                "({leftover}) & {}; seq 5; read _; exit 3",
                ready_after(&["a"])
            );
            let (mut command, go) = paced(&script);
            let options = DEFAULTS.end_leftovers(true).grace(MOMENT);
            let mut stream = front.stream(command.process_group(0), options);
            for _ in 0..before_exit {
                stream.line().unwrap();
            }
            drop(go);
            await_end_of(&stream);
            for _ in 0..after_exit {
                stream.line().unwrap();
            }
            assert_ends("a");
            assert_eq!(stream.lines().len(), 5 - before_exit - after_exit);
            let done = stream.finish();
            assert_eq!((done.status.code(), done.timed_out), (Some(3), false));
        }
    });
}

#[cfg(feature = "tokio")]
#[apply(isolated)]
fn a_child_that_waits_for_the_input_of_an_unpolled_run_is_not_idle() {
    let input = noise(1 << 20);
    let done = with_enough_time(|idle| {
        let began = std::time::Instant::now();
        let mut command =
            rawspawn::tokio::Command::from(sh("head -c 10000 > /dev/null; : > ready; wc -c"));
        let run = command.run(DEFAULTS.input(&input).idle_timeout(idle));
        eventually(|| is_ready() && began.elapsed() > 2 * idle);
        let resumed = std::time::Instant::now();
        let done = crate::asynchronous::one_thread().block_on(run).unwrap();
        (resumed.elapsed() < idle).then_some(done)
    });
    assert!(done.status.success() && !done.went_idle, "{done:?}");
}

#[apply(isolated)]
fn max_output_limits_what_has_not_been_handed_over() {
    on_each_front(|front| {
        for (limit, kept, is_truncated) in [(3, "two", true), (10, "two\nthree\n", false)] {
            let mut stream = front.stream(
                &mut sh(r"printf 'one\ntwo\nthree\n'"),
                DEFAULTS.max_output(limit),
            );
            assert_eq!(stream.line(), Some(out(b"one\n")));
            let done = stream.finish();
            assert_eq!((text(&done.stdout), done.truncated), (kept, is_truncated));
        }
    });
}
