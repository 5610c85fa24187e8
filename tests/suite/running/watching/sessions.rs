//! `interactive` on a terminal, with real programs, inside a sandbox and outside.

use super::*;
use crate::confining::sandboxed::{confined, system};

const SESSION: RunOptions<'static> = INTERACTIVE.terminal(24, 80);

impl Watched {
    /// Reads until the output has `text`.
    #[track_caller]
    fn expect(&mut self, text: &str) {
        let mut shown = String::new();
        while !shown.contains(text) {
            let (_, bytes) = self
                .chunk()
                .unwrap_or_else(|| panic!("no {text:?} in {shown:?}"));
            shown += &String::from_utf8_lossy(&bytes);
        }
    }

    #[track_caller]
    fn answer(&mut self, question: &str, text: &str) {
        self.send(question.as_bytes()).unwrap();
        self.expect(text);
    }
}

fn on_terminals(mut body: impl FnMut(Front)) {
    on_each_front(|front| {
        if front != Front::Pipeline {
            body(front);
        }
    });
}

fn tool(argv: &[&str], is_inside: bool) -> Command {
    let path = "/usr/bin:/bin";
    if !path
        .split(':')
        .any(|directory| fs::exists(format!("{directory}/{}", argv[0])).unwrap())
    {
        leave_to_other_platforms(argv[0]);
    }
    let mut command = Command::new(argv[0]);
    command.args(&argv[1..]).env_clear().envs([
        ("PATH", path),
        ("TERM", "dumb"),
        ("PS1", "ready> "),
        ("HOME", "/nowhere"),
    ]);
    match is_inside {
        true => confined(command, &system().proc("/proc").dev("/dev")),
        false => command,
    }
}

fn talk_to_bash(is_inside: bool) {
    on_terminals(|front| {
        let mut shell = front.stream(&mut tool(&["bash", "--norc"], is_inside), SESSION);
        shell.expect("ready> ");
        shell.answer("kept=$((6 * 7)); stty size\n", "24 80");
        shell.answer("sh -c 'echo as\"\"leep; exec sleep 3600'\n", "asleep");
        shell.answer("\x03", "ready> ");
        shell.answer("echo status $? kept $kept\n", "status 130 kept 42");
        let watcher =
            format!("sh -c 'trap \"stty size; exit\" WINCH; echo wat\"\"ching; {SPIN}'\n");
        shell.answer(&watcher, "watching");
        shell.resize(50, 132).unwrap();
        shell.expect("50 132");
        shell.send(b"exit 7\n").unwrap();
        shell.lines();
        assert_eq!(kind_of(shell.send(b"anyone?")), io::ErrorKind::BrokenPipe);
        shell.resize(1, 1).unwrap();
        assert_eq!(shell.finish().status.code(), Some(7));
    });
}

fn talk_to_python(is_inside: bool) {
    on_terminals(|front| {
        let mut python = front.stream(&mut tool(&["python3", "-i"], is_inside), SESSION);
        python.expect(">>> ");
        python.answer("kept = 6 * 7\n", ">>> ");
        python.answer(&format!("len('{}') + kept\n", "x".repeat(1000)), "1042\r\n");
        python.answer(
            "while True: kept = kept == 42 and print('bu' + 'sy')\n\n",
            "busy",
        );
        python.answer("\x03", "KeyboardInterrupt");
        python.send(b"exit(7)\n").unwrap();
        assert_eq!(python.finish().status.code(), Some(7));
    });
}

#[apply(isolated)]
fn with_bash() {
    talk_to_bash(false);
}

#[apply(isolated)]
fn with_bash_in_a_sandbox() {
    talk_to_bash(true);
}

#[apply(isolated)]
fn with_python() {
    talk_to_python(false);
}

#[apply(isolated)]
fn with_python_in_a_sandbox() {
    talk_to_python(true);
}

#[apply(isolated)]
fn ctrl_d_is_typed_only_when_the_input_is_closed() {
    on_terminals(|front| {
        let mut stream = front.stream(&mut sh("cat; echo end"), SESSION.input(b"first\n"));
        assert_eq!(stream.line(), Some(out(b"first\r\n")));
        let long = "x".repeat(3000);
        for part in [&long, &long, "\n"] {
            stream.send(part.as_bytes()).unwrap();
        }
        assert_eq!(
            stream.line(),
            Some(out(format!("{long}{long}\r\n").as_bytes()))
        );
        stream.send(b"half").unwrap();
        stream.close_input();
        assert_eq!(stream.lines(), [out(b"halfend\r\n")]);
        stream.finish().check().unwrap();
    });
}

#[apply(isolated)]
fn a_reader_of_single_keys_gets_a_long_line_as_it_is() {
    on_terminals(|front| {
        let mut stream = front.stream(&mut sh("stty raw; echo; head -c 10000"), SESSION);
        stream.line().unwrap();
        stream.send(&[b'x'; 10_000]).unwrap();
        assert!(stream.lines() == [out(&[b'x'; 10_000])]);
        stream.finish().check().unwrap();
    });
}

#[apply(isolated)]
fn single_keys_are_no_part_of_the_next_line() {
    on_terminals(|front| {
        let script = "stty -icanon; echo; head -c 4000 > /dev/null; stty icanon; echo; cat";
        let mut stream = front.stream(&mut sh(script), SESSION);
        stream.line().unwrap();
        stream.answer(&"x".repeat(4000), "\n");
        stream.answer("heard\n", "heard");
        stream.finish().check().unwrap();
    });
}

#[apply(isolated)]
fn a_reader_that_turns_from_keys_to_lines_gets_its_end_of_file() {
    on_terminals(|front| {
        let (hears, mut tell) = io::pipe().unwrap();
        let mut command = sh("stty -icanon; echo; read _ <&3; stty icanon; cat > /dev/null");
        let mut stream = front.stream(command.fd(3, hears), SESSION);
        stream.line().unwrap();
        // More than the terminal takes in at once, so the last of it becomes half a line.
        let keys = "short\n".repeat(1000) + "half";
        stream.send(keys.as_bytes()).unwrap();
        writeln!(tell).unwrap();
        stream.finish().check().unwrap();
    });
}

#[apply(isolated)]
fn keys_act_though_the_caller_ignores_their_signals_unless_the_command_does_too() {
    for (signal, key) in [(Signal::INT, b"\x03"), (Signal::QUIT, b"\x1c")] {
        ignore(signal.into());
        let options = DEFAULTS.terminal(24, 80).input(key);
        let mut command = Command::new("sleep");
        command.arg("3600").rlimit(Resource::Core, 1, 1);
        let done = command.run(options).unwrap();
        assert_eq!(done.status.signal(), Some(signal.as_raw()));

        let mut command = Command::new("cat");
        command.ignored_signals(SignalSet::empty().with(signal));
        command.run(options).unwrap().check().unwrap();
    }
}
