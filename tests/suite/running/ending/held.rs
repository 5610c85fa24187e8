//! Members that outlive `SIGKILL`.

use std::sync::atomic::{AtomicBool, Ordering};

use rustix::process::{WaitOptions, waitpid};
use rustix::thread::move_into_link_name_space;

use super::*;

/// Expects each holder's `terminate` to go on asking after a descendant from `hold` until its result is called.
fn assert_is_awaited<F: FnOnce()>(hold: impl Fn(Pid) -> F) {
    for &holder in HOLDERS {
        let script = format!(
            "{} & until [ -e held ]; do :; done; : > ready; wait",
            idler("", "a")
        );
        let has_returned = AtomicBool::new(false);
        let directory = std::env::current_dir().unwrap().join("next");
        thread::scope(|scope| {
            scope.spawn(|| {
                holder.terminate(&mut sh(&script), Duration::ZERO).unwrap();
                has_returned.store(true, Ordering::SeqCst);
                assert_eq!(state_of("a"), None);
            });
            let read_id = || {
                fs::read_to_string(directory.join("a"))
                    .ok()?
                    .trim()
                    .parse()
                    .ok()
            };
            eventually(|| read_id().is_some());
            let release = hold(read_id().and_then(Pid::from_raw).unwrap());
            File::create(directory.join("held")).unwrap();
            eventually(|| others().len() == 1);
            // Longer than the patience with a member that cannot be examined. A pause can only hide a fault, and not make one.
            thread::sleep(Duration::from_millis(1300));
            let was_awaited = !has_returned.load(Ordering::SeqCst);
            release();
            assert!(was_awaited);
        });
    }
}

#[apply(isolated)]
fn one_that_a_tracer_holds_is_waited_for() {
    require_ptrace();
    apart(|| {
        assert_is_awaited(|member| {
            let (id, options) = (member.as_raw_pid(), libc::PTRACE_O_TRACEEXIT as usize);
            // SAFETY: no memory is passed.
            ok(unsafe { libc::ptrace(libc::PTRACE_SEIZE, id, 0_usize, options) });
            // SAFETY: likewise.
            move || _ = ok(unsafe { libc::ptrace(libc::PTRACE_DETACH, id, 0_usize, 0_usize) })
        });
    });
}

/// The freezer of cgroup v2 lets `SIGKILL` through.
#[apply(isolated)]
fn one_that_is_frozen_is_waited_for() {
    require_root();
    let name = format!(
        "/sys/fs/cgroup/freezer/rawspawn-test-{}",
        std::process::id()
    );
    if fs::create_dir(&name).is_err() {
        leave_to_other_platforms("the freezer of cgroup v1");
    }
    let set = |file: &str, value: &str| fs::write(format!("{name}/{file}"), value).unwrap();
    let state = || fs::read_to_string(format!("{name}/freezer.state")).unwrap();
    apart(|| {
        assert_is_awaited(|member| {
            set("cgroup.procs", &member.to_string());
            set("freezer.state", "FROZEN");
            eventually(|| state() == "FROZEN\n");
            || set("freezer.state", "THAWED")
        });
    });
    eventually(|| fs::remove_dir(&name).is_ok());
}

/// Its last thread sleeps in `zap_pid_ns_processes` until we reap our own child there, which we do only afterwards.
#[apply(isolated)]
fn a_nested_process_1_that_waits_for_an_outsider_is_not_waited_for() {
    apart(|| {
        for threads in ["0", "8"] {
            enter_new_directory();
            let mut child = program(&["nested-init", threads]).spawn().unwrap();
            eventually(is_ready);
            let namespace = File::open(format!("/proc/{}/ns/pid_for_children", child.id()));
            let outsider = in_fork(|| {
                move_into_link_name_space(namespace.unwrap().as_fd(), None).unwrap();
                let inside = in_fork(|| {});
                File::create("joined").unwrap();
                eventually(|| fs::exists("ended").unwrap());
                waitpid(Some(inside), WaitOptions::empty()).unwrap();
            });
            eventually(|| fs::exists("joined").unwrap());
            child.terminate(Duration::ZERO).unwrap();
            File::create("ended").unwrap();
            assert_eq!(exit_status(outsider), 0);
        }
    });
}
