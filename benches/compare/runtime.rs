//! Against `tokio::process`, on a runtime with one thread.

use std::cell::Cell;
use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::process::ExitStatus;
use std::time::{Duration, Instant};
use std::{io, thread};

use rawspawn::tokio::Command;
use tokio::runtime::{Builder, Runtime};

use crate::LENGTH;
use crate::race::{Side, Spread, race};
use crate::support::{Pinned, tiny_path};

#[derive(Clone, Copy)]
enum Library {
    Tokio,
    Rawspawn,
}

impl Library {
    const ALL: [(&str, Self); 2] = [
        ("tokio::process", Self::Tokio),
        ("rawspawn", Self::Rawspawn),
    ];

    async fn run(self, program: &str) {
        let status: io::Result<ExitStatus> = match self {
            Self::Tokio => {
                tokio::process::Command::new(program)
                    .env_clear()
                    .status()
                    .await
            }
            Self::Rawspawn => Command::new(program).env_clear().status().await,
        };
        assert!(status.unwrap().success());
    }
}

pub fn compare() {
    let runtime = &Builder::new_current_thread().enable_io().build().unwrap();
    let pinned = Pinned::new();
    let side = |(name, it): (&str, Library)| {
        Side::new(name, move || runtime.block_on(it.run(tiny_path())), drop)
    };
    let timings = race(LENGTH / 2, Library::ALL.map(side).into());
    drop(pinned);

    let mut stalls = [Vec::new(), Vec::new()];
    for _ in 0..2000 {
        for (stalls, (_, library)) in stalls.iter_mut().zip(Library::ALL) {
            stalls.push(longest_stall(runtime, library.run(tiny_path())));
        }
    }
    println!(
        "\nAsync. A stall is the longest that another task waited during one spawn + wait, on any CPU\n"
    );
    println!(
        "| | spawn + wait, one CPU | p99 | median stall | p99 | worst | worst if exec takes 50 ms |"
    );
    println!("|---|--:|--:|--:|--:|--:|--:|");
    for ((timing, stalls), (name, library)) in timings.iter().zip(stalls).zip(Library::ALL) {
        let worst = stalls.iter().max().unwrap().as_micros();
        let slow = (0..10)
            .map(|_| stall_with_slow_exec(runtime, library))
            .max()
            .unwrap()
            .as_micros();
        let (total, Spread { median, p99 }) = (timing.total, Spread::of(stalls));
        println!(
            "| {name} | {:.1} | {:.0} | {median:.0} | {p99:.0} | {worst} | {slow} |",
            total.median, total.p99
        );
    }
}

fn longest_stall(runtime: &Runtime, work: impl Future<Output = ()>) -> Duration {
    let (is_done, mut longest) = (Cell::new(false), Duration::ZERO);
    let bystander = async {
        while !is_done.get() {
            let began = Instant::now();
            tokio::task::yield_now().await;
            longest = longest.max(began.elapsed());
        }
    };
    let work = async {
        work.await;
        is_done.set(true);
    };
    runtime.block_on(async { tokio::join!(biased; bystander, work) });
    longest
}

/// A lease on the program holds up `execve`, as a slow disk would.
fn stall_with_slow_exec(runtime: &Runtime, library: Library) -> Duration {
    let path = format!("{}-slow", tiny_path());
    fs::copy(tiny_path(), &path).unwrap();
    let file = File::open(&path).unwrap();
    // SAFETY: no memory is passed, and ignoring a signal runs no code.
    let lease = |kind: i32| unsafe {
        libc::signal(libc::SIGIO, libc::SIG_IGN);
        assert_eq!(libc::fcntl(file.as_raw_fd(), libc::F_SETLEASE, kind), 0);
    };
    lease(libc::F_WRLCK);
    thread::scope(|scope| {
        scope.spawn(|| {
            thread::sleep(Duration::from_millis(50));
            lease(libc::F_UNLCK);
        });
        longest_stall(runtime, library.run(&path))
    })
}
