//! Runs each test in a process, a session and an empty directory of its own.

use std::ffi::CStr;
use std::fs::{self, File, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{self, Command, Stdio};
use std::sync::mpsc;
use std::time::Duration;
use std::{env, thread};

use libtest_mimic::{Arguments, Completion, Failed, Trial};
use rustix::process::{Pid, Signal, WaitId, WaitIdOptions, kill_process_group, waitid};

use super::{probe, sandbox};

/// The exit status of a test that cannot run.
const SKIPPED: i32 = 77;

pub struct Test {
    pub path: &'static str,
    pub run: fn(),
}

impl Test {
    fn name(&self) -> &'static str {
        self.path.trim_start_matches("suite::")
    }
}

#[linkme::distributed_slice]
pub static TESTS: [Test];

/// `#[apply(isolated)]` is this suite's `#[test]`.
macro_rules! isolated {
    ($(#[$meta:meta])* fn $name:ident() $body:block) => {
        $(#[$meta])*
        fn $name() $body
        const _: () = {
            use $crate::support::runner::{TESTS, Test};
            #[linkme::distributed_slice(TESTS)]
            static TEST: Test = Test {
                path: concat!(module_path!(), "::", stringify!($name)),
                run: $name,
            };
        };
    };
}
pub(crate) use isolated;

/// Ends a test that cannot run here. In CI that is a failure.
pub fn skip(reason: &str) -> ! {
    assert!(env::var_os("CI").is_none(), "cannot run in CI: {reason}");
    eprint!("{reason}");
    process::exit(SKIPPED)
}

/// Whether the test runs in qemu-user or valgrind.
pub fn is_emulated() -> bool {
    env::var_os("RAWSPAWN_TEST_EMULATOR").is_some()
}

/// Ends a test about something that emulators do not have. CI runs it natively as well.
pub fn require_real_kernel(what_for: &str) {
    if is_emulated() {
        eprint!("emulators lack {what_for}");
        process::exit(SKIPPED);
    }
}

/// Ends a test for want of something that a kernel or a mount may lack. Use it only if another of
/// CI's platforms has that thing, as this is no failure there.
pub fn leave_to_other_platforms(lacking: &str) -> ! {
    eprint!("this system lacks {lacking}");
    process::exit(SKIPPED)
}

pub fn require_root() {
    if !rustix::process::geteuid().is_root() {
        skip("needs root");
    }
}

/// A number that the environment may override, for longer runs.
pub fn setting(variable: &str, default: u64) -> u64 {
    env::var(variable).map_or(default, |value| value.parse().expect(variable))
}

/// How often the repetitive tests repeat.
pub fn rounds() -> u64 {
    setting("RAWSPAWN_TEST_ROUNDS", 1000).max(20)
}

/// The seconds after which a test counts as hung.
pub fn patience() -> u64 {
    setting("RAWSPAWN_TEST_PATIENCE", 120)
}

pub fn run_all(args: &[&CStr]) {
    let args: Vec<_> = args.iter().map(|arg| arg.to_str().unwrap()).collect();
    let arguments = Arguments::from_iter(&args);

    // The probe is a copy of this program, in a place that every user can reach.
    let base = env::temp_dir().join(format!("rawspawn-tests-{}", process::id()));
    make_directory(&base, 0o755);
    let base: &Path = Box::leak(base.canonicalize().unwrap().into());
    let this = env::current_exe().unwrap_or_else(|_| args[0].into());
    fs::copy(this, base.join("probe")).unwrap();
    fs::set_permissions(base.join("probe"), Permissions::from_mode(0o755)).unwrap();

    let mut tests: Vec<_> = TESTS.iter().map(Test::name).collect();
    tests.sort_unstable();
    let trial = |(index, name): (usize, &'static str)| {
        Trial::ignorable_test(name, move || supervise(name, base, &index.to_string()))
    };
    let conclusion = libtest_mimic::run(
        &arguments,
        tests.into_iter().enumerate().map(trial).collect(),
    );
    fs::remove_dir_all(base).unwrap();
    conclusion.exit();
}

/// `suite --isolated NAME PROBE`
pub fn run_one(args: &[&'static CStr]) {
    let name = args[2].to_str().unwrap();
    probe::set_program(args[3]);
    sandbox::enter_if_asked();
    let test = TESTS.iter().find(|test| test.name() == name);
    let passed = std::panic::catch_unwind(test.expect("no such test").run).is_ok();
    process::exit(if passed { 0 } else { 101 });
}

fn supervise(name: &str, base: &Path, id: &str) -> Result<Completion, Failed> {
    let (directory, log) = (base.join(id), base.join(id).with_extension("log"));
    make_directory(&directory, 0o777);
    let probe = base.join("probe");
    // An emulator and its arguments, then perhaps this suite as built for another architecture.
    let emulator = env::var("RAWSPAWN_TEST_EMULATOR").unwrap_or_default();
    let binary = env::var_os("RAWSPAWN_TEST_BINARY").map_or(probe.clone(), PathBuf::from);
    let mut words = emulator
        .split_whitespace()
        .map(PathBuf::from)
        .chain([binary]);

    let output = File::options().create(true).append(true).open(&log)?;
    let mut command = Command::new(words.next().unwrap());
    command.args(words).args(["--isolated", name]).arg(probe);
    command.current_dir(&directory).stdin(Stdio::null());
    command.stdout(output.try_clone()?).stderr(output);
    // SAFETY: the closure makes only system calls.
    let mut child = unsafe { command.pre_exec(start_afresh) }.spawn()?;

    // This only turns a hang into a failure. The leader is reaped last, so the group is ours.
    let pid = Pid::from_child(&child);
    let (ended, has_ended) = mpsc::channel();
    let options = WaitIdOptions::EXITED | WaitIdOptions::NOWAIT;
    thread::spawn(move || ended.send(waitid(WaitId::Pid(pid), options).is_ok()));
    let patience = Duration::from_secs(patience());
    let hung = has_ended.recv_timeout(patience).is_err();
    let _ = kill_process_group(pid, Signal::KILL);
    let status = child.wait()?;

    let output = String::from_utf8_lossy(&fs::read(log)?).into_owned();
    match status.code() {
        Some(0) => {
            if env::var_os("RAWSPAWN_TEST_VERBOSE").is_some() {
                eprint!("{output}");
            }
            Ok(Completion::Completed)
        }
        Some(SKIPPED) => Ok(Completion::ignored_with(output)),
        _ if hung => Err(format!("it hung\n{output}").into()),
        _ => Err(format!("{status}\n{output}").into()),
    }
}

/// Sheds whatever signals and descriptors the suite was started with.
fn start_afresh() -> std::io::Result<()> {
    rustix::process::setsid()?;
    for number in 1..=64 {
        super::signals::set_raw_handler(number, libc::SIG_DFL);
    }
    super::signals::set_mask(rawspawn::SignalSet::empty());
    for fd in 3..1024 {
        // SAFETY: no memory is passed.
        unsafe { libc::fcntl(fd, libc::F_SETFD, libc::FD_CLOEXEC) };
    }
    Ok(())
}

fn make_directory(path: &Path, mode: u32) {
    fs::create_dir(path).unwrap();
    fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
}
