//! `landlock` and `seccomp`.

use libc::{SECCOMP_RET_ALLOW as ALLOW, SECCOMP_RET_KILL_PROCESS as KILL};

use super::*;

#[apply(as_each_user)]
fn a_ruleset_binds_the_child() {
    let ruleset = telling_ruleset();
    for close_other_fds in [false, true] {
        confine(
            asked!(landlock: &ruleset; close_other_fds: close_other_fds),
            |seen| {
                assert_eq!((&seen["landlocked"], &seen["filtered"]), ("true", "false"));
                assert_eq!(&seen["no_new_privs"], "true");
                assert_eq!(seen.fds(), [0, 1, 2]);
            },
        );
    }
}

#[apply(isolated)]
fn a_ruleset_binds_the_file_actions() {
    let ruleset = telling_ruleset();
    let actions = [open(1, c"/dev/null", OFlags::WRONLY)];
    let result = run(TRUE, &actions, &PLAIN.landlock(ruleset.as_fd()));
    assert_eq!(failure(result), (Step::Open, Errno::ACCESS));
}

#[apply(isolated)]
fn the_descriptor_of_a_ruleset_may_be_replaced_in_the_child() {
    on_fronts(
        [Front::Command, Front::Start, Front::Fork, Front::Exec],
        |front| {
            let (probe, ruleset) = (Probe::new(), telling_ruleset());
            let (mut command, number) = (
                Asked::default().command(&arguments(&probe)),
                ruleset.as_raw_fd(),
            );
            command.landlock(ruleset).fd(number, new_file("other"));
            assert!(front.run_command(command).unwrap().success());
            let seen = probe.seen();
            assert!(&seen["landlocked"] == "true" && is_file(seen.fd(number), "other"));
        },
    );
}

#[apply(as_each_user)]
fn a_ruleset_that_the_kernel_refuses_is_an_error() {
    let (ruleset, plain) = (telling_ruleset(), new_file("plain").into());
    assert_refused(asked!(landlock: &plain), Step::Landlock, Errno::BADFD);
    for errno in [Errno::NOSYS, Errno::OPNOTSUPP] {
        sandbox::refuse(&[libc::SYS_landlock_restrict_self], errno);
        assert_refused(asked!(landlock: &ruleset), Step::Landlock, errno);
    }
}

#[apply(as_each_user)]
fn a_filter_binds_the_child() {
    confine(asked!(seccomp: &telling_filter()), |seen| {
        assert_eq!((&seen["landlocked"], &seen["filtered"]), ("false", "true"));
        assert_eq!(&seen["no_new_privs"], "true");
    });
}

#[apply(isolated)]
fn a_filter_has_from_one_to_4096_instructions() {
    let allow = filter(&[], ALLOW, ALLOW)[1];
    // The last would be a length of 1 in the kernel's 16 bits.
    for length in [0, 4097, 65_537] {
        assert_invalid(asked!(seccomp: &vec![allow; length]));
    }
    require_real_kernel("seccomp");
    let filters = |seen: Seen| seen.number("Seccomp_filters");
    for length in [1, 4096] {
        let seen = Front::Command.probe(asked!(seccomp: &vec![allow; length]));
        assert_eq!(filters(seen), filters(Seen::with_confinement()) + 1);
    }
}

#[apply(as_each_user)]
fn a_filter_that_the_kernel_refuses_is_an_error() {
    require_real_kernel("seccomp");
    let filter = telling_filter();
    // It gives no verdict.
    assert_refused(asked!(seccomp: &filter[..1]), Step::Seccomp, Errno::INVAL);
    sandbox::refuse_with_argument(libc::SYS_prctl, libc::PR_SET_SECCOMP as u32, Errno::NOSYS);
    sandbox::refuse(&[libc::SYS_seccomp], Errno::NOSYS);
    assert_refused(asked!(seccomp: &filter), Step::Seccomp, Errno::NOSYS);
}

#[apply(isolated)]
fn root_is_not_restricted_without_no_new_privs() {
    require_root();
    let (ruleset, filter) = (telling_ruleset(), telling_filter());
    sandbox::refuse_with_argument(
        libc::SYS_prctl,
        libc::PR_SET_NO_NEW_PRIVS as u32,
        Errno::DOM,
    );
    for asked in [asked!(landlock: &ruleset), asked!(seccomp: &filter)] {
        assert_eq!(failure(run(TRUE, &[], &asked.attr())).1, Errno::DOM);
    }
}

#[apply(isolated)]
fn the_filter_comes_after_the_closures() {
    require_real_kernel("seccomp");
    let filter = filter(&[RARE_CALL], KILL, ALLOW);
    let asked = asked!(seccomp: &filter, closure: make_rare_call);
    on_fronts(asked.fronts(), |front| {
        assert!(front.run(asked, &[TRUE]).unwrap().success());
    });
}

#[apply(as_each_user)]
fn the_true_error_of_exec_comes_back_whatever_the_filter_does_to_other_calls() {
    require_namespaces();
    set_limit(Resource::Core, 0);
    write_file("text", "no program", 0o755);
    let others = [
        Asked::default(),
        asked!(; close_other_fds: true),
        asked!(closure: || Ok(())),
        // For root this is a copy of memory. The first process ignores most signals.
        asked!(namespaces: Namespaces::USER | Namespaces::PID),
    ];
    let (thread, trap) = (libc::SECCOMP_RET_KILL_THREAD, libc::SECCOMP_RET_TRAP);
    for verdict in [KILL, thread, trap, failing_with(Errno::PERM)] {
        let filter = filter(&[libc::SYS_execve], ALLOW, verdict);
        for mut asked in others {
            asked.seccomp = Some(&filter);
            println!("{verdict:x} {asked:?}");
            on_fronts(asked.fronts().filter(|&it| it != Front::Exec), |front| {
                for (program, errno) in [(MISSING, Errno::NOENT), (c"./text", Errno::NOEXEC)] {
                    front
                        .run(asked, &[program])
                        .unwrap_err()
                        .assert_is(Step::Exec, errno);
                }
            });
        }
    }
}

#[apply(isolated)]
fn a_search_needs_no_call_but_exec() {
    require_real_kernel("seccomp");
    set_limit(Resource::Core, 0);
    write_file("second/program", "", 0o644);
    let filter = filter(&[libc::SYS_execve], ALLOW, KILL);
    let path = Some(c"first:second:third");
    let result = spawnp(c"program", path, &[], &PLAIN.seccomp(&filter), &[c"x"], &[]);
    assert_eq!(failure(result), (Step::Exec, Errno::ACCESS));
}

#[apply(isolated)]
fn a_filter_may_refuse_exec_itself() {
    require_real_kernel("seccomp");
    let filter = filter(&[libc::SYS_execve], failing_with(Errno::DOM), ALLOW);
    assert_refused(asked!(seccomp: &filter), Step::Exec, Errno::DOM);
}

#[cfg(target_pointer_width = "64")]
#[apply(as_each_user)]
fn the_crates_that_users_have_make_the_ruleset_and_the_filter() {
    use seccompiler::{BpfProgram, SeccompAction, SeccompFilter};

    let ruleset = telling_ruleset();
    let filter = SeccompFilter::new(
        [(RARE_CALL, vec![])].into(),
        SeccompAction::Allow,
        SeccompAction::Errno(libc::EDOM as u32),
        std::env::consts::ARCH.try_into().unwrap(),
    );
    let program = BpfProgram::try_from(filter.unwrap()).unwrap();
    let convert = |seccompiler::sock_filter { code, jt, jf, k }| BpfInstruction { code, jt, jf, k };
    let program = Vec::from_iter(program.into_iter().map(convert));
    confine(asked!(landlock: &ruleset, seccomp: &program), |seen| {
        assert_eq!((&seen["landlocked"], &seen["filtered"]), ("true", "true"));
    });
}
