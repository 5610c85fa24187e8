//! The same results by the older calls.

use crate::support::*;

/// A spawn that uses much, and one that fails. Returns what the first one saw.
fn busy_spawn() -> std::collections::BTreeMap<String, String> {
    let actions = [
        dup2(7, 0),
        FileAction::CloseFrom(6),
        FileAction::Chdir(c"/"),
    ];
    let attr = PLAIN.setsid().default_signals(Signal::HUP.into());
    assert_eq!(
        failure(run(MISSING, &actions, &attr)),
        (Step::Exec, Errno::NOENT)
    );
    let probe = Probe::new();
    let program = Program::Path(Probe::program());
    let (pid, _pidfd) = spawn_pidfd(program, &actions, &attr, &probe.argv(), &[]).unwrap();
    let mut seen = probe.finish(pid).anonymous();
    seen.retain(|key, _| !["ppid", "no_new_privs"].contains(&key.as_str()));
    seen
}

fn same_results_after(restrictions: &[&dyn Fn()]) {
    require_real_kernel("seccomp");
    for fd in [5, 7, 300] {
        install(new_file("a"), fd, false);
    }
    ignore(set_of(&[Signal::HUP, Signal::INT]));
    catch(Signal::USR1.into(), do_nothing);
    let expected = busy_spawn();
    for restrict in restrictions {
        // In a fork, since filters and what the library remembers are for good.
        let restricted = in_fork(|| {
            restrict();
            assert_eq!(busy_spawn(), expected);
            assert_eq!(busy_spawn(), expected);
        });
        assert_eq!(exit_status(restricted), 0);
    }
}

#[apply(isolated)]
fn refused_calls_change_no_result() {
    same_results_after(&[&|| sandbox::refuse_new_calls(Errno::NOSYS), &|| {
        sandbox::refuse_new_calls(Errno::PERM)
    }]);
}

#[apply(isolated)]
fn refused_clone3_flags_change_no_result() {
    same_results_after(&[&|| sandbox::refuse_clone3(Errno::INVAL), &|| {
        sandbox::refuse_clone3(Errno::TOOBIG)
    }]);
}

#[apply(isolated)]
fn a_kernel_that_refuses_vfork_changes_no_result() {
    same_results_after(&[&|| sandbox::refuse_clones(libc::CLONE_VFORK, true, Errno::INVAL)]);
}

#[apply(isolated)]
fn without_vfork_no_spawn_waits_for_another_threads_forks() {
    sandbox::refuse_clones(libc::CLONE_VFORK, true, Errno::INVAL);
    amid_lingering_forks(|| assert_eq!(exit_status(run(TRUE, &[], &PLAIN).unwrap()), 0));
}

#[apply(isolated)]
fn a_kernel_without_pidfds_runs_nothing_for_a_caller_who_needs_one() {
    sandbox::refuse_with_argument(libc::SYS_waitid, libc::P_PIDFD, Errno::INVAL);
    let actions = [open(5, c"ran", OFlags::CREATE)];
    let result = spawn_pidfd(Program::Path(TRUE), &actions, &PLAIN, &[TRUE], &[]);
    assert_eq!(failure(result), (Step::Pidfd, Errno::NOSYS));
    assert!(!fs::exists("ran").unwrap());
}

#[apply(isolated)]
fn an_ordinary_spawn_maps_nothing_and_visits_few_signals() {
    sandbox::kill_on(libc::SYS_rt_sigaction, libc::SIGUSR1 as u32);
    sandbox::kill_on(sandbox::SYS_MMAP, 0);
    assert_eq!(
        failure(run(MISSING, &[], &PLAIN)),
        (Step::Exec, Errno::NOENT)
    );
}
