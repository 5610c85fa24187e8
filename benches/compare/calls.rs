//! The calls that programs make, from a small caller and from a server, against std and tokio.
//!
//! Each caller is a process of its own, a *worker*, which takes one turn whenever it is told to.
//! So all can be in one race.

use std::cell::RefCell;
use std::io::{self, Read, Write};
use std::os::unix::process::CommandExt;
use std::process::{Command as StdCommand, ExitStatus};
use std::time::{Duration, Instant};

use rawspawn::process::{Child, Command, RunOptions, Stdio};
use rawspawn::{BpfInstruction, Namespaces};
use tokio::runtime::{Builder, Runtime};

use crate::caller::Caller;
use crate::race::{Side, TURN, duel, duel_cells, race};
use crate::support::{Pinned, tiny_path};
use crate::{GLIBC, LENGTH, this_program};

struct Worker {
    caller: Caller,
    runtime: Runtime,
    program: String,
}

type Call = fn(&Worker) -> io::Result<ExitStatus>;

struct Row {
    name: &'static str,
    ours: Call,
    peer: Call,
    /// The peer then has a race of its own, as a large fork would empty the others' caches.
    peer_forks: bool,
}

const ROWS: [Row; 9] = [
    Row {
        name: "`status`",
        ours: |it| it.ours(&it.program).status(),
        peer: |it| StdCommand::new(&it.program).status(),
        peer_forks: false,
    },
    Row {
        name: "`status`, with one variable changed",
        ours: |it| it.ours(&it.program).env("V25", "changed").status(),
        peer: |it| StdCommand::new(&it.program).env("V25", "changed").status(),
        peer_forks: false,
    },
    Row {
        name: "`output`",
        ours: |it| Ok(it.ours(&it.program).output()?.status),
        peer: |it| Ok(StdCommand::new(&it.program).output()?.status),
        peer_forks: false,
    },
    Row {
        name: "`run` with a timeout, against `output`",
        ours: |it| {
            let options = RunOptions::new().timeout(Duration::from_secs(60));
            Ok(it.ours(&it.program).run(options)?.status)
        },
        peer: |it| Ok(StdCommand::new(&it.program).output()?.status),
        peer_forks: false,
    },
    Row {
        name: "`output` on tokio",
        ours: |it| {
            let mut command = rawspawn::tokio::Command::from(it.ours(&it.program));
            Ok(it
                .runtime
                .block_on(async { command.output().await })?
                .status)
        },
        peer: |it| {
            let mut command = tokio::process::Command::new(&it.program);
            Ok(it
                .runtime
                .block_on(async { command.output().await })?
                .status)
        },
        peer_forks: false,
    },
    Row {
        name: "`spawn`, then `wait`",
        ours: |it| it.ours(&it.program).spawn()?.wait(),
        peer: |it| StdCommand::new(&it.program).spawn()?.wait(),
        peer_forks: false,
    },
    Row {
        name: "a closure",
        // SAFETY: the closure makes one system call, which concerns the child alone.
        ours: |it| unsafe {
            it.ours(&it.program)
                .pre_exec_vfork(set_personality)
                .status()
        },
        // SAFETY: as above.
        peer: |it| unsafe {
            StdCommand::new(&it.program)
                .pre_exec(set_personality)
                .status()
        },
        peer_forks: true,
    },
    Row {
        name: "a namespace and a filter",
        ours: |it| {
            it.ours(&it.program)
                .namespaces(namespaces())
                .seccomp(&ALLOW_ALL)
                .status()
        },
        // SAFETY: the closure makes only system calls.
        peer: |it| unsafe { StdCommand::new(&it.program).pre_exec(confine).status() },
        peer_forks: true,
    },
    Row {
        name: "`output` of `/bin/true`",
        ours: |it| Ok(it.ours("/bin/true").output()?.status),
        peer: |_| Ok(StdCommand::new("/bin/true").output()?.status),
        peer_forks: false,
    },
];

const ALLOW_ALL: [BpfInstruction; 1] = [BpfInstruction {
    code: libc::BPF_RET as u16,
    jt: 0,
    jf: 0,
    k: libc::SECCOMP_RET_ALLOW,
}];

fn namespaces() -> Namespaces {
    match rustix::process::geteuid().is_root() {
        true => Namespaces::UTS,
        false => Namespaces::UTS | Namespaces::USER,
    }
}

fn check(result: libc::c_int) -> io::Result<()> {
    match result {
        -1 => Err(io::Error::last_os_error()),
        _ => Ok(()),
    }
}

fn set_personality() -> io::Result<()> {
    // SAFETY: no memory is passed.
    check(unsafe { libc::personality(0) })
}

fn confine() -> io::Result<()> {
    let mut filter = ALLOW_ALL;
    let program = libc::sock_fprog {
        len: 1,
        filter: filter.as_mut_ptr().cast(),
    };
    rustix::thread::set_no_new_privs(true)?;
    // SAFETY: the kernel only reads the program.
    unsafe {
        check(libc::unshare(namespaces().bits() as libc::c_int))?;
        check(libc::prctl(
            libc::PR_SET_SECCOMP,
            libc::SECCOMP_MODE_FILTER,
            &program,
        ))
    }
}

impl Worker {
    fn ours(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.close_other_fds(self.caller.is_large());
        command
    }
}

/// Reads a row's index and whether to call the peer, and answers with the median nanoseconds of a turn.
pub fn serve(caller: usize, program: String) {
    let caller = Caller::ALL[caller];
    caller.assume();
    let runtime = Builder::new_current_thread().enable_io().build().unwrap();
    let worker = Worker {
        caller,
        runtime,
        program,
    };
    let mut request = [0; 2];
    while io::stdin().read_exact(&mut request).is_ok() {
        let row = &ROWS[usize::from(request[0])];
        let call = [row.ours, row.peer][usize::from(request[1])];
        let (mut times, turn) = (Vec::new(), Instant::now());
        while times.len() < 2 || turn.elapsed() < TURN {
            let began = Instant::now();
            assert!(call(&worker).unwrap().success());
            times.push(began.elapsed().as_nanos() as u64);
        }
        // The first call paid for the other workers' use of the caches.
        times[1..].sort_unstable();
        let time = times[times.len().div_ceil(2)];
        rustix::io::write(io::stdout(), &time.to_ne_bytes()).unwrap();
    }
}

fn side(worker: &RefCell<Child>, row: usize, is_peer: bool) -> Side<'_> {
    Side::self_timed(move || {
        let (mut worker, mut time) = (worker.borrow_mut(), [0; 8]);
        let request = [row as u8, is_peer.into()];
        worker.stdin.as_mut().unwrap().write_all(&request).unwrap();
        worker
            .stdout
            .as_mut()
            .unwrap()
            .read_exact(&mut time)
            .unwrap();
        Duration::from_nanos(u64::from_ne_bytes(time))
    })
}

/// A process that is such a caller, with 50 variables.
fn worker(caller: Caller) -> RefCell<Child> {
    let mut command = this_program(&["--worker", &(caller as usize).to_string(), tiny_path()]);
    let variables = (0..50).map(|number| (format!("V{number:02}"), "a value of a usual length"));
    command
        .env_clear()
        .envs(variables)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped());
    RefCell::new(command.spawn().unwrap())
}

/// Our time, the peer's, and how many times as fast we are. Each round has a new process, whose layout in memory counts too.
fn measure(caller: Caller, row: usize, rounds: u32) -> String {
    let round = |_| {
        let worker = worker(caller);
        let (ours, peer, length) = (
            side(&worker, row, false),
            side(&worker, row, true),
            LENGTH / 12,
        );
        let times = match ROWS[row].peer_forks {
            true => [ours, peer].map(|side| race(length / 2, vec![side])[0].total.median),
            false => duel(length, [ours, peer]),
        };
        assert!(worker.borrow_mut().wait().unwrap().success());
        times
    };
    duel_cells((0..rounds).map(round))
}

fn print_heading(caller: &str) {
    let libc = std::env::var(GLIBC).unwrap_or("the system's libc".into());
    println!(
        "\nFrom {caller}, on {libc}, one CPU\n\n| | rawspawn | std or tokio | times as fast |\n|---|--:|--:|--:|"
    );
}

pub fn compare() {
    let pinned = Pinned::new();
    print_heading("a small caller");
    for (index, row) in ROWS.iter().enumerate() {
        println!("| {} | {} |", row.name, measure(Caller::Small, index, 7));
    }
    for (caller, after) in [
        (Caller::SmallWithReserve, "`reserve_descriptors`"),
        (Caller::SmallNotDumpable, "`prctl(PR_SET_DUMPABLE, 0)`"),
        (Caller::SmallAfterSetVar, "`set_var`"),
    ] {
        println!("| `status` after {after} | {} |", measure(caller, 0, 7));
    }
    let index_of = |name| ROWS.iter().position(|row| row.name == name).unwrap();
    if rustix::process::geteuid().is_root() {
        for name in ["`status`", "`output`"] {
            let cells = measure(Caller::SmallPrivileged, index_of(name), 7);
            println!("| {name} from root | {cells} |");
        }
    }
    drop(pinned);
    for name in ["`status`", "`output`", "`output` on tokio"] {
        let cells = measure(Caller::Small, index_of(name), 7);
        println!("| {name}, on any CPU | {cells} |");
    }
}

pub fn compare_in_a_server() {
    let _pinned = Pinned::new();
    for (caller, name) in [
        (Caller::Server, "a server"),
        (Caller::ServerWithoutReserve, "a server without a reserve"),
    ] {
        print_heading(name);
        for (index, row) in ROWS.iter().enumerate() {
            println!("| {} | {} |", row.name, measure(caller, index, 3));
        }
    }
}

pub fn capture() {
    const SIZE: usize = 256 << 20;
    let arguments = ["-c", &SIZE.to_string(), "/dev/zero"];
    let theirs = || {
        StdCommand::new("head")
            .args(arguments)
            .output()
            .unwrap()
            .stdout
    };
    let ours = || {
        Command::new("head")
            .args(arguments)
            .run(RunOptions::new())
            .unwrap()
            .stdout
    };
    println!("\nCapturing 256 MiB, in ms\n\n| | std `output` | `run` | ratio |\n|---|--:|--:|--:|");
    for (name, is_pinned) in [("one CPU", true), ("any CPU", false)] {
        let _pinned = is_pinned.then(Pinned::new);
        let check = |it: Vec<u8>| assert_eq!(it.len(), SIZE);
        let timings = race(
            LENGTH,
            vec![Side::new("", theirs, check), Side::new("", ours, check)],
        );
        let [theirs, ours] = [0, 1].map(|it| timings[it].call.median / 1e3);
        println!(
            "| {name} | {theirs:.0} | {ours:.0} | {:.2} |",
            ours / theirs
        );
    }
}
