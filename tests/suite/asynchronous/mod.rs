//! The feature `tokio`.

mod child;
mod deprecated;
mod dropping;
mod options;
mod parity;
mod slow_exec;

use std::pin::Pin;
use std::task::{Context, Poll, Waker};

use tokio::runtime::{Builder, Runtime};

/// Without tokio's timers, which the library must not need.
pub fn one_thread() -> Runtime {
    Builder::new_current_thread().enable_io().build().unwrap()
}

/// Also without timers.
pub fn many_threads() -> Runtime {
    let runtime = Builder::new_multi_thread()
        .worker_threads(2)
        .enable_io()
        .build();
    runtime.unwrap()
}

pub fn block_on<T>(future: impl Future<Output = T>) -> T {
    one_thread().block_on(future)
}

/// Unlike `Runtime::block_on`, this runs `future` on the workers, if there are any.
pub fn run_task<T: Send + 'static>(
    runtime: &Runtime,
    future: impl Future<Output = T> + Send + 'static,
) -> T {
    runtime.block_on(runtime.spawn(future)).unwrap()
}

pub fn poll_once<T>(future: Pin<&mut impl Future<Output = T>>) -> Poll<T> {
    future.poll(&mut Context::from_waker(Waker::noop()))
}

fn sh(script: &str) -> rawspawn::tokio::Command {
    crate::support::sh(script).into()
}

fn cat() -> rawspawn::tokio::Command {
    crate::support::cat().into()
}

/// The ways to run a command to its end.
#[derive(Clone, Copy, Debug)]
enum Way {
    Spawn,
    SpawnAsync,
    Status,
    Output,
}

type Running = Pin<Box<dyn Future<Output = std::io::Result<std::process::ExitStatus>> + Send>>;

impl Way {
    const ALL: [Self; 4] = [Self::Spawn, Self::SpawnAsync, Self::Status, Self::Output];
    const NOT_BLOCKING: [Self; 3] = [Self::SpawnAsync, Self::Status, Self::Output];

    /// Starts the child at once.
    fn run(self, command: &mut rawspawn::tokio::Command) -> Running {
        match self {
            Self::Spawn => {
                let child = command.spawn();
                Box::pin(async { child?.wait().await })
            }
            Self::SpawnAsync => {
                let child = command.spawn_async();
                Box::pin(async { child.await?.wait().await })
            }
            Self::Status => Box::pin(command.status()),
            Self::Output => {
                let output = command.output();
                Box::pin(async { Ok(output.await?.status) })
            }
        }
    }
}
