//! `try_wait`, `wait_timeout` and `Environ`.

use std::ptr::null;

use crate::support::*;

fn waits_as_child_does() {
    let (reader, input) = io::pipe().unwrap();
    let pid = run(c"/bin/cat", &[dup2(reader.as_raw_fd(), 0)], &PLAIN).unwrap();
    assert!(try_wait(pid).unwrap().is_none());
    for timeout in [Duration::ZERO, Duration::from_millis(5)] {
        assert!(wait_timeout(pid, timeout).unwrap().is_none());
    }
    drop(input);
    assert_eq!(
        wait_timeout(pid, Duration::MAX)
            .unwrap()
            .unwrap()
            .exit_status(),
        Some(0)
    );
    assert_eq!(
        [try_wait(pid).err(), wait_timeout(pid, AGES).err()],
        [Some(Errno::CHILD); 2]
    );

    for wait in [try_wait, |pid| wait_timeout(pid, Duration::ZERO)] {
        let pid = run(c"/bin/false", &[], &PLAIN).unwrap();
        await_end(pid);
        assert_eq!(wait(pid).unwrap().unwrap().exit_status(), Some(1));
    }
}

#[apply(isolated)]
fn a_wait_gives_up_in_time_and_reaps_when_it_can() {
    let before = open_descriptors();
    waits_as_child_does();
    assert_eq!(open_descriptors(), before);
}

#[apply(isolated)]
fn a_wait_needs_neither_pidfds_nor_poll() {
    sandbox::refuse(&sandbox::PIDFD_CALLS, Errno::PERM);
    waits_as_child_does();
    sandbox::refuse(&[libc::SYS_ppoll, sandbox::SYS_PPOLL_TIME64], Errno::NOMEM);
    waits_as_child_does();
}

#[apply(isolated)]
fn an_environment_is_passed_on_whole_and_its_path_is_searched() {
    let path = c_string(format!(
        "PATH=/nowhere:{}",
        Probe::path().rsplit_once('/').unwrap().0
    ));
    let variables = [
        c"PAT=x",
        c"PATHS=y",
        &path,
        c"EMPTY=",
        c"no equals",
        c"PATH=/second",
    ];
    let envp = Vec::from_iter(variables.iter().map(|it| it.as_ptr()).chain([null()]));
    // SAFETY: the list ends in a null pointer, and outlives its use.
    let (environ, empty) = unsafe { (Environ::from_raw(envp.as_ptr()), Environ::from_raw(null())) };
    assert_eq!(
        [c"PAT", c"EMPTY", c"no equals", c""].map(|name| environ.get(name)),
        [Some(c"x"), Some(c""), None, None]
    );

    let probe = Probe::new();
    let seen = probe.finish(
        environ
            .spawnp(c"probe", &[], &PLAIN, &probe.argv())
            .unwrap(),
    );
    assert_eq!(seen.env, variables.map(CString::from));
    assert_eq!(
        exit_status(empty.spawnp(c"true", &[], &PLAIN, &[c"true"]).unwrap()),
        0
    );
}
