//! The timeout passes, whatever the child is doing.

use rustix::process::{PidfdFlags, getpid, pidfd_open};

use super::*;

/// A child that prints and then does `what` must end of `SIGTERM`, without the grace being waited out.
fn is_terminated_while(what: &str) {
    let script = format!("echo out; echo err >&2; : > ready; {what}");
    let input = noise(200_000);
    on_each_front(|front| {
        let options = DEFAULTS.input(&input).max_output(1000).grace(AGES);
        let done = front.time_out(|| sh(&script), options);
        assert_eq!(done.status.signal(), Some(libc::SIGTERM));
        assert!(done.stdout.starts_with(b"out\n") && done.stderr == b"err\n");
    });
}

#[apply(isolated)]
fn a_sleeping_child_is_ended() {
    is_terminated_while(IDLE);
}

#[apply(isolated)]
fn a_stopped_child_is_ended() {
    is_terminated_while("kill -STOP $$");
}

#[apply(isolated)]
fn a_flooding_child_is_ended() {
    is_terminated_while("exec cat /dev/zero");
}

#[apply(isolated)]
fn a_child_that_has_closed_its_pipes_is_ended() {
    is_terminated_while(&format!("exec <&- >&- 2>&-; {IDLE}"));
}

#[apply(isolated)]
fn a_child_that_is_stuck_before_exec_is_ended() {
    let _stuck = StuckProgram::new("");
    on_each_front(|front| {
        for copies_memory in [false, true] {
            let mut command = Command::new(StuckProgram::PATH);
            if copies_memory {
                with_closure(&mut command);
            }
            let done = front.run(&mut command, DEFAULTS.timeout(MOMENT).grace(MOMENT));
            assert!(done.timed_out && done.status.signal().is_some(), "{done:?}");
        }
    });
}

#[apply(isolated)]
fn a_timeout_of_zero_ends_the_child_at_once() {
    on_each_front(|front| {
        let done = front.run(&mut sh(IDLE), DEFAULTS.timeout(Duration::ZERO).grace(AGES));
        assert!(done.timed_out);
        assert_eq!(done.status.signal(), Some(libc::SIGTERM));
    });
}

#[apply(isolated)]
fn a_child_can_clean_up_and_print_during_the_grace() {
    // That is more than a pipe holds, so it must be read meanwhile.
    let script = format!("trap 'head -c 200000 /dev/zero; exit 0' TERM; : > ready; {SPIN}");
    on_each_front(|front| {
        let done = front.time_out(|| sh(&script), DEFAULTS.grace(Duration::MAX));
        assert_eq!((done.status.code(), done.stdout.len()), (Some(0), 200_000));
        assert_eq!(done.check().unwrap_err().kind(), io::ErrorKind::TimedOut);
    });
}

#[apply(isolated)]
fn a_child_that_ignores_sigterm_is_killed_after_the_grace() {
    let script = format!("trap '' TERM; echo out; : > ready; {IDLE}");
    on_each_front(|front| {
        for grace in [Duration::ZERO, MOMENT] {
            let done = front.time_out(|| sh(&script), DEFAULTS.grace(grace));
            assert_eq!(done.status.signal(), Some(libc::SIGKILL));
            assert_eq!(text(&done.stdout), "out\n");
        }
    });
}

#[apply(isolated)]
fn a_child_that_cannot_be_killed_is_an_error_and_is_reaped_later() {
    sandbox::refuse(&[libc::SYS_kill, libc::SYS_pidfd_send_signal], Errno::PERM);
    for front in FRONTS {
        let (reader, writer) = io::pipe().unwrap();
        let options = DEFAULTS.timeout(MOMENT).grace(MOMENT);
        let error = front.try_run(cat().stdin(reader), options).unwrap_err();
        assert_eq!(error.kind(), io::ErrorKind::PermissionDenied);
        assert_has(&error.to_string(), &["cannot kill `cat`"]);
        drop(writer);
        await_reaping();
    }
}

#[apply(isolated)]
fn no_thread_is_started() {
    require_real_kernel("a process with one thread");
    let threads = sandbox::proc().join(format!("{}/task", getpid()));
    let script = format!(
        "cat > /dev/null; ls {}; : > ready; {IDLE}",
        threads.display()
    );
    let has_pidfds = pidfd_open(getpid(), PidfdFlags::empty()).is_ok();
    let input = noise(200_000);
    on_each_front(|front| {
        // Without a pidfd, it takes the library's thread to wake a task.
        if has_pidfds || matches!(front, Front::Blocking | Front::Pipeline) {
            let done = front.time_out(|| sh(&script), DEFAULTS.input(&input));
            assert_eq!(text(&done.stdout), format!("{}\n", getpid()));
            front.run(&mut sh("cat"), DEFAULTS.input(&input));
            front
                .try_run(&mut Command::new("/missing"), DEFAULTS)
                .unwrap_err();
            assert_eq!(fs::read_dir(&threads).unwrap().count(), 1);
        }
    });
}
