//! The recipe "Judging a program", with a sandbox and without.

use super::meddler::hand_over;
use super::*;

include!("judging_recipe.rs");

/// Takes a script and a limit on its memory.
type Judge<'a> = &'a dyn Fn(&str, u64) -> (RunOutput, Duration, u64, bool);

const MIB: u64 = 1 << 20;
const PLENTY: u64 = 256 * MIB;

#[apply(isolated)]
fn the_manual_has_the_code_that_is_tested() {
    let block = format!("```rust\n{}```", include_str!("judging_recipe.rs"));
    assert!(include_str!("../../../../docs/recipes.md").contains(&block));
}

/// Runs `check` on a way to judge scripts, in a cgroup that is delegated to the caller.
fn with_each_judge(become_caller: fn(), check: fn(Judge<'_>)) {
    let (sandbox, parent) = (ready(), Cgroup::with_controller("memory"));
    parent.set("cgroup.subtree_control", "+memory");
    let own = Cgroup::inside(&parent.path);
    // Root enters a sandbox's cgroup without privilege, and so has to stay the owner.
    let as_caller = in_fork(|| {
        become_caller();
        std::process::exit(is_root().into());
    });
    let stays_root = exit_status(as_caller) == 1;
    if !stays_root {
        hand_over(&parent.path);
    }
    apart(|| {
        own.set("cgroup.procs", "0");
        become_caller();
        for is_sandboxed in [true, false] {
            println!("sandboxed: {is_sandboxed}");
            check(&|script, most_bytes| {
                let mut command = match is_sandboxed {
                    true => inside(&sandbox, script),
                    false => sh(script),
                };
                judge(&mut command, &parent.path.join("run"), most_bytes).unwrap()
            });
        }
    });
}

#[apply(prepared_by_root)]
fn the_time_of_a_child_that_nobody_waits_for_counts(become_caller: fn()) {
    with_each_judge(become_caller, |judge| {
        // The kernel ends the orphan once it has used a second, and `cat` lasts until then.
        let (_, busy, ..) = judge("( (ulimit -t 1; while :; do :; done) & ) | cat", PLENTY);
        let (_, idle, ..) = judge("( : & ) | cat", PLENTY);
        assert!(
            busy > idle + Duration::from_millis(500),
            "{busy:?} {idle:?}"
        );
    });
}

#[apply(prepared_by_root)]
fn peaks_are_summed_and_the_callers_is_left_out(become_caller: fn()) {
    with_each_judge(become_caller, |judge| {
        let _heap = std::hint::black_box(vec![1_u8; 48 << 20]);
        let writer = "dd if=/dev/zero bs=16M count=1";
        let (_, _, one, _) = judge(&format!("{writer} of=/dev/null"), PLENTY);
        assert!((16 * MIB..30 * MIB).contains(&one), "{one}");
        let reader = "dd of=/dev/null bs=16M count=1 iflag=fullblock";
        let (_, _, two, _) = judge(&format!("{writer} | {reader}"), PLENTY);
        assert!((30 * MIB..46 * MIB).contains(&two), "{two}");
    });
}

#[apply(prepared_by_root)]
fn running_out_of_memory_is_told_from_other_deaths(become_caller: fn()) {
    with_each_judge(become_caller, |judge| {
        let greedy = "dd if=/dev/zero of=/dev/null bs=32M count=1; true";
        assert!(judge(greedy, 16 * MIB).3);
        assert!(!judge(greedy, PLENTY).3);
        let (done, .., is_out_of_memory) = judge("kill -KILL $$", 16 * MIB);
        assert_eq!(
            (done.status.signal(), is_out_of_memory),
            (Some(libc::SIGKILL), false)
        );
    });
}

#[apply(prepared_by_root)]
fn a_daemon_that_is_left_behind_spoils_no_verdict(become_caller: fn()) {
    with_each_judge(become_caller, |judge| {
        let daemon = "(setsid sh -c 'echo; exec sleep 100' &) | read line";
        // The second run can make its cgroup only if the first one's was empty, and so could be removed.
        for script in [daemon, "true"] {
            judge(script, PLENTY).0.check().unwrap();
        }
    });
}
