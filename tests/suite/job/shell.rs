//! `examples/shell.rs`, driven through a pseudo-terminal.

use crate::support::*;

struct Session {
    terminal: File,
    shell: Child,
}

impl Session {
    fn new() -> Self {
        let Pty { master, slave } = Pty::new();
        let copy = || slave.try_clone().unwrap();
        let mut command = Command::new(Probe::path());
        command
            .arg("--shell")
            .stdin(copy())
            .stdout(copy())
            .stderr(copy());
        let shell = command.controlling_terminal(copy()).spawn().unwrap();
        let mut session = Self {
            terminal: master,
            shell,
        };
        session.read_until("$ ");
        session
    }

    fn press(&mut self, keys: &str) {
        self.terminal.write_all(keys.as_bytes()).unwrap();
    }

    fn read_until(&mut self, end: &str) -> String {
        let (mut text, mut byte) = (String::new(), [0]);
        while !text.ends_with(end) {
            self.terminal
                .read_exact(&mut byte)
                .unwrap_or_else(|_| panic!("no {end:?} in {text:?}"));
            text.extend(Some(char::from(byte[0])).filter(|&it| it != '\r'));
        }
        text
    }

    /// Types a line, and returns what is printed between its echo and the next prompt.
    fn enter(&mut self, line: &str) -> String {
        self.press(&format!("{line}\n"));
        self.read_until(&format!("{line}\n"));
        self.read_until("$ ").strip_suffix("$ ").unwrap().to_owned()
    }

    /// Types `line`, and shows that a job which turns text to capitals then has the terminal.
    fn enter_capitaliser(&mut self, line: &str) {
        self.press(&format!("{line}\nabc\n"));
        self.read_until("ABC\n");
    }

    /// The state letters of the shell's children.
    fn children(&self) -> String {
        let entries = fs::read_dir(sandbox::proc()).unwrap();
        let stats =
            entries.filter_map(|entry| fs::read_to_string(entry.ok()?.path().join("stat")).ok());
        let state = |stat: String| {
            let mut fields = stat.rsplit_once(") ")?.1.split(' ');
            let state = fields.next()?.to_owned();
            (fields.next()? == self.shell.id().to_string()).then_some(state)
        };
        stats.filter_map(state).collect()
    }

    fn exit(mut self) {
        self.press("exit\n");
        assert!(self.shell.wait().unwrap().success());
    }
}

/// `suite --capitals`. No tool does this alike everywhere: `tr` buffers, and a script in busybox's
/// `read` can put off a Ctrl-C until the next line.
pub fn capitalise_lines() {
    for line in io::stdin().lines() {
        println!("{}", line.unwrap().to_uppercase());
    }
}

#[apply(isolated)]
fn a_pipeline_runs() {
    let mut session = Session::new();
    assert_eq!(session.enter("echo one two | tr a-z A-Z|cat"), "ONE TWO\n");
    assert_eq!(session.enter("cd /dev"), "");
    assert_eq!(session.enter("ls null"), "null\n");
    assert_eq!(session.children(), "");
    session.exit();
}

#[apply(isolated)]
fn ctrl_z_bg_fg_and_ctrl_c_work() {
    std::os::unix::fs::symlink(Probe::path(), "suite").unwrap();
    let (mut session, line) = (Session::new(), "./suite --capitals | cat | cat");
    session.enter_capitaliser(line);
    session.press("\x1a");
    assert!(
        session
            .read_until("$ ")
            .contains(&format!("[1] Stopped  {line}"))
    );
    assert_eq!(session.children(), "TTT");
    assert_eq!(session.enter("jobs"), format!("[1] Stopped  {line}\n"));

    session.enter_capitaliser("fg");
    session.press("\x03");
    assert!(session.read_until("$ ").contains("Ended by signal 2"));
    assert_eq!(
        (session.enter("jobs"), session.children()),
        (String::new(), String::new())
    );
    session.exit();
}

#[apply(isolated)]
fn bg_lets_a_stopped_job_go_on() {
    write_file(
        "work",
        "#!/bin/sh\necho started; read line <released; : >arrived; exec sleep 3600\n",
        0o755,
    );
    let (mut session, gate) = (Session::new(), Gate::new());
    session.press("./work\n");
    session.read_until("started\n");
    session.press("\x1a");
    session.read_until("$ ");
    assert_eq!(session.enter("bg %1"), "[1] ./work &\n");
    gate.release();
    gate.await_arrival();
    assert_eq!(session.enter("jobs"), "[1] Running  ./work\n");
    session.exit();
}

#[apply(isolated)]
fn ctrl_c_spares_the_shell_and_the_background() {
    let mut session = Session::new();
    assert!(session.enter("sleep 3600 &").starts_with("[1] "));
    session.press("\x03");
    session.read_until("^C");
    assert_eq!(session.enter("jobs"), "[1] Running  sleep 3600\n");
    session.exit();
}

#[apply(isolated)]
fn a_missing_program_in_any_stage_leaves_the_shell_usable() {
    let mut session = Session::new();
    for (stage, line) in [
        "missing | cat | cat",
        "sleep 3600 | missing | cat",
        "sleep 3600 | cat | missing",
    ]
    .iter()
    .enumerate()
    {
        let said = session.enter(line);
        assert!(
            said.contains(&format!(
                "stage {stage}: cannot execute the program \"missing\""
            )),
            "{said}"
        );
        assert_eq!(session.children(), "");
        assert_eq!(session.enter("echo fine"), "fine\n");
    }
    for mistake in ["|", "cat |", "&", "fg", "bg 9", "cd missing"] {
        assert!(session.enter(mistake).starts_with("shell: "));
    }
    session.exit();
}
