//! How the cost of one ending grows with its tree.

use std::io::{self, BufRead, BufReader};
use std::time::{Duration, Instant};

use rawspawn::job::Pipeline;
use rawspawn::process::{Command, RunOptions, RunStream};

use crate::race::Range;

/// A shell with `children`, each of which prints a line and waits for the end of `input`.
fn shell(children: u32, (input, report): &(io::PipeReader, io::PipeWriter)) -> Command {
    let script = format!("for _ in $(seq {children}); do {{ echo >&4; read _ <&3; }} & done; wait");
    let mut command = Command::new("sh");
    command.args(["-c", &script]);
    command.fd(3, input.try_clone().unwrap());
    command.fd(4, report.try_clone().unwrap());
    command
}

/// The milliseconds that `terminate` takes for a stream with `count` such children.
fn time(count: u32, start: fn(u32, &dyn Fn(u32) -> Command) -> RunStream) -> f64 {
    let ((input, _lifeline), (reports, report)) = (io::pipe().unwrap(), io::pipe().unwrap());
    let ends = (input, report);
    let stream = start(count, &|children| shell(children, &ends));
    BufReader::new(reports).lines().nth(count as usize - 1);
    let began = Instant::now();
    stream.terminate().unwrap();
    began.elapsed().as_secs_f64() * 1e3
}

const OPTIONS: RunOptions<'static> = RunOptions::new().grace(Duration::from_secs(60));

fn group(members: u32, shell: &dyn Fn(u32) -> Command) -> RunStream {
    shell(members).process_group(0).stream(OPTIONS).unwrap()
}

fn pipeline(stages: u32, shell: &dyn Fn(u32) -> Command) -> RunStream {
    let pipeline = (0..stages).fold(Pipeline::new(), |so_far, _| so_far.pipe(shell(1)));
    pipeline.stream(OPTIONS).unwrap()
}

pub fn compare() {
    println!("\nEnding one tree, in ms\n\n| | a tenth as many | all | ratio |\n|---|--:|--:|--:|");
    let row = |name, count: u32, start| {
        let rounds = Vec::from_iter((0..3).map(|_| [time(count / 10, start), time(count, start)]));
        let [few, all] = [0, 1].map(|side| Range::of(rounds.iter().map(|round| round[side])));
        let ratio = Range::of(rounds.iter().map(|[few, all]| all / few));
        println!("| {name} of {count} | {few} | {all} | {ratio} |");
    };
    row("A group", 2500, group);
    row("A pipeline", 1400, pipeline);
}
