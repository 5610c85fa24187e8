//! Dropping the future of an async run.

use std::task::{Context, Waker};

use rawspawn::tokio::Command as AsyncCommand;
use rustix::process::{WaitId, WaitIdOptions, waitid};

use super::*;
use crate::asynchronous::one_thread;

/// Starts a run, polls it once, and drops it when the file `ready` is there.
pub fn cancel_when_ready(command: Command, kill_on_drop: bool, options: RunOptions<'_>) {
    open_lifeline();
    enter_new_directory();
    let runtime = one_thread();
    let _context = runtime.enter();
    let mut command = AsyncCommand::from(command);
    let mut run = Box::pin(command.kill_on_drop(kill_on_drop).run(options));
    let polled = run.as_mut().poll(&mut Context::from_waker(Waker::noop()));
    assert!(polled.is_pending());
    eventually(is_ready);
}

#[apply(isolated)]
fn the_child_gets_sigterm_and_can_print_during_the_grace() {
    let tidy = "head -c 200000 /dev/zero && : > tidied; exit";
    let command = sh(&format!("trap '{tidy}' TERM; : > ready; {SPIN}"));
    cancel_when_ready(command, false, DEFAULTS.grace(AGES));
    await_reaping();
    assert!(fs::exists("tidied").unwrap());
}

#[apply(isolated)]
fn sigkill_follows_though_the_runtime_is_gone_and_nothing_leaks() {
    open_lifeline();
    drop(one_thread());
    let before = open_descriptors();
    let stubborn = sh(&format!("trap '' TERM; : > ready; {IDLE}"));
    cancel_when_ready(
        stubborn,
        false,
        DEFAULTS.input(&noise(200_000)).grace(MOMENT),
    );
    await_reaping();
    eventually(|| open_descriptors() == before);
}

#[apply(isolated)]
fn kill_on_drop_leaves_no_grace_even_if_the_caller_exits() {
    open_lifeline();
    let script = format!("trap '' TERM; echo $$ > child; : > ready; {IDLE}");
    let caller = in_fork(|| cancel_when_ready(sh(&script), true, DEFAULTS.grace(AGES)));
    assert_eq!(exit_status(caller), 0);
    assert_ends("next/child");
}

#[apply(isolated)]
fn kill_on_drop_does_not_shorten_the_grace_of_a_timeout() {
    let script = format!("trap 'head -c 200000 /dev/zero; exit 7' TERM; : > ready; {SPIN}");
    let done = time_out(|timeout| {
        let mut command = AsyncCommand::from(sh(&script));
        let options = DEFAULTS.timeout(timeout).grace(AGES);
        one_thread()
            .block_on(command.kill_on_drop(true).run(options))
            .unwrap()
    });
    assert_eq!(done.status.code(), Some(7));
}

#[apply(isolated)]
fn kill_on_drop_cuts_short_a_grace_that_has_begun() {
    let script = format!("trap ': > warned' TERM; : > ready; {SPIN}");
    with_enough_time(|timeout| {
        let mut command = AsyncCommand::from(sh(&script));
        let run = command
            .kill_on_drop(true)
            .run(DEFAULTS.timeout(timeout).grace(AGES));
        one_thread().block_on(async {
            let task = tokio::spawn(run);
            while !task.is_finished() && !fs::exists("warned").unwrap() {
                tokio::task::yield_now().await;
            }
            (!task.is_finished()).then(|| task.abort())
        })
    });
    await_reaping();
}

#[apply(isolated)]
fn the_child_does_not_take_a_part_of_its_input_for_the_whole() {
    let script = "trap '' TERM; : > ready; while read _; do :; done; : > saw-the-end";
    let input = vec![b'x'; 2_000_000];
    cancel_when_ready(sh(script), false, DEFAULTS.input(&input).grace(10 * MOMENT));
    await_reaping();
    assert!(!fs::exists("saw-the-end").unwrap());
}

#[apply(isolated)]
fn a_future_that_was_never_polled_leaves_no_child() {
    open_lifeline();
    let _stuck = StuckProgram::new("");
    for kill_on_drop in [false, true] {
        for command in [
            sh(IDLE),
            Command::new(StuckProgram::PATH),
            Command::new("/missing"),
        ] {
            let mut command = AsyncCommand::from(command);
            drop(
                command
                    .kill_on_drop(kill_on_drop)
                    .run(DEFAULTS.grace(MOMENT)),
            );
            await_reaping();
        }
    }
}

#[apply(isolated)]
fn what_a_child_left_by_exiting_in_time_lives_on() {
    open_lifeline();
    let script = format!("{} & {}", idler("", "daemon"), ready_after(&["daemon"]));
    let mut command = AsyncCommand::from(sh(&script));
    let run = command.process_group(0).run(DEFAULTS.linger(AGES));
    let peek = WaitIdOptions::EXITED | WaitIdOptions::NOWAIT;
    waitid(WaitId::All, peek).unwrap();
    drop(run);
    await_reaping();
    assert_idles("daemon");
}

#[apply(isolated)]
fn other_tasks_run_beside_a_flood_and_a_stuck_child() {
    let _stuck = StuckProgram::new("");
    let options = DEFAULTS.max_output(0).grace(MOMENT);
    let start = |command| AsyncCommand::from(command).run(options);
    one_thread().block_on(async {
        let endless = [sh("exec cat /dev/zero"), Command::new(StuckProgram::PATH)];
        let tasks = endless.map(|it| tokio::spawn(start(it)));
        tokio::task::yield_now().await;
        assert_eq!(start(sh("exit 3")).await.unwrap().status.code(), Some(3));
        for task in tasks {
            task.abort();
            assert!(task.await.unwrap_err().is_cancelled());
        }
    });
    await_reaping();
}

#[apply(isolated)]
fn nothing_is_open_once_the_child_has_been_reaped() {
    open_lifeline();
    drop(one_thread());
    let before = open_descriptors();
    for _ in 0..30 {
        cancel_when_ready(sh(&format!(": > ready; {IDLE}")), false, DEFAULTS);
        while has_children() {}
        assert_eq!(open_descriptors(), before);
    }
}
