//! Each case returns what it saw, line by line.

use std::fmt::Debug;
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::fd::{FromRawFd, IntoRawFd, OwnedFd};
use std::panic::{RefUnwindSafe, UnwindSafe};

use rawspawn::Signal;

use super::api::*;
use crate::support::story::{comparable, error, odd, story};
use crate::support::{self, Probe};

const _: () = {
    const fn thread_safe<T: Send + Sync + Unpin + Debug>() {}
    const fn unwind_safe<T: UnwindSafe + RefUnwindSafe>() {}
    thread_safe::<(Command, Child, Stdio, CommandEnvs<'_>)>();
    unwind_safe::<(Child, Stdio, CommandArgs<'_>, CommandEnvs<'_>)>();
};

fn sh(script: &str) -> Command {
    let mut command = Command::new("/bin/sh");
    command.args(["-c", script]);
    command
}

fn probe(set_up: impl FnOnce(&mut Command) -> &mut Command) -> impl Debug {
    let (probe, mut command) = (Probe::new(), Command::new(Probe::path()));
    command.args(probe.command().get_args());
    assert!(set_up(&mut command).status().unwrap().success());
    comparable(probe.seen())
}

pub fn arguments() -> Vec<String> {
    fs::create_dir_all(odd()).unwrap();
    let mut again = Command::new("echo");
    story![
        probe(|it| it.arg("").arg(odd()).args(["a b", "*"])),
        probe(|it| it.arg0(odd()).current_dir(odd())),
        again.arg("one").output(),
        again.output(),
        again.arg("two").arg0("echo").output(),
    ]
}

pub fn environments() -> Vec<String> {
    let mut again = sh("echo $CHANGING $SET");
    // SAFETY: the test has one thread.
    let change = |value| unsafe { std::env::set_var("CHANGING", value) };
    change("first");
    story![
        probe(|it| it),
        probe(|it| it
            .env("Z", odd())
            .env(odd(), "")
            .env_remove("PATH")
            .env_remove("UNSET")),
        probe(|it| it
            .env("A", "1")
            .env_clear()
            .envs([("C", "2"), ("B", "3"), ("C", "4")])),
        probe(|it| it
            .env_clear()
            .env("A=B", "c")
            .env("", "d")
            .env("E", "f")
            .env_remove("E")),
        again.output(),
        (change("second"), again.output()),
        again.env_clear().env("SET", "1").output(),
        again.env("SET", "2").output(),
        again.env_remove("SET").output(),
        // With a second thread, the environment is read in another way.
        std::thread::spawn(|| format!("{:?}", probe(|it| it))).join(),
    ]
}

pub fn searches() -> Vec<String> {
    support::write_exiting("mine/x", 3);
    support::write_file("denied/x", "", 0o644);
    story![
        Command::new("true").status(),
        Command::new("true").env_clear().status(),
        Command::new("true").env_remove("PATH").status(),
        error(Command::new("true").env("PATH", "mine").status()),
        Command::new("x").env("PATH", "denied:mine").status(),
        error(Command::new("x").env("PATH", "denied").status()),
        Command::new("x")
            .env("PATH", ":/nowhere")
            .current_dir("mine")
            .status(),
        Command::new("./x").current_dir("mine").status(),
    ]
}

pub fn streams() -> Vec<String> {
    support::write_file("input", "the caller's input", 0o644);
    support::install(File::open("input").unwrap(), 0, false);
    let both = "echo out; echo err >&2; exit 3";
    let flood =
        "head -c 200000 /dev/zero >&2; head -c 300000 /dev/zero; head -c 100000 /dev/zero >&2";
    story![
        sh(both).output(),
        sh(both).stdout(Stdio::null()).output(),
        sh(both)
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .status(),
        sh(both)
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .status(),
        sh(flood)
            .output()
            .map(|it| (it.stdout.len(), it.stderr.len())),
        sh("cat").output(),
        sh("cat").stdin(Stdio::piped()).output(),
        sh("cat").stdin(Stdio::piped()).status(),
        sh("cat").stdin(Stdio::inherit()).output(),
        probe(|it| it.stdin(Stdio::null()).stdout(Stdio::null())),
    ]
}

pub fn conversions() -> Vec<String> {
    let file = || File::create("file").unwrap();
    let into = |stdio: Stdio| (sh("echo text").stdout(stdio).status(), fs::read("file"));
    let piped = |mut command: Command| {
        command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        command.spawn().unwrap()
    };
    let (mut source, mut sink) = (piped(sh("echo out; echo err >&2")), piped(sh("cat")));
    let (reader, writer) = io::pipe().unwrap();
    story![
        into(file().into()),
        into(OwnedFd::from(file()).into()),
        // SAFETY: the descriptor is handed over.
        into(unsafe { Stdio::from_raw_fd(file().into_raw_fd()) }),
        sh("cat").stdin(source.stdout.take().unwrap()).output(),
        sh("cat")
            .stdin(source.stderr.take().unwrap())
            .stdout(sink.stdin.take().unwrap())
            .status(),
        (source.wait(), sink.wait_with_output()),
        sh("echo piped").stdout(writer).status(),
        sh("read line; echo $line").stdin(reader).output(),
        probe(|it| it.stdin(io::stdout()).stdout(io::stderr())),
    ]
}

pub fn children() -> Vec<String> {
    let mut command = sh("echo $$; cat");
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut victim = command.stdout(Stdio::null()).spawn().unwrap();
    let mut echoed = String::new();
    story![
        child,
        support::read_line(child.stdout.as_mut().unwrap()) == child.id().to_string(),
        child.try_wait(),
        child.stdin.as_ref().unwrap().write_all(b"hello"),
        child.wait(),
        (
            child.stdout.take().unwrap().read_to_string(&mut echoed),
            &echoed
        ),
        (child.wait(), child.try_wait(), child.kill()),
        format_args!("{child:#?}"),
        child.wait_with_output(),
        victim.kill(),
        victim.wait().map(|it| (it, it.code(), it.to_string())),
        sh("exit 255").status(),
        {
            let mut stolen = sh("").spawn().unwrap();
            rustix::process::wait(rustix::process::WaitOptions::empty()).unwrap();
            (error(stolen.try_wait()), error(stolen.wait()))
        },
    ]
}

pub fn errors() -> Vec<String> {
    support::write_file("not-executable", "", 0o644);
    story![
        error(Command::new("no-such-program").spawn()),
        error(Command::new("").output()),
        error(Command::new("./not-executable").status()),
        error(Command::new("/").spawn()),
        error(sh("").current_dir("missing").spawn()),
        error(sh("").current_dir("not-executable").spawn()),
        error(sh("").arg("x".repeat(200 << 10)).spawn()),
        error(sh("").process_group(-1).spawn()),
        error(sh("").process_group(i32::MAX).spawn()),
        error(sh("").uid(u32::MAX).spawn()),
        error(Command::new("a\0b").spawn()),
        error(sh("a\0b").spawn()),
        error(sh("").arg0("a\0b").spawn()),
        error(sh("").env("a\0b", "").spawn()),
        error(sh("").env("a", "\0").spawn()),
        error(sh("").current_dir("a\0b").spawn()),
    ]
}

pub fn descriptions() -> Vec<String> {
    let describe = |it: &mut Command| {
        let (args, envs) = (it.get_args(), it.get_envs());
        story![
            it,
            format_args!("{it:#?}"),
            (it.get_program(), it.get_current_dir()),
            (
                &args,
                args.len(),
                args.size_hint(),
                &envs,
                envs.len(),
                envs.size_hint()
            ),
            (Vec::from_iter(args), Vec::from_iter(envs)),
        ]
    };
    let mut it = Command::new(odd());
    [
        describe(&mut it),
        describe(it.arg("a b").arg(odd()).env(odd(), odd())),
        describe(
            it.arg0("name")
                .env_remove("Z")
                .env_remove("A")
                .current_dir(odd()),
        ),
        describe(it.uid(1).gid(2).process_group(3)),
        describe(
            it.stdin(Stdio::null())
                .stdout(io::stderr())
                .stderr(File::open("/").unwrap()),
        ),
        describe(
            it.stdin(Stdio::piped())
                .stdout(Stdio::inherit())
                .env_clear(),
        ),
        describe(
            it.env("A", "\0")
                .env_remove("B")
                .arg("\0")
                .current_dir("\0"),
        ),
        describe(&mut Command::new("\0")),
        story![Stdio::null()],
    ]
    .concat()
}

pub fn groups_and_signals() -> Vec<String> {
    support::ignore(Signal::HUP.into());
    support::catch(Signal::USR1.into(), support::do_nothing);
    support::set_mask(Signal::USR2.into());
    story![
        probe(|it| it),
        probe(|it| it.process_group(0)),
        sh("kill -PIPE $$").status()
    ]
}

pub fn ids() -> Vec<String> {
    // SAFETY: the list has the length given.
    support::ok(unsafe { libc::setgroups(2, [7, 8].as_ptr()) });
    support::write_file("private/x", "", 0o600);
    support::set_mode("private", 0o700);
    story![
        probe(|it| it.uid(70_001)),
        probe(|it| it.gid(70_002)),
        probe(|it| it.uid(0).gid(0)),
        error(sh("").uid(70_001).current_dir("private").spawn()),
    ]
}

#[allow(deprecated)]
pub fn closures() -> Vec<String> {
    let say = |text: &'static str| {
        move || Ok(rustix::io::write(io::stdout(), text.as_bytes()).map(drop)?)
    };
    let fail = |code| move || Err(io::Error::from_raw_os_error(code));
    // SAFETY: the test has one thread.
    unsafe {
        story![
            sh("pwd")
                .pre_exec(say("a"))
                .before_exec(say("b"))
                .current_dir("/")
                .output(),
            probe(|it| it
                .pre_exec(|| std::env::set_current_dir("dev"))
                .current_dir("/")),
            error(
                sh("")
                    .pre_exec(fail(libc::EDOM))
                    .pre_exec(say("never"))
                    .output()
            ),
            error(sh("").pre_exec(fail(99_999)).spawn()),
            error(
                sh("")
                    .pre_exec(|| Err(io::Error::other("no errno")))
                    .spawn()
            ),
            error(Command::new("missing").pre_exec(|| Ok(())).spawn()),
            sh("").pre_exec(|| libc::_exit(9)).status(),
            sh("")
                .pre_exec(|| panic!("on purpose"))
                .stderr(Stdio::null())
                .status()
                .map(|it| it.code()),
        ]
    }
}

pub fn execs() -> Vec<String> {
    let fork = support::in_fork(|| {
        let mut command = sh("echo $$ $A $0 $(pwd); exit 6");
        command.arg0("name").env("A", "a").current_dir("/");
        panic!("{}", command.stdout(File::create("said").unwrap()).exec());
    });
    story![
        support::exit_status(fork),
        fs::read_to_string("said")
            .unwrap()
            .replace(&fork.to_string(), "same id"),
        error(Err::<(), _>(Command::new("no-such-program").exec())),
        error(Err::<(), _>(Command::new("\0").exec())),
    ]
}
