//! Very wide trees, and very deep ones.

use super::*;

/// How often `terminate` makes one of `calls`, of those that `counts` accepts.
fn calls_to_end(
    calls: &[libc::c_long],
    counts: impl Fn([u64; 6]) -> bool,
    start: impl FnOnce() -> Box<dyn FnOnce()>,
) -> usize {
    let calls = [calls, &[libc::SYS_getcwd]].concat();
    let (mut supervisor, fork) = Supervisor::of_fork(&calls, || {
        let terminate = start();
        std::env::current_dir().unwrap();
        terminate();
        std::env::current_dir().unwrap();
    });
    let (mut markers, mut count) = (0, 0);
    while markers < 2 {
        let Some(call) = supervisor.next_call() else {
            continue;
        };
        if call.caller == fork && call.number == libc::SYS_getcwd {
            markers += 1;
        } else if call.caller == fork && markers == 1 && counts(call.arguments) {
            count += 1;
        }
        supervisor.allow(&call);
    }
    assert_eq!(exit_status(fork), 0);
    assert_alone();
    count
}

/// The kernel goes through the whole group for each such call.
#[apply(isolated)]
fn a_group_is_not_signalled_once_for_each_member() {
    const MEMBERS: usize = 1000;
    apart(|| {
        let is_for_a_group = |arguments: [u64; 6]| (arguments[0] as i32) < 0;
        let count = calls_to_end(&[libc::SYS_kill], is_for_a_group, || {
            let script = format!("for _ in $(seq {MEMBERS}); do {IDLE} & done; : > ready; wait");
            let mut child = sh(&script).process_group(0).spawn().unwrap();
            eventually(is_ready);
            Box::new(move || assert!(!child.terminate(AGES).unwrap().success()))
        });
        assert!((1..MEMBERS / 2).contains(&count), "{count}");
    });
}

#[apply(isolated)]
fn a_stage_costs_the_same_however_many_others_there_are() {
    const STAGES: usize = 300;
    apart(|| {
        let count = calls_to_end(
            &[libc::SYS_kill, libc::SYS_waitid],
            |_| true,
            || {
                let script = format!("{IDLE} & wait");
                let pipeline =
                    (0..STAGES).fold(Pipeline::new(), |so_far, _| so_far.pipe(sh(&script)));
                let stream = pipeline.stream(DEFAULTS.grace(AGES)).unwrap();
                eventually(|| others().len() == 2 * STAGES);
                Box::new(move || drop(stream.terminate().unwrap()))
            },
        );
        // To ask each stage about each member would take twice this many.
        assert!((STAGES..STAGES * STAGES).contains(&count), "{count}");
    });
}

/// To wait at each level in turn would outlast the longest search.
#[apply(isolated)]
fn a_long_chain_of_vforks_is_ended_whole() {
    apart(|| {
        for holder in child_holders() {
            let status = holder.terminate(&mut program(&["vforks", "700"]), Duration::ZERO);
            assert_eq!(status.unwrap().signal(), Some(libc::SIGKILL));
            assert_alone();
        }
    });
}
