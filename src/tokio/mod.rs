//! Spawning on tokio.

mod child;
mod process;

use std::io;

use rustix::fd::AsFd;
use tokio::net::unix::pipe::{Receiver, Sender};

pub use self::child::AsyncChild;
use self::process::{Process, TICK, until};
use crate::Signal;
use crate::engine::PidfdNeed;
use crate::process::child::deferred::Deferred;
use crate::process::child::readiness::Readiness;
use crate::process::command::prepare::{CAPTURED, DefaultStreams, INHERITED};
use crate::process::{Command, ExitStatus, Output};

/// With the feature `tokio`.
///
/// Each of these starts the child at once, as [`start`](Self::start) does, and returns a future
/// that does not borrow the command. They install no signal handler, and do not block the runtime,
/// though [the cases that copy memory](crate::process) take as long as `fork`.
impl Command {
    /// Kills the child when its [`AsyncChild`], or a future of these methods, is dropped early.
    /// It has no effect on a [`Child`](crate::process::Child).
    pub fn kill_on_drop(&mut self, kill: bool) -> &mut Self {
        self.kill_on_drop = kill;
        self
    }

    /// The async [`spawn`](Self::spawn).
    ///
    /// # Errors
    ///
    /// The same.
    ///
    /// # Panics
    ///
    /// The future may, if it is polled outside a runtime with I/O enabled.
    pub fn spawn_async(&mut self) -> impl Future<Output = io::Result<AsyncChild>> + Send + use<> {
        self.begin(&INHERITED)
    }

    /// The async [`status`](Self::status).
    ///
    /// # Errors
    ///
    /// The same.
    ///
    /// # Panics
    ///
    /// The future may, if it is polled outside a runtime with I/O enabled.
    pub fn status_async(&mut self) -> impl Future<Output = io::Result<ExitStatus>> + Send + use<> {
        let child = self.begin(&INHERITED);
        async { child.await?.wait().await }
    }

    /// The async [`output`](Self::output).
    ///
    /// # Errors
    ///
    /// The same.
    ///
    /// # Panics
    ///
    /// The future may, if it is polled outside a runtime with I/O enabled.
    ///
    /// ```
    /// use rawspawn::process::Command;
    ///
    /// let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    /// let output = runtime.block_on(Command::new("echo").arg("hello").output_async())?;
    /// assert_eq!(output.stdout, b"hello\n");
    /// # Ok::<(), std::io::Error>(())
    /// ```
    pub fn output_async(&mut self) -> impl Future<Output = io::Result<Output>> + Send + use<> {
        let child = self.begin(&CAPTURED);
        async { child.await?.wait_with_output().await }
    }

    fn begin(
        &mut self,
        defaults: &DefaultStreams,
    ) -> impl Future<Output = io::Result<AsyncChild>> + Send + use<> {
        let started = self.defer(defaults, PidfdNeed::IfPossible);
        let started = started.map(|(deferred, handle, pipes)| {
            let process = Process::new(handle, self.kill_on_drop);
            (deferred, process, pipes)
        });
        async {
            let (deferred, mut process, [stdin, stdout, stderr]) =
                started.map_err(|it| it.to_plain())?;
            let ready = async {
                arrival(deferred).await?;
                let receiver = |pipe: Option<_>| pipe.map(Receiver::from_owned_fd).transpose();
                io::Result::Ok((
                    stdin.map(Sender::from_owned_fd).transpose()?,
                    receiver(stdout)?,
                    receiver(stderr)?,
                ))
            };
            match ready.await {
                Ok((stdin, stdout, stderr)) => Ok(AsyncChild {
                    process,
                    stdin,
                    stdout,
                    stderr,
                }),
                // A child that failed is ending by itself. If it was we who failed, it must go too.
                Err(error) => {
                    let _ = process.handle().signal(Signal::KILL);
                    let _ = process.wait().await;
                    Err(error)
                }
            }
        }
    }
}

/// Completes when the child has reached its program, or failed to.
async fn arrival(mut deferred: Deferred) -> io::Result<()> {
    let (pipe, mut poll) = deferred.split();
    if let Some(outcome) = poll() {
        return Ok(outcome?);
    }
    // The program may be running by now, so for want of descriptors the bare pipe has to do.
    let readiness = Readiness::new(Some(pipe), TICK).ok();
    let source = readiness.as_ref().map_or(pipe, AsFd::as_fd);
    Ok(until(source, || {
        readiness.iter().for_each(Readiness::clear);
        poll()
    })
    .await??)
}
