//! What a server cares about beside the time of one call: throughput, and stalls of its runtime.

use std::cell::Cell;
use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::thread;
use std::time::{Duration, Instant};

use tokio::runtime::{Builder, Runtime};

use crate::caller::Caller;
use crate::race::Spread;
use crate::support::tiny_path;

#[derive(Clone, Copy)]
enum Library {
    Peer,
    Rawspawn,
}

impl Library {
    const ALL: [(&str, Self); 2] = [("tokio::process", Self::Peer), ("rawspawn", Self::Rawspawn)];

    fn ours(program: &str) -> rawspawn::process::Command {
        let mut command = rawspawn::process::Command::new(program);
        command.close_other_fds(true);
        command
    }

    fn output(self, program: &str) {
        let output = match self {
            Self::Peer => std::process::Command::new(program).output(),
            Self::Rawspawn => Self::ours(program).output(),
        };
        assert!(output.unwrap().status.success());
    }

    async fn run(self, program: &str) {
        let output = match self {
            Self::Peer => tokio::process::Command::new(program).output().await,
            Self::Rawspawn => {
                rawspawn::tokio::Command::from(Self::ours(program))
                    .output()
                    .await
            }
        };
        assert!(output.unwrap().status.success());
    }
}

pub fn compare() {
    Caller::Server.assume();
    throughput();
    stalls();
}

fn throughput() {
    println!("\nCalls of `output` a second in the server, any CPU\n");
    println!("| threads | std | rawspawn |\n|--:|--:|--:|");
    for count in [1, 2, 8] {
        const EACH: u32 = 25;
        let burst = |(_, library): (_, Library)| {
            let began = Instant::now();
            thread::scope(|scope| {
                for _ in 0..count {
                    scope.spawn(|| (0..EACH).for_each(|_| library.output(tiny_path())));
                }
            });
            began.elapsed() / (EACH * count)
        };
        let rounds = Vec::from_iter((0..15).map(|_| Library::ALL.map(burst)));
        let rate = |way: usize| 1e6 / Spread::of(rounds.iter().map(|it| it[way]).collect()).median;
        println!("| {count} | {:.0} | {:.0} |", rate(0), rate(1));
    }
}

fn stalls() {
    let runtime = &Builder::new_current_thread().enable_io().build().unwrap();
    let mut stalls = [Vec::new(), Vec::new()];
    for _ in 0..2000 {
        for (stalls, (_, library)) in stalls.iter_mut().zip(Library::ALL) {
            stalls.push(longest_stall(runtime, library.run(tiny_path())));
        }
    }
    println!("\nThe longest that another task waits during one `output` in the server, any CPU\n");
    println!("| | median | p99 | worst | worst if exec takes 50 ms |\n|---|--:|--:|--:|--:|");
    for (stalls, (name, library)) in stalls.into_iter().zip(Library::ALL) {
        let worst = stalls.iter().max().unwrap().as_micros();
        let slow = (0..10)
            .map(|_| stall_with_slow_exec(runtime, library))
            .max()
            .unwrap()
            .as_micros();
        let Spread { median, p99 } = Spread::of(stalls);
        println!("| {name} | {median:.0} | {p99:.0} | {worst} | {slow} |");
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
