//! One spawn at a time, in a process with thousands of descriptors.

use super::*;

#[apply(isolated)]
fn the_table_is_short() {
    reserve_and_crowd(CROWD);
    // Twice, which is more spawns than there are slots.
    for _ in 0..2 {
        with_each_method(|method| assert!(table_size(method) <= SHORT));
    }
}

#[apply(isolated)]
fn the_child_gets_what_it_is_given() {
    reserve_and_crowd(CROWD);
    with_each_method(assert_right_descriptors);
}

#[apply(isolated)]
fn it_does_so_with_more_descriptors_than_one_spawn_can_move() {
    reserve_and_crowd(CROWD);
    with_each_method(|method| {
        let (witness, command) = Witness::new(30);
        witness.assert_got_its_own(method(command));
    });
}

#[apply(isolated)]
fn captured_streams_are_not_mixed_up() {
    reserve_and_crowd(CROWD);
    let mut command = sh("cat; echo complaint >&2");
    command.close_other_fds(true);
    for options in [UNTIMED, TIMED] {
        let done = command.run(options.input(b"input")).unwrap();
        assert_eq!([done.stdout, done.stderr], [&b"input"[..], b"complaint\n"]);
    }
}

#[apply(isolated)]
fn no_reserved_descriptor_is_inherited() {
    reserve_and_crowd(CROWD);
    with_each_method(assert_no_reserved_descriptor_is_inherited);
    assert_no_reserved_descriptor_is_inherited(|mut it| with_closure(&mut it).status());
}

#[apply(isolated)]
fn failures_come_back() {
    reserve_and_crowd(CROWD);
    with_each_method(|method| {
        let mut lost = Command::new("/bin/true");
        lost.current_dir("/dev/null");
        for (mut command, kind) in [
            (Command::new("/missing"), io::ErrorKind::NotFound),
            (lost, io::ErrorKind::NotADirectory),
        ] {
            command.fd(4, new_file("given")).close_other_fds(true);
            assert_eq!(method(command).unwrap_err().kind(), kind);
            await_reaping();
        }
    });
}

#[apply(isolated)]
fn nothing_of_the_callers_is_held_afterwards() {
    let reserved = reserve_and_crowd(CROWD);
    let held = || Vec::from_iter(reserved.iter().map(|&it| describe(it)));
    let before = held();
    with_each_method(|method| {
        for program in ["/bin/true", "/missing"] {
            let (mut reader, writer) = io::pipe().unwrap();
            let mut command = Command::new(program);
            command.fd(3, writer).close_other_fds(true);
            assert_eq!(method(command).is_ok(), program == "/bin/true");
            assert_eq!(held(), before);
            assert_eq!(reader.read(&mut [0]).unwrap(), 0);
        }
    });
}

#[apply(isolated)]
fn nor_is_it_while_a_started_child_is_on_its_way() {
    require_real_kernel("a child that runs beside the caller");
    let reserved = reserve_and_crowd(CROWD);
    let held = || Vec::from_iter(reserved.iter().map(|&it| describe(it)));
    let (before, stuck) = (held(), StuckProgram::new("exit 7"));
    let mut command = Command::new(StuckProgram::PATH);
    let command = command.stdin(Stdio::piped()).close_other_fds(true);
    let mut starting = command.start().unwrap();
    stuck.await_child();
    assert_eq!(held(), before);
    // The child alone keeps the error pipe open.
    assert!(!is_readable(&starting, Duration::ZERO) && !starting.is_ready());
    stuck.release();
    assert_eq!(starting.finish().unwrap().wait().unwrap().code(), Some(7));
}

#[apply(isolated)]
fn the_descriptor_of_a_start_becomes_readable() {
    reserve_and_crowd(CROWD);
    for program in ["/bin/true", "/missing"] {
        let starting = Command::new(program).close_other_fds(true).start().unwrap();
        await_end(Pid::from_raw(starting.id() as i32).unwrap());
        // Asked for only now, it has had no time to wake of itself.
        assert!(is_readable(&starting, Duration::ZERO));
        let status = starting.finish().and_then(|mut it| it.wait());
        assert_eq!(status.is_ok(), program == "/bin/true");
    }
}
