//! `run`, on each of its fronts, and the errors that it gives.

mod busy;
#[cfg(feature = "tokio")]
mod cancelling;
mod damaged;
mod descendants;
mod diagnosis;
pub mod ending;
mod messages;
mod pipelines;
mod streams;
mod timeouts;
mod watching;

use std::sync::Once;

use rawspawn::job::Pipeline;
use rawspawn::process::{RunOptions, RunOutput};

use crate::support::*;

const DEFAULTS: RunOptions<'static> = RunOptions::new();

/// For a time that is to pass. Nothing may depend on what gets done within it.
const MOMENT: Duration = Duration::from_millis(20);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Front {
    Blocking,
    /// Of one stage.
    Pipeline,
    #[cfg(feature = "tokio")]
    Async,
}

const FRONTS: &[Front] = &[
    Front::Blocking,
    Front::Pipeline,
    #[cfg(feature = "tokio")]
    Front::Async,
];

impl Front {
    /// Uses `command` up.
    fn try_run(self, command: &mut Command, options: RunOptions<'_>) -> io::Result<RunOutput> {
        let mut command = take(command);
        match self {
            Self::Blocking => command.run(options),
            Self::Pipeline => Pipeline::new().pipe(command).run(options),
            #[cfg(feature = "tokio")]
            Self::Async => crate::asynchronous::one_thread()
                .block_on(rawspawn::tokio::Command::from(command).run(options)),
        }
    }

    #[track_caller]
    fn run(self, command: &mut Command, options: RunOptions<'_>) -> RunOutput {
        self.try_run(command, options).unwrap()
    }

    /// Lets the timeout pass after the script has made the file `ready`.
    fn time_out(self, command: impl Fn() -> Command, options: RunOptions<'_>) -> RunOutput {
        time_out(|timeout| self.run(&mut command(), options.timeout(timeout)))
    }
}

fn take(command: &mut Command) -> Command {
    std::mem::replace(command, Command::new(""))
}

/// Runs `body` for each front, which must leave no child and no descriptor.
fn on_each_front(mut body: impl FnMut(Front)) {
    open_lifeline();
    // tokio's first runtime opens descriptors for good.
    #[cfg(feature = "tokio")]
    drop(crate::asynchronous::one_thread());
    for &front in FRONTS {
        println!("{front:?}");
        let before = open_descriptors();
        body(front);
        assert_no_children();
        // While the library's thread wakes a task, it keeps the runtime's descriptors open.
        eventually(|| open_descriptors() == before);
    }
}

/// Repeats `attempt` with twice the time, and in a new directory, until the machine was fast enough.
fn with_enough_time<T>(mut attempt: impl FnMut(Duration) -> Option<T>) -> T {
    let mut times = (1..).map(|doublings| MOMENT * (1 << doublings));
    let result = times.find_map(|time| {
        enter_new_directory();
        attempt(time)
    });
    result.unwrap()
}

/// What an earlier script has left running keeps to its own directory.
fn enter_new_directory() {
    fs::create_dir("next").unwrap();
    std::env::set_current_dir("next").unwrap();
}

fn is_ready() -> bool {
    fs::exists("ready").unwrap()
}

/// Repeats `run` until the timeout that it is given passes after the file `ready` has been made.
fn time_out(mut run: impl FnMut(Duration) -> RunOutput) -> RunOutput {
    with_enough_time(|timeout| {
        let done = run(timeout);
        assert!(done.timed_out, "{done:?}");
        is_ready().then_some(done)
    })
}

/// Shell code that blocks until the test is over, so that not even a failure leaves it running.
const IDLE: &str = "read _ <&9";

/// The same for a script with a trap, which a shell may put off if the signal comes just before a `read`.
const SPIN: &str = "while :; do :; done";

/// Gives every child a descriptor 9 that ends when this process does.
fn open_lifeline() {
    static OPENED: Once = Once::new();
    OPENED.call_once(|| {
        assert!(!is_open(9));
        let (reader, writer) = io::pipe().unwrap();
        install(writer, 40, true);
        install(reader, 9, false);
    });
}

/// Shell code that runs `prefix` and then an idle process, which writes its id to the file `name`.
fn idler(prefix: &str, name: &str) -> String {
    format!("{prefix} sh -c 'echo $$ > {name}; {IDLE}'")
}

/// Shell code that waits for these [`idler`]s, and then makes the file `ready`.
fn ready_after(names: &[&str]) -> String {
    let wait = |name| format!("until [ -s {name} ]; do :; done; ");
    String::from_iter(names.iter().map(wait)) + ": > ready"
}

/// The state of the process whose id is in the file `name`, unless it has ended.
fn state_of(name: &str) -> Option<char> {
    let pid = fs::read_to_string(name).unwrap();
    let stat = fs::read_to_string(sandbox::proc().join(pid.trim()).join("stat")).ok()?;
    let state = stat.rsplit_once(") ")?.1.chars().next();
    state.filter(|&it| !"ZX".contains(it))
}

#[track_caller]
fn assert_ends(name: &str) {
    eventually(|| state_of(name).is_none());
}

/// A signal would have woken the [`idler`], and it would not sleep again.
#[track_caller]
fn assert_idles(name: &str) {
    eventually(|| state_of(name).expect("it has ended") == 'S');
}

fn text(bytes: &[u8]) -> &str {
    str::from_utf8(bytes).unwrap()
}

/// Bytes in which a lost or repeated part shows.
fn noise(length: usize) -> Vec<u8> {
    let mut block = vec![0; 100_003];
    fastrand::Rng::with_seed(length as u64).fill(&mut block);
    let mut bytes = block.repeat(length.div_ceil(block.len()));
    bytes.truncate(length);
    bytes
}

#[track_caller]
fn assert_has(message: &str, parts: &[&str]) {
    for part in parts {
        assert!(message.contains(part), "no {part:?} in: {message}");
    }
}
