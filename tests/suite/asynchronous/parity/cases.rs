//! Each case returns what it saw, line by line.

use std::fmt::Debug;
use std::fs::{self, File};
use std::io;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::pin::pin;

use rawspawn::{OFlags, Pid};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};

use super::api::*;
use crate::asynchronous::poll_once;
use crate::support::story::{comparable, error, odd, story};
use crate::support::{self, Probe};

const _: () = {
    const fn thread_safe<T: Send + Sync + Unpin + Debug>() {}
    thread_safe::<(Command, Child, Stdio)>();
};

/// The types are spelt out, so that they are compared too.
const _: fn(&mut Command, Child) = |command, mut child| {
    fn lent<T>(_: impl Future<Output = io::Result<T>> + Send + Sync) {}
    fn owned<T>(_: impl Future<Output = io::Result<T>> + Send + Sync + 'static) {}
    let _: io::Result<Child> = command.spawn();
    owned::<std::process::ExitStatus>(command.status());
    owned::<std::process::Output>(command.output());
    let _: Option<u32> = child.id();
    let _: Option<tokio::process::ChildStdin> = child.stdin.take();
    let _: Option<tokio::process::ChildStdout> = child.stdout.take();
    let _: Option<tokio::process::ChildStderr> = child.stderr.take();
    lent::<()>(child.kill());
    lent::<std::process::ExitStatus>(child.wait());
    owned::<std::process::Output>(child.wait_with_output());
};

const BOTH: &str = "echo out; echo err >&2; exit 3";
const FLOOD: &str =
    "head -c 200000 /dev/zero >&2; head -c 300000 /dev/zero; head -c 100000 /dev/zero >&2";

fn sh(script: &str) -> Command {
    let mut command = Command::new("/bin/sh");
    command.args(["-c", script]);
    command
}

fn piped(script: &str) -> Child {
    let mut command = sh(script);
    command.stdin(Stdio::piped()).stdout(Stdio::piped());
    command.stderr(Stdio::piped()).spawn().unwrap()
}

fn pid(child: &Child) -> Pid {
    Pid::from_raw(child.id().unwrap() as i32).unwrap()
}

fn lengths(output: std::process::Output) -> (usize, usize) {
    (output.stdout.len(), output.stderr.len())
}

async fn probe(set_up: impl FnOnce(&mut Command) -> &mut Command) -> impl Debug + Send {
    let (probe, mut command) = (Probe::new(), Command::new(Probe::path()));
    command.args(probe.command().get_args());
    assert!(set_up(&mut command).status().await.unwrap().success());
    comparable(probe.seen())
}

async fn rest(pipe: Option<impl AsyncReadExt + Unpin>) -> String {
    let mut text = String::new();
    pipe.unwrap().read_to_string(&mut text).await.unwrap();
    text
}

pub async fn building() -> Vec<String> {
    fs::create_dir_all(odd()).unwrap();
    let mut again = Command::new("echo");
    story![
        probe(|it| it).await,
        probe(|it| it.arg("").arg(odd()).args(["a b", "*"])).await,
        probe(|it| it.arg0(odd()).current_dir(odd())).await,
        probe(|it| it.env("Z", odd()).env_remove("PATH")).await,
        probe(|it| it.env("D", "1").env_clear().envs([("C", "2"), ("B", "3")])).await,
        probe(|it| it.process_group(0)).await,
        again.arg("one").output().await,
        again.arg("two").output().await,
    ]
}

pub async fn ids() -> Vec<String> {
    story![
        probe(|it| it.uid(70_001)).await,
        probe(|it| it.gid(70_002)).await,
        error(sh("").uid(u32::MAX).status().await),
    ]
}

pub async fn closures() -> Vec<String> {
    let after = |closure: fn() -> io::Result<()>| {
        let mut command = sh("echo program");
        // SAFETY: the closures below make one system call at most.
        unsafe { command.pre_exec(closure) };
        command
    };
    let say = || Ok(rustix::io::write(rustix::stdio::stdout(), b"closure ").map(drop)?);
    let fail = || Err(io::Error::from_raw_os_error(99_999));
    // SAFETY: this ends the process.
    let exit = || unsafe { libc::_exit(9) };
    story![
        after(say).output().await,
        after(exit).status().await,
        error(after(fail).spawn()),
        error(after(fail).status().await),
        error(after(fail).output().await),
        error(after(|| Err(io::ErrorKind::Other.into())).output().await),
    ]
}

pub async fn descriptions() -> Vec<String> {
    let mut inner = blocking::Command::new("echo");
    inner.arg("made");
    let mut it = Command::from(inner);
    story![
        (&it, it.get_kill_on_drop()),
        it.kill_on_drop(true).get_kill_on_drop(),
        it.as_std_mut().arg("changed").env("K", odd()),
        format!("{:#?}", it.current_dir("/").process_group(0)),
        (it.as_std().get_program(), it.as_std().get_current_dir()),
        Vec::from_iter(it.as_std().get_args()),
        Vec::from_iter(it.as_std().get_envs()),
        it.output().await,
        format!("{it:#?}"),
        {
            it = it.into_std().into();
            it.get_kill_on_drop()
        },
        it.kill_on_drop(true).kill_on_drop(false),
        it.into_std().output(),
    ]
}

pub async fn statuses() -> Vec<String> {
    story![
        sh("exit 255").status().await,
        sh("kill -PIPE $$").status().await,
        sh("cat").stdin(Stdio::piped()).status().await,
        sh("exit 4")
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .status()
            .await,
        probe(|it| it
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(Stdio::inherit()))
        .await,
        {
            // The child starts before the first poll.
            let (reader, writer) = io::pipe().unwrap();
            let unpolled = sh("echo early").stdout(writer).status();
            (support::read_line(reader), unpolled.await)
        },
    ]
}

pub async fn outputs() -> Vec<String> {
    support::write_file("input", "the caller's input", 0o644);
    support::install(File::open("input").unwrap(), 0, false);
    let mut again = sh(BOTH);
    story![
        again.output().await,
        // The streams stay piped.
        again.spawn().unwrap().wait_with_output().await,
        sh(BOTH)
            .stdout(Stdio::null())
            .stderr(Stdio::inherit())
            .output()
            .await,
        sh(FLOOD).output().await.map(lengths),
        sh("cat").output().await,
        sh("cat").stdin(Stdio::piped()).output().await,
        // The child outlives its pipes.
        sh("exec >&- 2>&-; sh -c :; exit 6").output().await,
        {
            let started = (0..10).map(|it| tokio::spawn(sh(&format!("echo {it}")).output()));
            let mut outputs = Vec::new();
            for task in Vec::from_iter(started) {
                outputs.push(task.await.unwrap());
            }
            outputs
        },
    ]
}

/// The pipes outlive the child, in a process that waits for the child's id to go, as `tail --pid` does.
pub async fn reaping() -> Vec<String> {
    let script = "(while kill -0 $$; do :; done 2>&-; echo late) &";
    story![
        sh(script).output().await,
        piped(script).wait_with_output().await
    ]
}

pub async fn errors() -> Vec<String> {
    support::write_file("not-executable", "", 0o644);
    let mistakes: [fn(&mut Command) -> &mut Command; 4] = [
        |it| it.current_dir("missing"),
        |it| it.arg("x".repeat(200 << 10)),
        |it| it.process_group(i32::MAX),
        |it| it.env("a", "\0"),
    ];
    let mut commands =
        Vec::from(["no-such-program", "", "./not-executable", "a\0b"].map(Command::new));
    for mistake in mistakes {
        commands.push(sh(""));
        mistake(commands.last_mut().unwrap());
    }
    let mut lines = Vec::new();
    for mut it in commands {
        lines.extend(story![
            error(it.spawn()),
            error(it.status().await),
            error(it.output().await)
        ]);
        support::assert_no_children();
    }
    lines
}

pub async fn waiting() -> Vec<String> {
    let (mut child, mut held, mut polled) =
        (piped("echo $$; cat"), piped("cat; exit 7"), piped("exit 8"));
    let (id, hold) = (child.id().unwrap(), held.stdin.take());
    story![
        (child.try_wait(), child.stdin.is_some()),
        child.stdin.as_mut().unwrap().write_all(b"hello").await,
        (child.wait().await, child.id(), child.stdin.is_some()),
        rest(child.stdout.take())
            .await
            .replace(&id.to_string(), "its id"),
        (child.wait().await, child.try_wait()),
        child.wait_with_output().await,
        // A wait can be cancelled.
        poll_once(pin!(held.wait())),
        tokio::join!(held.wait(), async { drop(hold) }),
        (support::await_end(pid(&polled)), polled.id().is_some()),
        (polled.try_wait(), polled.id(), polled.wait().await),
        piped(BOTH).wait_with_output().await,
        piped("cat").wait_with_output().await,
        piped(FLOOD).wait_with_output().await.map(lengths),
        sh("exit 2").spawn().unwrap().wait_with_output().await,
        {
            let mut stolen = sh("").spawn().unwrap();
            support::exit_status(pid(&stolen));
            (error(stolen.try_wait()), error(stolen.wait().await))
        },
    ]
}

pub async fn killing() -> Vec<String> {
    let (mut first, mut second, mut ended) =
        (piped("read line"), piped("read line"), piped("exit 5"));
    support::await_end(pid(&ended));
    story![
        (first.start_kill(), first.start_kill(), first.id().is_some()),
        first.wait().await,
        (first.start_kill(), first.kill().await),
        (second.kill().await, second.id(), second.try_wait()),
        (ended.start_kill(), ended.kill().await, ended.wait().await),
    ]
}

pub async fn dropping() -> Vec<String> {
    let ways: [fn(&mut Command); 3] = [
        |it| drop(it.spawn()),
        |it| drop(it.status()),
        |it| drop(it.output()),
    ];
    let mut lines = Vec::new();
    for (kills, let_go) in [false, true]
        .into_iter()
        .flat_map(|it| ways.map(|way| (it, way)))
    {
        // The child answers on its input, as `output` takes the other streams.
        let (theirs, ours) = std::os::unix::net::UnixStream::pair().unwrap();
        let_go(
            sh("read line; echo alive >&0")
                .stdin(OwnedFd::from(theirs))
                .kill_on_drop(kills),
        );
        ours.shutdown(std::net::Shutdown::Write).unwrap();
        lines.extend(story![(kills, support::read_line(ours))]);
    }
    // tokio reaps such children when it next hears of one, or spawns one.
    while support::has_children() {
        sh("").status().await.unwrap();
    }
    lines
}

pub async fn pipes() -> Vec<String> {
    let mut child = piped("cat; echo done >&2");
    let (mut stdin, stdout): (ChildStdin, ChildStdout) =
        (child.stdin.take().unwrap(), child.stdout.take().unwrap());
    let stderr: ChildStderr = child.stderr.take().unwrap();
    let flags = [stdin.as_fd(), stdout.as_fd(), stderr.as_fd()].map(|it| {
        (
            rustix::fs::fcntl_getfl(it),
            support::is_cloexec(it.as_raw_fd()),
        )
    });
    let mut stdout = BufReader::new(stdout);
    let mut deaf = piped("");
    let mut unheard = deaf.stdin.take().unwrap();
    story![
        flags,
        stdin.write_all(b"one\n").await,
        (&mut stdout).lines().next_line().await,
        // More than both pipes hold.
        tokio::join!(
            async move { stdin.write_all(&vec![b'x'; 300_000]).await },
            async { rest(Some(stdout)).await.len() }
        ),
        (rest(Some(stderr)).await, child.wait().await),
        (deaf.wait().await, error(unheard.write_all(b"x").await)),
        rustix::fs::fcntl_getfl(unheard.into_owned_fd().unwrap())
            .map(|it| it.contains(OFlags::NONBLOCK)),
    ]
}

pub async fn conversions() -> Vec<String> {
    let (mut source, mut sink) = (piped(BOTH), piped("cat"));
    let stdout: Stdio = source.stdout.take().unwrap().try_into().unwrap();
    let stderr: Stdio = source.stderr.take().unwrap().try_into().unwrap();
    let stdin: io::Result<Stdio> = sink.stdin.take().unwrap().try_into();
    let converted: Stdio = source.stdin.take().unwrap().try_into().unwrap();

    let mut plain = blocking::Command::new("/bin/sh");
    plain
        .args(["-c", "cat; echo err >&2"])
        .stdin(Stdio::piped());
    let mut plain = plain
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    story![
        sh("cat").stdin(stdout).output().await,
        sh("cat")
            .stdin(stderr)
            .stdout(stdin.unwrap())
            .status()
            .await,
        (source.wait().await, sink.wait_with_output().await),
        {
            let probe = Probe::new();
            let mut command = Command::new(Probe::path());
            command.args(probe.command().get_args()).stdout(converted);
            (
                command.status().await,
                probe.seen().fd(1).contains("NONBLOCK"),
            )
        },
        sh("echo text")
            .stdout(File::create("file").unwrap())
            .status()
            .await,
        sh("cat")
            .stdin(OwnedFd::from(File::open("file").unwrap()))
            .output()
            .await,
        probe(|it| it.stdin(io::stdout()).stdout(Stdio::null())).await,
        ChildStdin::from_std(plain.stdin.take().unwrap())
            .unwrap()
            .write_all(b"in")
            .await,
        rest(ChildStdout::from_std(plain.stdout.take().unwrap()).ok()).await,
        rest(ChildStderr::from_std(plain.stderr.take().unwrap()).ok()).await,
        plain.wait(),
    ]
}
