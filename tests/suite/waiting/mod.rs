//! Waiting when something is scarce, slow or gone, through each front.

#![allow(deprecated)]

mod background;
mod fronts;
pub mod jobs;
mod outcomes;
mod scarcity;
mod sleeping;

use std::future::poll_fn;
use std::pin::Pin;
use std::task::Poll;

use rustix::process::{PidfdFlags, WaitId, WaitIdOptions, getpid, pidfd_open, waitid};
use tokio::task::{JoinHandle, yield_now};

use self::fronts::*;
use crate::support::*;

/// On one thread, and without tokio's timers.
fn block_on<T>(future: impl Future<Output = T>) -> T {
    let mut builder = tokio::runtime::Builder::new_current_thread();
    builder.enable_io().build().unwrap().block_on(future)
}

async fn is_pending<T>(future: &mut Started<T>) -> bool {
    poll_fn(|context| Poll::Ready(future.as_mut().poll(context).is_pending())).await
}

/// Hands `future` to a task, which has found it pending by the time that this returns. So only a
/// wake-up can finish it.
async fn asleep<T: Send + 'static>(mut future: Started<T>) -> JoinHandle<T> {
    let (tell, told) = std::sync::mpsc::channel();
    let task = tokio::spawn(async move {
        assert!(is_pending(&mut future).await);
        tell.send(()).unwrap();
        future.await
    });
    loop {
        yield_now().await;
        assert!(!task.is_finished(), "it is over too soon");
        if told.try_recv().is_ok() {
            return task;
        }
    }
}

/// A command whose children run `script` once the pipe is dropped. They share that one pipe.
fn held(script: &str) -> (Command, io::PipeWriter) {
    let (reader, hold) = io::pipe().unwrap();
    let mut command = sh(&format!("read line; {script}"));
    command.stdin(reader);
    (command, hold)
}

fn spin_until(is_so: impl Fn() -> bool) {
    while !is_so() {
        thread::yield_now();
    }
}

/// Returns once somebody else has reaped every child.
fn await_no_children() {
    spin_until(|| waitid(WaitId::All, WaitIdOptions::EXITED | WaitIdOptions::NOWAIT).is_err());
}

/// The threads of `process` but its first.
fn later_threads(process: Pid) -> Vec<Pid> {
    require_real_kernel("a true list of threads");
    let entries = fs::read_dir(sandbox::proc().join(format!("{process}/task"))).unwrap();
    let names = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let threads = names.map(|name| Pid::from_raw(name.parse().unwrap()).unwrap());
    threads.filter(|&thread| thread != process).collect()
}

/// A field of `/proc/THREAD/status`.
fn status_field(thread: Pid, name: &str) -> String {
    let status = fs::read_to_string(sandbox::proc().join(format!("{thread}/status"))).unwrap();
    let mut fields = status.lines().filter_map(|line| line.split_once(":\t"));
    fields.find(|it| it.0 == name).unwrap().1.to_owned()
}

fn can_open_pidfds() -> bool {
    pidfd_open(getpid(), PidfdFlags::empty()).is_ok()
}

/// Whether this is at least that version of Linux, with its pidfds.
fn has_pidfds_of(version: [u32; 2]) -> bool {
    let release = fs::read_to_string(sandbox::proc().join("sys/kernel/osrelease")).unwrap();
    let numbers = release.split(|it: char| !it.is_ascii_digit()).take(2);
    let is_new_enough = numbers.map(|it| it.parse::<u32>().unwrap()).ge(version);
    is_new_enough && can_open_pidfds() && !runner::is_emulated()
}
