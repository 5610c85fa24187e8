//! `run`, where the calls that feed, capture, wait and signal fail too. The probe has no part in it.

use rawspawn::job::Pipeline;
use rawspawn::process::{RunOptions, RunOutput, Source};

use super::through_a_runtime::{RUNTIME, start_runtime};
use super::*;

/// More than a pipe holds.
static INPUT: [u8; 70_000] = [b'x'; 70_000];

const FED: RunOptions<'static> = RunOptions::new().input(&INPUT).linger(AGES);
const INTERACTIVE: RunOptions<'static> = RunOptions::new().interactive(true).linger(AGES);

fn program(path: &str, arguments: &[&str]) -> Command {
    let mut command = Command::new(path);
    command.args(arguments).env_clear();
    command
}

/// Copies its input to its output, complains, and exits with 1.
fn echoing() -> Command {
    program("/bin/cat", &["-", "/missing"])
}

fn assert_echoed(done: RunOutput) {
    assert_eq!((done.status.code(), done.timed_out), (Some(1), false));
    assert!(done.stdout == INPUT && done.stderr.ends_with(b"directory\n"));
}

fn on_tokio(command: Command, options: RunOptions<'_>) -> io::Result<RunOutput> {
    RUNTIME.block_on(rawspawn::tokio::Command::from(command).run(options))
}

scenarios! {
    Some(start_runtime), |_| {};
    blocking: Some(1), |_, _| echoing().run(FED).map(assert_echoed);
    with_a_concurrent_child after warm_up: Some(1), |_, _| echoing().run(FED).map(assert_echoed);
    status after warm_up: Some(1), |_, _| {
        program("/bin/sh", &["-c", "exit 3"]).stdin(Stdio::null()).current_dir("/").status().map(|it| assert_eq!(it.code(), Some(3)))
    };
    output after warm_up: Some(1), |_, _| {
        program("/bin/echo", &["said"]).output().map(|it| assert_eq!(it.stdout, b"said\n"))
    };
    output_that_fails after warm_up: None, |_, _| Command::new("/missing").output().map(drop);
    on_a_runtime: Some(1), |_, _| on_tokio(echoing(), FED.timeout(AGES)).map(assert_echoed);
    of_a_pipeline: Some(1), |_, _| {
        let pipeline = Pipeline::new().pipe(echoing()).pipe(program("/bin/cat", &[]));
        pipeline.run(FED.timeout(AGES)).map(assert_echoed)
    };
    of_a_stream: Some(1), |_, _| {
        let (mut stream, mut read) = (echoing().stream(FED.timeout(AGES))?, Vec::<u8>::new());
        while let Some(chunk) = stream.next_chunk()? {
            read.extend(chunk.bytes.iter().filter(|_| chunk.source == Source::Stdout));
        }
        assert!(INPUT == *read);
        stream.finish().map(|done| assert_eq!(done.status.code(), Some(1)))
    };
    of_a_stream_on_a_terminal: Some(1), |_, _| RUNTIME.block_on(async {
        let options = RunOptions::new().input(b"typed").terminal(24, 80).linger(AGES);
        let mut stream = rawspawn::tokio::Command::from(program("/bin/cat", &[])).stream(options)?;
        assert_eq!(stream.next_line().await?.unwrap().bytes, b"typed");
        stream.finish().await?.check().map(drop)
    });
    of_a_conversation: Some(1), |_, _| {
        let mut stream = program("/bin/cat", &[]).stream(INTERACTIVE)?;
        stream.set_read_timeout(Some(AGES));
        stream.send(b"asked\n")?;
        assert_eq!(stream.next_line()?.unwrap().bytes, b"asked\n");
        stream.signal(Signal::CONT)?;
        stream.send(&INPUT)?;
        stream.close_input();
        stream.finish().map(|done| assert!(done.stdout == INPUT && done.status.success()))
    };
    of_a_conversation_on_a_terminal: Some(1), |_, _| RUNTIME.block_on(async {
        let mut stream = rawspawn::tokio::Command::from(program("/bin/cat", &[])).stream(INTERACTIVE.terminal(24, 80))?;
        stream.resize(50, 132)?;
        stream.send(b"typed\n")?;
        assert_eq!(stream.next_line().await?.unwrap().bytes, b"typed\r\n");
        stream.finish().await?.check().map(drop)
    });
    that_fails: None, |_, _| Command::new("/missing").run(FED).map(drop);
}

/// The child never ends by itself.
fn fail_each_call_of_a_timeout(run: fn(&Probe, &mut Spawner) -> io::Result<()>) {
    if !sandbox::has_proc() {
        leave_to_other_platforms("/proc");
    }
    require_a_separate_heap();
    let scenario = Scenario {
        run,
        check: |_| {},
        execs: Some(1),
        start_runtime: Some(start_runtime),
    };
    // The search for descendants makes calls for each process that it can see.
    with_own_processes(|| fail_each_call(&scenario));
}

const HURRIED: RunOptions<'static> = FED.timeout(Duration::ZERO).grace(Duration::ZERO);

fn sleeper() -> Command {
    program("/bin/sleep", &["3600"])
}

fn assert_timed_out(done: RunOutput) {
    assert!(done.timed_out && !done.status.success());
}

#[apply(isolated)]
fn that_times_out() {
    fail_each_call_of_a_timeout(|_, _| sleeper().run(HURRIED).map(assert_timed_out));
}

#[apply(isolated)]
fn that_times_out_on_a_runtime() {
    fail_each_call_of_a_timeout(|_, _| on_tokio(sleeper(), HURRIED).map(assert_timed_out));
}

/// Terminates a shell with a child in another session, which must end too unless there is an error.
fn terminate_a_tree(prelude: &str, grace: Duration) -> io::Result<()> {
    marker(WINDOW_CLOSES);
    let script = format!("{prelude} setsid sh -c 'echo $$; exec sleep 3600' & wait");
    let mut command = sh(&script);
    let mut child = command.process_group(0).stdout(Stdio::piped()).spawn()?;
    let mut output = child.stdout.take().unwrap();
    let descendant = Pid::from_raw(read_line(&mut output).parse().unwrap()).unwrap();
    marker(WINDOW_OPENS);
    let status = child.terminate(grace);
    marker(WINDOW_CLOSES);
    if status.is_err() {
        rustix::process::kill_process(descendant, Signal::KILL).ok();
        child.wait()?;
    }
    assert_eq!(output.read(&mut [0])?, 0);
    status.map(|status| assert!(status.signal().is_some()))
}

#[apply(isolated)]
fn a_tree_that_is_terminated() {
    fail_each_call_of_a_timeout(|_, _| terminate_a_tree("", AGES));
}

#[apply(isolated)]
fn a_tree_that_is_killed() {
    fail_each_call_of_a_timeout(|_, _| terminate_a_tree("trap '' TERM;", Duration::ZERO));
}
