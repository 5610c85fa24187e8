//! A small launcher: `cargo run --example spawn -- --help`.

use std::error::Error;
use std::ffi::{CStr, CString, OsString};
use std::os::unix::ffi::OsStringExt;
use std::process::ExitCode;

use lexopt::prelude::*;
use rawspawn::{Errno, FileAction, Mode, OFlags, RawFd, Signal, SignalSet, SpawnAttr, Step};

const HELP: &str = "\
Runs a program through rawspawn, waits for it, and exits as it did.

Usage: spawn [OPTIONS] PROGRAM [ARGUMENTS]

Files, in the order given:
  --stdin FILE        read standard input from FILE
  --stdout FILE       write standard output to FILE
  --stderr FILE       write standard error to FILE
  --stderr-to-stdout  send standard error where standard output goes
  --chdir DIRECTORY   change the working directory
  --close-from N      close descriptor N and all above it

Attributes:
  --group PGID        join a process group, or with 0 start one
  --session           start a session
  --block SIGNALS     block these signals only, such as INT,TERM,40

  -h, --help          print this

The exit status is the program's, or 128 + N if signal N ended it. It is 127 if the program was
not found, 126 if the spawn failed otherwise, and 2 for a mistake in the options.";

/// What the command line asks for. The strings live as long as the process.
#[derive(Default)]
struct Launch {
    actions: Vec<FileAction<'static>>,
    attr: SpawnAttr<'static>,
    argv: Vec<&'static CStr>,
}

fn main() -> ExitCode {
    match parse() {
        Ok(Some(launch)) => run(&launch),
        Ok(None) => {
            println!("{HELP}");
            ExitCode::SUCCESS
        }
        Err(error) => {
            eprintln!("spawn: {error}. Try --help.");
            ExitCode::from(2)
        }
    }
}

fn run(launch: &Launch) -> ExitCode {
    let Launch {
        actions,
        attr,
        argv,
    } = launch;
    let variable = |(name, value)| c_str(OsString::from_iter([name, "=".into(), value]));
    let envp: Vec<_> = std::env::vars_os().map(variable).collect();
    let search_path = std::env::var_os("PATH").map(c_str);
    // Rust's runtime ignores SIGPIPE, which the program should not inherit.
    let attr = attr.default_signals(Signal::PIPE.into());

    let pid = match rawspawn::spawnp(argv[0], search_path, actions, &attr, argv, &envp) {
        Ok(pid) => pid,
        Err(error) => {
            let subject = match error.action().map(|index| actions[index]) {
                Some(FileAction::Open { path, .. } | FileAction::Chdir(path)) => path,
                _ => argv[0],
            };
            eprintln!("spawn: {}: {error}", subject.to_string_lossy());
            let is_missing = (error.step(), error.errno()) == (Step::Exec, Errno::NOENT);
            return ExitCode::from(if is_missing { 127 } else { 126 });
        }
    };
    match rawspawn::wait(pid) {
        Ok(status) => {
            let by_signal = status.terminating_signal().map(|signal| 128 + signal);
            ExitCode::from(status.exit_status().or(by_signal).unwrap_or(1) as u8)
        }
        Err(errno) => {
            eprintln!("spawn: cannot wait for the program: {errno}");
            ExitCode::FAILURE
        }
    }
}

/// Returns `None` if help is asked for.
fn parse() -> Result<Option<Launch>, Box<dyn Error>> {
    let write = OFlags::WRONLY | OFlags::CREATE | OFlags::TRUNC;
    let mut parser = lexopt::Parser::from_env();
    let mut launch = Launch::default();
    let Launch { actions, attr, .. } = &mut launch;
    while let Some(arg) = parser.next()? {
        match arg {
            Long("stdin") => actions.push(open(0, parser.value()?, OFlags::RDONLY)),
            Long("stdout") => actions.push(open(1, parser.value()?, write)),
            Long("stderr") => actions.push(open(2, parser.value()?, write)),
            Long("stderr-to-stdout") => actions.push(FileAction::Dup2 { from: 1, to: 2 }),
            Long("chdir") => actions.push(FileAction::Chdir(c_str(parser.value()?))),
            Long("close-from") => actions.push(FileAction::CloseFrom(parser.value()?.parse()?)),
            Long("group") => *attr = attr.process_group(parser.value()?.parse()?),
            Long("session") => *attr = attr.setsid(),
            Long("block") => *attr = attr.signal_mask(signals(&parser.value()?.string()?)?),
            Short('h') | Long("help") => return Ok(None),
            Value(program) => {
                let words = [program].into_iter().chain(parser.raw_args()?);
                launch.argv = words.map(c_str).collect();
                return Ok(Some(launch));
            }
            _ => return Err(arg.unexpected().into()),
        }
    }
    Err("no program was named".into())
}

fn open(fd: RawFd, path: OsString, flags: OFlags) -> FileAction<'static> {
    FileAction::Open {
        fd,
        path: c_str(path),
        flags,
        mode: Mode::from_bits_retain(0o666),
    }
}

fn signals(list: &str) -> Result<SignalSet, String> {
    // In the order of their numbers, from 1.
    const NAMES: &str = "HUP INT QUIT ILL TRAP ABRT BUS FPE KILL USR1 SEGV USR2 PIPE ALRM TERM \
        STKFLT CHLD CONT STOP TSTP TTIN TTOU URG XCPU XFSZ VTALRM PROF WINCH IO PWR SYS";
    let mut set = SignalSet::empty();
    for word in list.split_terminator(',') {
        let upper = word.trim().to_uppercase();
        let name = upper.trim_start_matches("SIG");
        let named = NAMES.split(' ').zip(1..).find(|entry| entry.0 == name);
        let number = named.map(|entry| entry.1).or(name.parse().ok());
        let signal = number.and_then(SignalSet::from_number);
        set = set | signal.ok_or_else(|| format!("{word:?} is not a signal"))?;
    }
    Ok(set)
}

fn c_str(text: OsString) -> &'static CStr {
    let text = CString::new(text.into_vec()).expect("arguments and variables hold no NUL");
    Box::leak(text.into_boxed_c_str())
}
