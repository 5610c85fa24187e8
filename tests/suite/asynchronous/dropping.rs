//! Whom `kill_on_drop` kills.

use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::pin::pin;

use rawspawn::tokio::Command;
use rustix::process::{WaitId, WaitIdOptions, waitid};

use super::{Way, block_on, poll_once, sh};
use crate::support::*;

/// The shell starts a second process in its group. Both live until their input ends.
const FAMILY: &str =
    "exec 3<&0; (echo ready >&3; read line <&3; echo member >&3) & read line; echo child >&0";

/// Our end of a socket that is the standard input of some processes.
struct Line(UnixStream);

impl Line {
    fn new() -> (Self, OwnedFd) {
        let (ours, theirs) = UnixStream::pair().unwrap();
        (Self(ours), theirs.into())
    }

    fn await_member(&self) {
        assert_eq!(read_line(&self.0), "ready");
    }

    /// A process that has been sent `SIGKILL` cannot answer any more.
    fn survivors(self) -> Vec<String> {
        self.0.shutdown(Shutdown::Write).unwrap();
        let said = io::read_to_string(self.0).unwrap();
        let mut names = Vec::from_iter(said.lines().map(String::from));
        names.sort();
        await_reaping();
        names
    }
}

/// Drops each way's future, polled and not.
#[track_caller]
fn assert_survivors(set_up: impl Fn(&mut Command) -> &mut Command, expected: &[&str]) {
    for (way, is_polled) in Way::ALL
        .into_iter()
        .flat_map(|it| [(it, false), (it, true)])
    {
        let (line, input) = Line::new();
        block_on(async {
            let running = way.run(set_up(sh(FAMILY).stdin(input)));
            line.await_member();
            assert!(!is_polled || poll_once(pin!(running)).is_pending());
        });
        assert_eq!(line.survivors(), expected, "{way:?}, polled: {is_polled}");
    }
}

#[apply(isolated)]
fn a_leader_takes_its_group_along() {
    assert_survivors(|it| it.kill_on_drop(true).process_group(0), &[]);
    assert_survivors(|it| it.setsid(true).kill_on_drop(true), &[]);
}

#[apply(isolated)]
fn so_does_a_child_that_leads_because_it_has_the_terminal() {
    let terminal = &Pty::controlling().slave;
    assert_survivors(
        |it| {
            it.foreground(terminal.try_clone().unwrap())
                .kill_on_drop(true)
        },
        &[],
    );
}

#[apply(isolated)]
fn the_group_is_killed_without_pidfds() {
    sandbox::refuse(&sandbox::PIDFD_CALLS, Errno::NOSYS);
    assert_survivors(|it| it.kill_on_drop(true).process_group(0), &[]);
}

#[apply(isolated)]
fn a_child_in_the_callers_group_dies_alone() {
    assert_survivors(|it| it.kill_on_drop(true), &["member"]);
    assert_survivors(
        |it| it.setsid(true).setsid(false).kill_on_drop(true),
        &["member"],
    );
}

#[apply(isolated)]
fn a_child_that_joins_a_group_dies_alone() {
    for way in Way::ALL {
        let mut leader = cat().process_group(0).spawn().unwrap();
        let (line, input) = Line::new();
        block_on(async {
            let mut command = sh(FAMILY);
            command.stdin(input).process_group(leader.id() as i32);
            let _running = way.run(command.kill_on_drop(true));
            line.await_member();
        });
        assert!(leader.wait().unwrap().success(), "{way:?}");
        assert_eq!(line.survivors(), ["member"], "{way:?}");
    }
}

#[apply(isolated)]
fn nobody_dies_unless_it_was_asked_for() {
    assert_survivors(|it| it.process_group(0), &["child", "member"]);
}

#[apply(isolated)]
fn a_cancelled_output_kills_the_members_that_hold_its_pipes() {
    let (line, input) = Line::new();
    let script = FAMILY.strip_suffix("read line; echo child >&0").unwrap();
    block_on(async {
        let output = sh(script)
            .stdin(input)
            .process_group(0)
            .kill_on_drop(true)
            .output();
        line.await_member();
        waitid(WaitId::All, WaitIdOptions::EXITED | WaitIdOptions::NOWAIT).unwrap();
        assert!(poll_once(pin!(output)).is_pending());
    });
    assert_eq!(line.survivors(), [""; 0]);
}

#[apply(isolated)]
fn the_group_dies_after_start_kill_but_is_spared_after_a_wait() {
    for (waits, expected) in [(false, &[][..]), (true, &["member"])] {
        let (line, input) = Line::new();
        let spawned = sh(FAMILY)
            .stdin(input)
            .process_group(0)
            .kill_on_drop(true)
            .spawn();
        let mut child = spawned.unwrap();
        line.await_member();
        child.start_kill().unwrap();
        if waits {
            block_on(child.wait()).unwrap();
        }
        drop(child);
        assert_eq!(line.survivors(), expected);
    }
}

#[apply(isolated)]
fn a_leader_is_killed_before_it_runs_its_program() {
    let _stuck = StuckProgram::new("");
    for way in Way::NOT_BLOCKING {
        // As a rule, the child has not even founded its group.
        drop(
            way.run(
                Command::new(StuckProgram::PATH)
                    .setsid(true)
                    .kill_on_drop(true),
            ),
        );
        await_reaping();
    }
}

#[apply(isolated)]
fn the_end_of_the_runtime_kills_the_groups_of_its_tasks() {
    let (line, input) = Line::new();
    let runtime = super::many_threads();
    runtime.spawn(
        sh(FAMILY)
            .stdin(input)
            .setsid(true)
            .kill_on_drop(true)
            .output(),
    );
    line.await_member();
    drop(runtime);
    assert_eq!(line.survivors(), [""; 0]);
}

#[apply(isolated)]
#[allow(deprecated)]
fn the_blocking_commands_kill_on_drop_spares_the_group() {
    type Start = fn(&mut process::Command) -> Box<dyn Send>;
    let ways: [Start; 3] = [
        |it| Box::new(block_on(it.spawn_async()).unwrap()),
        |it| Box::new(it.status_async()),
        |it| Box::new(it.output_async()),
    ];
    for start in ways {
        let (line, input) = Line::new();
        let started = start(
            crate::support::sh(FAMILY)
                .stdin(input)
                .process_group(0)
                .kill_on_drop(true),
        );
        line.await_member();
        drop(started);
        assert_eq!(line.survivors(), ["member"]);
    }
}
