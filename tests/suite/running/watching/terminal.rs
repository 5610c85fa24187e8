//! `terminal`.

use super::*;

const ON_TERMINAL: RunOptions<'static> = DEFAULTS.terminal(24, 80);

fn on_command_fronts(mut body: impl FnMut(Front)) {
    on_each_front(|front| match front {
        Front::Pipeline => {
            assert_eq!(
                front.try_run(&mut sh(":"), ON_TERMINAL).unwrap_err().kind(),
                io::ErrorKind::InvalidInput
            );
            assert_eq!(
                front
                    .try_stream(&mut sh(":"), ON_TERMINAL)
                    .err()
                    .unwrap()
                    .kind(),
                io::ErrorKind::InvalidInput
            );
        }
        _ => body(front),
    });
}

#[apply(isolated)]
fn the_child_has_a_controlling_terminal_of_that_size_on_its_three_streams() {
    on_command_fronts(|front| {
        let script = "[ -t 0 -a -t 1 -a -t 2 ] && echo error >&2; exec <&- >&- 2>&-; stty size </dev/tty >/dev/tty";
        for done in front.both(|| sh(script), ON_TERMINAL) {
            assert_eq!(
                [text(&done.stdout), text(&done.stderr)],
                ["error\r\n24 80\r\n", ""]
            );
            assert!(done.status.success() && !done.pipes_left_open);
        }
    });
}

#[apply(isolated)]
fn all_of_the_output_arrives() {
    on_command_fronts(|front| {
        for linger in [Duration::ZERO, AGES] {
            for done in front.both(
                || sh("head -c 300000 /dev/zero"),
                ON_TERMINAL.linger(linger),
            ) {
                assert_eq!((done.stdout.len(), done.pipes_left_open), (300_000, false));
            }
        }
    });
}

#[apply(isolated)]
fn input_is_typed_whole_without_an_echo_and_then_ends() {
    let inputs = [
        String::new(),
        "no newline".into(),
        "a line\n".repeat(20_000),
        "x".repeat(4000),
        "x".repeat(20_000) + "\n",
    ];
    on_command_fronts(|front| {
        for input in &inputs {
            for done in front.both(|| Command::new("cat"), ON_TERMINAL.input(input.as_bytes())) {
                assert!(
                    text(&done.stdout) == input.replace('\n', "\r\n"),
                    "{}",
                    input.len()
                );
            }
        }
        // A child that reads none of it is no error.
        assert!(
            front
                .run(&mut sh(":"), ON_TERMINAL.input(inputs[2].as_bytes()))
                .status
                .success()
        );
    });
}

#[apply(isolated)]
fn a_command_is_left_as_it_was_and_may_ask_for_a_group_of_its_own() {
    let mut command = sh("[ -t 1 ]");
    let before = format!("{:#?}", command.process_group(0));
    assert!(
        command
            .run(ON_TERMINAL.end_leftovers(true))
            .unwrap()
            .status
            .success()
    );
    assert_eq!(format!("{command:#?}"), before);
    assert!(!command.run(DEFAULTS).unwrap().status.success());
    assert_eq!(
        command
            .process_group(1)
            .run(ON_TERMINAL)
            .unwrap_err()
            .kind(),
        io::ErrorKind::InvalidInput
    );
}

#[apply(isolated)]
fn a_timeout_ends_a_child_on_a_terminal() {
    on_command_fronts(|front| {
        for done in front.both(|| sh(IDLE), ON_TERMINAL.idle_timeout(MOMENT)) {
            assert!(done.went_idle && !done.status.success());
        }
    });
}

#[apply(isolated)]
fn ctrl_c_is_typed_only_once_the_child_has_its_session() {
    on_command_fronts(|front| {
        for _ in 0..runner::rounds() / 50 + 1 {
            for options in [ON_TERMINAL, ON_TERMINAL.timeout(AGES)] {
                let command = || take(Command::new("sleep").arg("3600"));
                for done in front.both(command, options.input(b"\x03")) {
                    assert_eq!(done.status.signal(), Some(libc::SIGINT));
                }
            }
        }
    });
}

fn count_open_terminals() -> usize {
    const UNIX98_PTY_SLAVE_MAJOR: u32 = 136;
    let is_terminal = |&fd: &RawFd| {
        // SAFETY: all zeroes are a valid `stat`, and `fstat` writes no more than one.
        unsafe {
            let mut stat = std::mem::zeroed();
            libc::fstat(fd, &mut stat) == 0 && libc::major(stat.st_rdev) == UNIX98_PTY_SLAVE_MAJOR
        }
    };
    open_descriptors().into_iter().filter(is_terminal).count()
}

#[apply(isolated)]
fn other_threads_children_do_not_count_as_holding_the_terminal() {
    let inherited = count_open_terminals();
    on_command_fronts(|front| {
        let mut stream = front.stream(&mut sh(IDLE), ON_TERMINAL.timeout(MOMENT));
        // This stands for such a child before its exec. It has a copy of the run's own descriptor.
        let other_child = LingeringFork::new();
        assert_eq!(count_open_terminals(), inherited + 1);
        await_end_of(&stream);
        // The run lets go of the terminal once the tree has ended, and must not be over then.
        eventually(|| {
            assert_eq!(stream.within(Duration::ZERO, false), None);
            count_open_terminals() == inherited
        });
        drop(other_child);
        let done = stream.finish();
        assert!(done.timed_out && !done.pipes_left_open, "{done:?}");
    });
}
