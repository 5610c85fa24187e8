//! What it costs to end many trees at once on a busy machine, and to wait for many children.

use std::cell::Cell;
use std::future::poll_fn;
use std::io::{self, PipeReader, PipeWriter, Read};
use std::pin::pin;
use std::rc::Rc;
use std::time::{Duration, Instant};

use process_wrap::tokio::{CommandWrap, ProcessGroup};
use rawspawn::process::RunOptions;
use rawspawn::tokio::{Command, Stdio};
use rustix::time::{ClockId, clock_gettime};
use tokio::runtime::Builder;
use tokio::task::{JoinSet, LocalSet};
use tokio::time::{sleep_until, timeout_at};

use crate::race::Range;
use crate::support::{descriptor_limit, limit_descriptors};

/// A shell and two children. Each child waits for the end of its input, and then says that it has survived.
const TREE: &str = "exec 3<&0; { read x <&3; echo >&2; } & { read x <&3; echo >&2; } & wait";

#[derive(Clone, Copy)]
enum Way {
    Run,
    RunInGroup,
    KillOnDrop,
    ProcessWrap,
}

const WAYS: [(&str, Way); 4] = [
    ("`run` with a timeout", Way::Run),
    ("the same, with `process_group(0)`", Way::RunInGroup),
    ("tokio's `kill_on_drop`", Way::KillOnDrop),
    ("process-wrap, killing the group", Way::ProcessWrap),
];

impl Way {
    async fn run_until(self, deadline: Instant, input: PipeReader, report: PipeWriter) {
        if let Self::Run | Self::RunInGroup = self {
            let mut command = Command::new("sh");
            command.args(["-c", TREE]).stdin(input).stderr(report);
            if let Self::RunInGroup = self {
                command.process_group(0);
            }
            let options = RunOptions::new().timeout(deadline - Instant::now());
            return assert!(command.run(options).await.unwrap().timed_out);
        }
        let mut command = tokio::process::Command::new("sh");
        command.args(["-c", TREE]).stdin(input).stderr(report);
        if let Self::KillOnDrop = self {
            let output = command.kill_on_drop(true).status();
            return assert!(timeout_at(deadline.into(), output).await.is_err());
        }
        let mut command = CommandWrap::from(command);
        let mut child = command.wrap(ProcessGroup::leader()).spawn().unwrap();
        sleep_until(deadline.into()).await;
        Box::into_pin(child.kill()).await.unwrap();
    }
}

fn time_of(clock: ClockId) -> Duration {
    clock_gettime(clock).try_into().unwrap()
}

fn on_one_thread<T>(work: impl Future<Output = T>) -> T {
    let runtime = Builder::new_current_thread().enable_all().build();
    LocalSet::new().block_on(&runtime.unwrap(), work)
}

/// Runs `work`, and raises `longest` to the most CPU time that one poll of it takes.
async fn holding(longest: Rc<Cell<Duration>>, work: impl Future<Output = ()>) {
    let mut work = pin!(work);
    poll_fn(|context| {
        let began = time_of(ClockId::ThreadCPUTime);
        let polled = work.as_mut().poll(context);
        longest.set(longest.get().max(time_of(ClockId::ThreadCPUTime) - began));
        polled
    })
    .await;
}

/// The CPU time, the time until the last call returns and the longest poll, all in ms, and the survivors.
async fn time_out_together(way: Way, count: u32) -> [f64; 4] {
    let ((input, lifeline), (mut reports, report)) = (io::pipe().unwrap(), io::pipe().unwrap());
    let deadline = Instant::now() + Duration::from_millis(500 + 4 * u64::from(count));
    let (mut runs, longest) = (JoinSet::new(), Rc::new(Cell::default()));
    for _ in 0..count {
        let (input, report) = (input.try_clone().unwrap(), report.try_clone().unwrap());
        let run = way.run_until(deadline, input, report);
        runs.spawn_local(holding(longest.clone(), run));
    }
    sleep_until((deadline - Duration::from_millis(50)).into()).await;
    assert!(Instant::now() < deadline, "starting took too long");
    longest.take();
    let cpu_before = time_of(ClockId::ProcessCPUTime);
    runs.join_all().await;
    let cpu = time_of(ClockId::ProcessCPUTime) - cpu_before;
    let [cpu, wall, longest] =
        [cpu, deadline.elapsed(), longest.get()].map(|time| time.as_secs_f64() * 1e3);
    drop((lifeline, report));
    let survivors = reports.read_to_end(&mut Vec::new()).unwrap();
    [cpu, wall, longest, survivors as f64]
}

fn cat(input: &PipeReader) -> Command {
    let mut command = Command::new("cat");
    command.stdin(input.try_clone().unwrap());
    command
}

fn timeouts() {
    let ((input, lifeline), mut others) = (io::pipe().unwrap(), Vec::new());
    for _ in 0..2000 {
        others.push(cat(&input).as_std_mut().spawn().unwrap());
    }
    println!("\nTrees of three processes that time out at once, beside 2,000 others, in ms\n");
    println!("| | trees | caller's CPU | until all return | longest poll | survivors |");
    println!("|---|--:|--:|--:|--:|--:|");
    let many = WAYS[..2].iter().map(|way| (way, 2000));
    for (&(name, way), count) in WAYS.iter().map(|way| (way, 200)).chain(many) {
        let rounds = if count > 200 { 3 } else { 5 };
        let rounds =
            Vec::from_iter((0..rounds).map(|_| on_one_thread(time_out_together(way, count))));
        let cell = |column: usize| Range::of(rounds.iter().map(|round| round[column])).to_string();
        println!(
            "| {name} | {count} | {} |",
            [0, 1, 2, 3].map(cell).join(" | ")
        );
    }
    drop(lifeline);
    for mut other in others {
        other.wait().unwrap();
    }
}

/// A cancelled run's child prints 20 MB after `SIGTERM`. Gives the milliseconds until it has exited.
async fn clean_up() -> f64 {
    const SCRIPT: &str =
        "trap 'head -c 20000000 /dev/zero; echo done >&2; exit' TERM; sleep 60 & wait";
    let (mut reports, report) = io::pipe().unwrap();
    let mut command = Command::new("sh");
    let run = command
        .args(["-c", SCRIPT])
        .stderr(report)
        .run(RunOptions::new());
    assert!(
        tokio::time::timeout(Duration::from_millis(100), run)
            .await
            .is_err()
    );
    let (cancelled, mut said) = (Instant::now(), String::new());
    drop(command);
    reports.read_to_string(&mut said).unwrap();
    assert_eq!(said, "done\n");
    cancelled.elapsed().as_secs_f64() * 1e3
}

/// The percentage of a core that this process uses while 1,000 children idle.
async fn idle(are_awaited: bool) -> f64 {
    let ((input, lifeline), mut waits) = (io::pipe().unwrap(), JoinSet::new());
    for _ in 0..1000 {
        let mut child = cat(&input).stdout(Stdio::null()).spawn().unwrap();
        if are_awaited {
            waits.spawn_local(async move { child.wait().await.unwrap() });
        }
    }
    sleep_until((Instant::now() + Duration::from_secs(1)).into()).await;
    let (began, cpu_before) = (Instant::now(), time_of(ClockId::ProcessCPUTime));
    sleep_until((began + Duration::from_secs(3)).into()).await;
    let cpu = time_of(ClockId::ProcessCPUTime) - cpu_before;
    let share = cpu.div_duration_f64(began.elapsed());
    drop(lifeline);
    waits.join_all().await;
    100.0 * share
}

pub fn compare() {
    assert!(
        descriptor_limit() > 12_000,
        "the limit on descriptors is too low"
    );
    timeouts();
    crate::large_trees::compare();
    let times = Range::of((0..5).map(|_| on_one_thread(clean_up())));
    println!("\nA cancelled run's child prints 20 MB and exits in {times} ms.");
    limit_descriptors(1024);
    for (what, are_awaited) in [("awaited", true), ("dropped", false)] {
        let share = Range::of((0..3).map(|_| on_one_thread(idle(are_awaited))));
        println!(
            "With 1,024 descriptors, 1,000 {what} children that idle cost {share} % of a core."
        );
    }
}
