//! `communicate`.

use std::panic::catch_unwind;

use crate::support::*;

fn shell(script: &CStr) -> impl FnOnce([FileAction<'static>; 3]) -> Result<Pid, Error> {
    move |streams| {
        spawn(
            c"/bin/sh",
            &streams,
            &PLAIN,
            &[c"sh", c"-c", script],
            &[c"PATH=/usr/bin:/bin"],
        )
    }
}

/// The exit status, unless the time was up, and both outputs.
fn talk(script: &CStr, input: &[u8], timeout: Duration) -> (Option<i32>, Vec<u8>, Vec<u8>) {
    let (mut stdout, mut stderr) = (Vec::new(), Vec::new());
    let status = communicate(
        shell(script),
        input,
        timeout,
        |it| stdout.extend(it),
        |it| stderr.extend(it),
    );
    (
        status.unwrap().map(|it| it.exit_status().unwrap()),
        stdout,
        stderr,
    )
}

#[apply(isolated)]
fn ten_megabytes_go_each_way_without_an_allocation() {
    let input = Vec::from_iter((0..10_000_000_u32).map(|index| (index % 251) as u8));
    let (mut rest, mut errors) = (&input[..], 0);
    let (before, allocated) = (open_descriptors(), allocations::bytes_so_far());
    let compare = |bytes: &[u8]| rest = rest.strip_prefix(bytes).unwrap();
    let script = c"head -c 200000 /dev/zero >&2; cat; exit 3";
    let status = communicate(shell(script), &input, Duration::MAX, compare, |bytes| {
        errors += bytes.len()
    });
    assert_eq!(allocations::bytes_so_far(), allocated);
    assert_eq!(
        (status.unwrap().unwrap().exit_status(), rest.len(), errors),
        (Some(3), 0, 200_000)
    );
    assert_eq!(open_descriptors(), before);
}

#[apply(isolated)]
fn a_child_that_does_not_read_raises_no_sigpipe() {
    assert_eq!(
        talk(c"exec <&-; echo done", &vec![0; 1 << 20], AGES),
        (Some(0), b"done\n".into(), vec![])
    );
}

#[apply(isolated)]
fn at_the_deadline_the_child_is_killed_and_reaped() {
    for script in [
        c"exec sleep 3600",
        c"exec yes",
        c"exec sleep 3600 <&- >&- 2>&-",
    ] {
        assert_eq!(
            talk(script, &vec![0; 1 << 20], Duration::from_millis(20)).0,
            None
        );
        assert_no_children();
    }
}

#[apply(isolated)]
fn a_process_that_is_left_behind_does_not_hold_it_up() {
    let (status, stdout, _) = talk(c"sleep 3600 & echo last words", b"", AGES);
    assert_eq!((status, &*stdout), (Some(0), &b"last words\n"[..]));
}

#[apply(isolated)]
fn it_works_without_standard_streams_and_without_pidfds() {
    let expected = (Some(0), b"in".into(), b"error\n".into());
    let echo = || talk(c"cat; echo error >&2", b"in", AGES);
    assert_eq!(without_standard_streams(echo), expected);
    sandbox::refuse(&sandbox::PIDFD_CALLS, Errno::NOSYS);
    assert_eq!(echo(), expected);
}

#[apply(isolated)]
fn a_failure_leaves_no_child_and_no_descriptor() {
    let before = open_descriptors();
    let missing = |streams: [_; 3]| run(MISSING, &streams, &PLAIN);
    assert_eq!(
        failure(communicate(missing, b"", AGES, |_| {}, |_| {})),
        (Step::Exec, Errno::NOENT)
    );
    let panics = || {
        communicate(
            shell(c"echo; exec sleep 3600"),
            b"",
            AGES,
            |_| panic!(),
            |_| {},
        )
    };
    assert!(catch_unwind(panics).is_err());
    assert_no_children();
    assert_eq!(open_descriptors(), before);
    let _files = fill_table();
    assert_eq!(
        failure(communicate(shell(c":"), b"", AGES, |_| {}, |_| {})),
        (Step::Prepare, Errno::MFILE)
    );
}
