//! Ending trees: in crowds, when members try to get away, and through `terminate`.
//!
//! Each test runs in a pid namespace of its own, where `/proc` shows only what it has started.

#[cfg(feature = "tokio")]
mod crowds;
mod escapes;
#[cfg(feature = "tokio")]
mod forks;
mod held;
mod options;
pub mod programs;
mod random;
mod scale;
#[cfg(feature = "tokio")]
mod unpolled;

use rawspawn::process::ExitStatus;
use rustix::process::getpid;

use super::*;

/// Runs `body` among its own processes only.
fn apart(body: impl FnOnce()) {
    require_proc();
    with_own_processes(|| {
        open_lifeline();
        body();
    });
}

/// The id and state of each process that has not ended, but for this one and its ancestors.
fn others() -> Vec<(i32, char)> {
    let describe = |entry: io::Result<fs::DirEntry>| {
        let pid: i32 = entry.unwrap().file_name().to_str()?.parse().ok()?;
        let stat = fs::read_to_string(format!("/proc/{pid}/stat")).ok()?;
        let state = stat.rsplit_once(") ")?.1.chars().next()?;
        let is_other = pid > getpid().as_raw_pid();
        (is_other && !"ZX".contains(state)).then_some((pid, state))
    };
    fs::read_dir("/proc")
        .unwrap()
        .filter_map(describe)
        .collect()
}

#[track_caller]
fn assert_alone() {
    assert_eq!(others(), []);
}

/// The suite's own program, as one of the [`programs`].
fn program(arguments: &[&str]) -> Command {
    let mut command = Command::new(Probe::path());
    command.arg("--member").args(arguments);
    command
}

/// The ways to hold a child that has `terminate`.
#[derive(Clone, Copy, Debug)]
enum Holder {
    Blocking,
    Job,
    #[cfg(feature = "tokio")]
    Async,
}

const HOLDERS: &[Holder] = &[
    Holder::Blocking,
    Holder::Job,
    #[cfg(feature = "tokio")]
    Holder::Async,
];

impl Holder {
    /// Starts `command` in a new directory, and terminates it once it has made the file `ready`.
    fn terminate(self, command: &mut Command, grace: Duration) -> io::Result<ExitStatus> {
        println!("{self:?}");
        enter_new_directory();
        let mut command = take(command);
        match self {
            Self::Blocking => {
                let mut child = command.spawn()?;
                eventually(is_ready);
                child.terminate(grace)
            }
            Self::Job => {
                let mut job = Pipeline::new().pipe(command).spawn()?;
                eventually(is_ready);
                job.terminate(grace)?;
                Ok(job.statuses().next().unwrap().unwrap())
            }
            #[cfg(feature = "tokio")]
            Self::Async => crate::asynchronous::one_thread().block_on(async {
                let mut child = rawspawn::tokio::Command::from(command).spawn()?;
                eventually(is_ready);
                child.terminate(grace).await
            }),
        }
    }
}

/// Those whose command may choose its own group.
fn child_holders() -> impl Iterator<Item = Holder> {
    HOLDERS
        .iter()
        .copied()
        .filter(|holder| !matches!(holder, Holder::Job))
}

/// Runs `body` in a fork, and fails each `openat` of that fork for which `verdict` gives an errno. `verdict` is told
/// whether the caller is the fork's first thread, and the path.
fn with_opens_judged(mut verdict: impl FnMut(bool, &str) -> Option<Errno>, body: impl FnOnce()) {
    use std::os::unix::fs::FileExt;
    #[cfg(any(target_arch = "aarch64", target_arch = "riscv64"))]
    let calls = [libc::SYS_openat, libc::SYS_getcwd];
    #[cfg(not(any(target_arch = "aarch64", target_arch = "riscv64")))]
    let calls = [libc::SYS_openat, libc::SYS_getcwd, libc::SYS_open];
    let (mut supervisor, fork) = Supervisor::of_fork(&calls, || {
        let verdict = std::panic::catch_unwind(std::panic::AssertUnwindSafe(body));
        std::env::current_dir().unwrap();
        verdict.unwrap();
    });
    loop {
        let Some(call) = supervisor.next_call() else {
            continue;
        };
        let is_forks = fs::exists(format!("/proc/{fork}/task/{}", call.caller)).unwrap();
        if is_forks && call.number == libc::SYS_getcwd {
            break supervisor.allow(&call);
        }
        let mut path = [0; 100];
        if is_forks {
            let address = call.arguments[usize::from(call.number == libc::SYS_openat)];
            let memory = File::open(format!("/proc/{fork}/mem")).unwrap();
            memory.read_at(&mut path[..99], address).unwrap();
        }
        let path = CStr::from_bytes_until_nul(&path).unwrap().to_string_lossy();
        match verdict(call.caller == fork, &path) {
            Some(errno) if is_forks => supervisor.fail(&call, errno),
            _ => supervisor.allow(&call),
        }
    }
    supervisor.allow_the_rest();
    assert_eq!(exit_status(fork), 0);
}
