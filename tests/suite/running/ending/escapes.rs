//! Members that could get away, and endings that have to give up.

use rustix::process::kill_process;

use super::*;

fn require_more_than_busybox() {
    if !fs::exists("/bin/bash").unwrap() {
        leave_to_other_platforms("bash and util-linux");
    }
}

#[apply(isolated)]
fn a_chain_of_processes_that_each_fork_a_successor_ends() {
    apart(|| {
        for holder in HOLDERS {
            holder.terminate(&mut program(&["chain"]), AGES).unwrap();
            assert_alone();
        }
    });
}

#[apply(isolated)]
fn what_a_second_thread_forks_at_that_moment_ends() {
    apart(|| {
        for _ in 0..runner::rounds() / 50 + 3 {
            Holder::Blocking
                .terminate(&mut program(&["forking-thread"]), AGES)
                .unwrap();
            assert_alone();
        }
    });
}

#[apply(isolated)]
fn an_orphan_with_a_group_of_its_own_ends_with_the_session() {
    require_more_than_busybox();
    apart(|| {
        let script = format!(
            "(set -m; {} &); {}; {IDLE}",
            idler("", "orphan"),
            ready_after(&["orphan"])
        );
        for holder in child_holders() {
            let mut command = Command::new("bash");
            command.args(["-c", &script]).setsid(true);
            holder.terminate(&mut command, AGES).unwrap();
            assert_alone();
        }
    });
}

#[apply(isolated)]
fn members_that_keep_forking_and_exiting_end_with_the_group() {
    apart(|| {
        let script = format!("trap '' TERM; hop() {{ : > ready; hop & }}; hop; {IDLE}");
        for holder in child_holders() {
            holder
                .terminate(sh(&script).process_group(0), MOMENT)
                .unwrap();
            assert_alone();
        }
    });
}

#[apply(isolated)]
fn a_parent_never_sees_its_child_stopped() {
    apart(|| {
        for holder in HOLDERS.iter().cycle().take(12) {
            let status = holder.terminate(&mut program(&["relay"]), AGES).unwrap();
            assert_eq!(status.code(), Some(0));
            let made = ["parent", "child", "saw-a-stop"].map(|name| fs::exists(name).unwrap());
            assert_eq!(made, [true, true, false]);
        }
    });
}

#[apply(isolated)]
fn a_subreaper_keeps_a_double_fork_in_the_tree() {
    apart(|| {
        let daemon = idler("setsid", "daemon");
        let script = format!("({daemon} &); {}; {IDLE}", ready_after(&["daemon"]));
        for holder in HOLDERS {
            holder.terminate(sh(&script).subreaper(true), AGES).unwrap();
            assert_alone();
        }
        Holder::Blocking.terminate(&mut sh(&script), AGES).unwrap();
        assert_idles("daemon");
    });
}

#[apply(isolated)]
fn the_core_makes_a_subreaper_too() {
    require_real_kernel("subreapers");
    // The orphan asks for its parent only when the pipe has ended, and its first parent has been reaped.
    let script =
        c"mkfifo go; (sh -c 'read _ < go; exec sh -c \"echo \\$PPID\"' > parent &); : > go; \
                   until [ -s parent ]; do :; done; [ $(cat parent) = $$ ]";
    let status = |attr| {
        enter_new_directory();
        exit_status(spawn(c"/bin/sh", &[], &attr, &[c"sh", c"-c", script], &[]).unwrap())
    };
    assert_eq!([status(PLAIN.subreaper()), status(PLAIN)], [0, 1]);
    assert_eq!(rustix::process::child_subreaper(), Ok(None));
}

#[apply(isolated)]
fn a_full_descriptor_table_hides_no_member() {
    apart(|| {
        let script = format!("{} & {}; wait", idler("setsid", "a"), ready_after(&["a"]));
        let mut child = sh(&script).process_group(0).spawn().unwrap();
        eventually(is_ready);
        limit_descriptors(64);
        let full = fill_table();
        child.terminate(AGES).unwrap();
        drop(full);
        assert_alone();
    });
}

#[apply(isolated)]
fn an_error_that_lasts_is_told_and_leaves_nothing_stopped() {
    apart(|| {
        let script = format!("{} & {}; wait", idler("", "a"), ready_after(&["a"]));
        let refuse = |_, path: &str| path.ends_with("/children").then_some(Errno::NOMEM);
        with_opens_judged(refuse, || {
            let error = Holder::Blocking
                .terminate(&mut sh(&script), MOMENT)
                .unwrap_err();
            assert_eq!(error.raw_os_error(), Some(libc::ENOMEM));
            assert_no_children();
            assert_idles("a");
        });
    });
}

#[apply(isolated)]
fn a_member_of_another_user_is_an_error_and_the_others_end() {
    require_more_than_busybox();
    apart(|| {
        let foreign = idler("setpriv --reuid 4321", "foreign");
        let script = format!(
            "{foreign} & {} & {}; wait",
            idler("", "ours"),
            ready_after(&["foreign", "ours"])
        );
        set_mode(".", 0o777);
        let mut child = sh(&script).spawn().unwrap();
        eventually(is_ready);
        let mut sets = rustix::thread::capabilities(None).unwrap();
        sets.effective -= CapabilitySet::KILL;
        rustix::thread::set_capabilities(None, sets).unwrap();

        assert_eq!(
            child.terminate(MOMENT).unwrap_err().raw_os_error(),
            Some(libc::EPERM)
        );
        assert_eq!(
            child.try_wait().unwrap().unwrap().signal(),
            Some(libc::SIGTERM)
        );
        assert_eq!(state_of("ours"), None);
        assert_idles("foreign");
    });
}

#[apply(isolated)]
fn the_proc_of_an_outer_namespace_is_not_believed() {
    apart(|| {
        // In the outer namespace 501 has the child 502, and the caller is to be 500 in both.
        recycle(501);
        let mut decoy = sh(&format!("{IDLE} & : > ready; wait")).spawn().unwrap();
        eventually(is_ready);
        recycle(498);
        let in_the_inner_one = || {
            in_pid_namespace(|| {
                recycle(500);
                let caller = in_fork(|| {
                    assert_eq!(getpid().as_raw_pid(), 500);
                    assert_eq!(fs::read_link("/proc/self").unwrap().to_str(), Some("500"));
                    let mut child = sh(IDLE).spawn().unwrap();
                    let stranger = Idler::new(&PLAIN);
                    assert_eq!((child.id(), stranger.id()), (501, 502));
                    assert_eq!(
                        child.terminate(MOMENT).unwrap().signal(),
                        Some(libc::SIGTERM)
                    );
                    crate::running::descendants::assert_untouched(&stranger);
                });
                assert_eq!(exit_status(caller), 0);
            });
        };
        assert_eq!(exit_status(in_fork(in_the_inner_one)), 0);
        kill_process(decoy.pid(), Signal::KILL).unwrap();
        decoy.wait().unwrap();
    });
}
