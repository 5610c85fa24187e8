//! `reserve_descriptors`: every method passes high descriptors through low numbers, and stays right.

mod calling;
mod contending;
mod every_method;

use rawspawn::job::Pipeline;
use rawspawn::process::{ExitStatus, RunOptions, reserve_descriptors};

use crate::support::*;

/// Runs a command to its end.
pub type Method = fn(Command) -> io::Result<ExitStatus>;

const UNTIMED: RunOptions<'static> = RunOptions::new();
const TIMED: RunOptions<'static> = UNTIMED.timeout(AGES);

pub const METHODS: &[(&str, Method)] = &[
    ("spawn", |mut it| it.spawn()?.wait()),
    ("status", |mut it| it.status()),
    ("output", |mut it| Ok(it.output()?.status)),
    ("run", |mut it| Ok(it.run(UNTIMED)?.status)),
    ("timed run", |mut it| Ok(it.run(TIMED)?.status)),
    ("start", |mut it| it.start()?.finish()?.wait()),
    ("start with a pidfd", |mut it| {
        it.create_pidfd(true).start()?.finish()?.wait()
    }),
    ("pipeline", |it| {
        let mut job = Pipeline::new().pipe(it).spawn()?;
        job.wait()?;
        Ok(job.statuses().last().unwrap().unwrap())
    }),
    ("pipeline's run", |it| {
        Ok(second_stage(it).run(UNTIMED)?.status)
    }),
    ("pipeline's timed run", |it| {
        Ok(second_stage(it).run(TIMED)?.status)
    }),
    ("closure", |mut it| with_vfork_closure(&mut it).status()),
    ("start with a closure", |mut it| {
        with_vfork_closure(&mut it).start()?.finish()?.wait()
    }),
    ("death signal", |mut it| {
        it.process_death_signal(Signal::KILL).status()
    }),
    ("start with a death signal", |mut it| {
        it.process_death_signal(Signal::KILL)
            .start()?
            .finish()?
            .wait()
    }),
    #[cfg(feature = "tokio")]
    ("tokio's spawn", |it| {
        on_tokio(it, async |it| it.spawn()?.wait().await)
    }),
    #[cfg(feature = "tokio")]
    ("tokio's spawn_async", |it| {
        on_tokio(it, async |it| it.spawn_async().await?.wait().await)
    }),
    #[cfg(feature = "tokio")]
    ("tokio's status", |it| {
        on_tokio(it, async |it| it.status().await)
    }),
    #[cfg(feature = "tokio")]
    ("tokio's output", |it| {
        on_tokio(it, async |it| Ok(it.output().await?.status))
    }),
    #[cfg(feature = "tokio")]
    ("tokio's run", |it| {
        on_tokio(it, async |it| Ok(it.run(TIMED).await?.status))
    }),
];

fn second_stage(command: Command) -> Pipeline {
    Pipeline::new()
        .pipe(Command::new("/bin/true"))
        .pipe(command)
}

fn with_vfork_closure(command: &mut Command) -> &mut Command {
    // SAFETY: the closure does nothing.
    unsafe { command.pre_exec_vfork(|| Ok(())) }
}

#[cfg(feature = "tokio")]
fn on_tokio<T>(command: Command, body: impl AsyncFnOnce(&mut rawspawn::tokio::Command) -> T) -> T {
    crate::asynchronous::block_on(body(&mut command.into()))
}

fn with_each_method(mut body: impl FnMut(Method)) {
    for &(name, method) in METHODS {
        println!("{name}");
        body(method);
    }
}

/// How many descriptors a server has open.
const CROWD: usize = 2000;

/// More than a short table has, even after the child has moved a few descriptors out of the way.
const SHORT: usize = 256;

/// Takes the lowest `count` free numbers for good.
fn crowd(count: usize) {
    limit_descriptors(2 * CROWD as u64);
    (0..count).for_each(|_| std::mem::forget(File::open("/dev/null").unwrap()));
}

/// Makes the reserve, and then opens `count` descriptors. Returns the reserved numbers.
pub fn reserve_and_crowd(count: usize) -> Vec<RawFd> {
    let before = open_descriptors();
    reserve_descriptors().unwrap();
    let mut reserved = open_descriptors();
    reserved.retain(|it| !before.contains(it));
    // Without `/proc`, the first spawn of a process would not use it.
    if !sandbox::has_proc() {
        warm_up();
    }
    crowd(count);
    reserved
}

/// The size of the descriptor table that a child gets, if it is given a new descriptor.
fn table_size(method: Method) -> usize {
    table_size_with(method, File::create("status").unwrap())
}

/// `status` is the file of that name.
fn table_size_with(method: Method, status: File) -> usize {
    require_real_kernel("shared descriptor tables");
    let mut command = sh(r#"exec cat "$0" >&3"#);
    command.arg(sandbox::proc().join("self/status"));
    command.fd(3, status).close_other_fds(true);
    assert!(method(command).unwrap().success());
    let status = fs::read_to_string("status").unwrap();
    let size = status.lines().find_map(|it| it.strip_prefix("FDSize:"));
    size.unwrap().trim().parse().unwrap()
}

/// A probe that is given pipes which no other has.
struct Witness {
    probe: Probe,
    /// What its descriptors are to be, from 3 up.
    given: Vec<String>,
}

impl Witness {
    fn new(pipes: RawFd) -> (Self, Command) {
        let probe = Probe::new();
        let mut command = probe.command();
        command.close_other_fds(true);
        let give = |number| {
            let (reader, _) = io::pipe().unwrap();
            let description = describe(reader.as_raw_fd());
            command.fd(number, reader);
            description
        };
        let given = (3..3 + pipes).map(give).collect();
        (Self { probe, given }, command)
    }

    #[track_caller]
    fn assert_got_its_own(self, status: io::Result<ExitStatus>) {
        assert!(status.unwrap().success());
        let seen = self.probe.seen();
        let fds = seen.fds();
        assert_eq!(fds[..3], [0, 1, 2]);
        let got = Vec::from_iter(fds[3..].iter().map(|&it| seen.fd(it)));
        assert_eq!(got, self.given);
        assert_eq!(fds.last(), Some(&(fds.len() as RawFd - 1)));
    }
}

/// Expects a child to get the descriptors that it is given, and no others. Their numbers in the child
/// are reserved ones in the caller.
pub fn assert_right_descriptors(method: Method) {
    let (witness, command) = Witness::new(3);
    witness.assert_got_its_own(method(command));
}

fn assert_no_reserved_descriptor_is_inherited(method: Method) {
    let (witness, mut command) = Witness::new(0);
    command.close_other_fds(false);
    witness.assert_got_its_own(method(command));
}
