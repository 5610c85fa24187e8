//! Pipelines and jobs.

mod control;
mod pipelines;
pub mod shell;

use rawspawn::job::{Job, Pipeline};

use crate::support::*;

fn pipeline<const N: usize>(commands: [Command; N]) -> Pipeline {
    Pipeline::from_iter(commands)
}

fn piped(mut command: Command) -> Command {
    command.stdout(Stdio::piped());
    command
}

fn ends(job: &Job) -> Vec<String> {
    let describe = |status: Option<process::ExitStatus>| match status {
        None => "running".into(),
        Some(status) => match (status.code(), status.signal(), status.stopped_signal()) {
            (Some(code), ..) => format!("exit {code}"),
            (_, Some(signal), _) => format!("signal {signal}"),
            (.., signal) => format!("stop {}", signal.unwrap()),
        },
    };
    job.statuses().map(describe).collect()
}
