//! Each system call of a spawn, the parent's and the child's, is made to fail in turn.
//!
//! A seccomp supervisor does that from outside. The spawn must then give a correct child or the
//! errno that was injected, and leave nothing behind.

use std::collections::HashMap;

use libc::c_long;
use linux_raw_sys::general as kernel;

use crate::support::supervisor::Call;
use crate::support::*;

/// One way to spawn. It returns once the child has ended.
struct Scenario {
    run: fn(&Probe, &mut Spawner) -> io::Result<()>,
    /// Judges the probe after a success.
    check: fn(&Probe),
    /// How many `execve` calls it takes a child to reach its program; `None` if the program is missing.
    execs: Option<usize>,
    /// For the async front: what the fork does first. The library's thread may then do the tidying.
    start_runtime: Option<fn()>,
}

const ACTIONS: [FileAction<'static>; 6] = [
    dup2(70, 4),
    open(14, c"a", OFlags::RDONLY),
    FileAction::Close(14),
    open(3, c"a", OFlags::RDONLY),
    FileAction::CloseFrom(5),
    FileAction::Chdir(c"/"),
];

fn attr() -> SpawnAttr<'static> {
    let signals = PLAIN
        .default_signals(Signal::HUP.into())
        .signal_mask(Signal::USR2.into());
    signals
        .setsid()
        .scheduler(SchedPolicy::Batch, 0)
        .reset_ids()
}

/// The same as `ACTIONS` and `attr`, and more.
fn command(probe: &Probe) -> io::Result<Command> {
    let mut command = probe.command();
    command
        .fd(3, File::open("a")?)
        .fd(4, File::open("b")?)
        .close_other_fds(true)
        .current_dir("/");
    command
        .default_signals(Signal::HUP)
        .signal_mask(Signal::USR2)
        .stdin(Stdio::null());
    command
        .setsid(true)
        .scheduler(SchedPolicy::Batch, 0)
        .nice(19)
        .umask(0o22)
        .no_new_privs(true);
    command
        .rlimit(Resource::Core, 0, 0)
        .parent_death_signal(Signal::KILL)
        .cpu_affinity(0..1024);
    command
        .uid(rustix::process::getuid().as_raw())
        .gid(rustix::process::getgid().as_raw());
    Ok(command)
}

fn check(probe: &Probe) {
    let seen = probe.seen();
    assert_eq!(seen.fds(), [0, 1, 2, 3, 4]);
    assert!(is_file(seen.fd(3), "a") && is_file(seen.fd(4), "b"));
    assert_eq!((&seen["cwd"], &seen["sid"]), ("/", &seen["pid"]));
    assert_eq!(seen.number("policy"), libc::SCHED_BATCH);
    assert_eq!(
        (seen.signals("ignored"), seen.signals("blocked")),
        (Signal::TTIN.into(), Signal::USR2.into())
    );
}

fn finish(mut child: Child) -> io::Result<()> {
    marker(WINDOW_CLOSES);
    assert!(child.wait()?.success());
    Ok(())
}

fn reap(pid: Pid) {
    marker(WINDOW_CLOSES);
    assert_eq!(exit_status(pid), 0);
}

macro_rules! scenarios {
    ($start_runtime:expr, $check:expr; $($name:ident $(after $set_up:ident)?: $execs:expr, $run:expr;)*) => {$(
        #[apply(isolated)]
        fn $name() {
            $($set_up();)?
            fail_each_call(&Scenario { run: $run, check: $check, execs: $execs, start_runtime: $start_runtime });
        }
    )*};
}

// The first spawn of a process finds out what the kernel can do, and that is under test too.
scenarios! {
    None, check;
    through_spawn after warm_up: Some(1), |probe, _| {
        Ok(spawn(Probe::program(), &ACTIONS, &attr(), &probe.argv(), &[]).map(reap)?)
    };
    through_a_search_with_a_pidfd: Some(2), |probe, _| {
        let directories = c_string(format!("/nowhere:{}", Probe::path().rsplit_once('/').unwrap().0));
        let program = Program::Search { file: c"probe", search_path: Some(&directories) };
        Ok(spawn_pidfd(program, &ACTIONS, &attr(), &probe.argv(), &[]).map(|it| reap(it.0))?)
    };
    through_a_spawner after warm_up: Some(1), |probe, spawner| {
        Ok(spawner.spawn(Probe::program(), &ACTIONS, &attr(), &probe.argv(), &[]).map(reap)?)
    };
    through_a_spawner_that_fails after warm_up: None, |_, spawner| {
        Ok(spawner.spawn(MISSING, &ACTIONS, &attr(), &[c"x"; 10_000], &[]).map(reap)?)
    };
    through_command after warm_up: Some(1), |probe, _| finish(command(probe)?.create_pidfd(true).spawn()?);
    through_start: Some(1), |probe, _| finish(command(probe)?.start()?.finish()?);
    through_a_start_that_fails: None, |_, _| finish(Command::new("/missing").start()?.finish()?);
    through_a_closure: Some(1), |probe, _| {
        // SAFETY: the closure does nothing.
        finish(unsafe { command(probe)?.pre_exec(|| Ok(())).spawn() }?)
    };
}

mod through_a_relay;
mod through_a_reserve;
#[cfg(feature = "tokio")]
mod through_a_run;
#[cfg(feature = "tokio")]
mod through_a_runtime;
mod through_a_sandbox;

// The fork talks to the supervisor by closing descriptors that cannot exist.
const WINDOW_OPENS: RawFd = -101;
const WINDOW_CLOSES: RawFd = -102;
const FORK_ENDS: RawFd = -103;

fn marker(which: RawFd) {
    close(which);
}

/// The `nth` call of the parent or of its children is to fail.
#[derive(Clone, Copy, Debug)]
struct Fault {
    in_child: bool,
    nth: usize,
    errno: Errno,
}

/// A runtime allocates much, and the pages that musl maps for that would pass for a leak of ours.
fn require_a_separate_heap() {
    if cfg!(target_env = "musl") {
        leave_to_other_platforms("a heap that can be told from other mappings");
    }
}

fn fail_each_call(scenario: &Scenario) {
    fail_each_call_with(scenario, &[Errno::NOMEM, Errno::INTR]);
}

fn fail_each_call_with(scenario: &Scenario, errnos: &[Errno]) {
    if scenario.start_runtime.is_some() {
        require_a_separate_heap();
    }
    write_file("a", "", 0o644);
    install(new_file("b"), 70, false);
    ignore(set_of(&[Signal::HUP, Signal::TTIN]));
    let mut injected = 0;
    for &errno in errnos {
        for in_child in [false, true] {
            let faults = (0..).map(|nth| Fault {
                in_child,
                nth,
                errno,
            });
            injected += faults
                .take_while(|&fault| run_with(scenario, fault))
                .count();
        }
    }
    println!("{injected} faults");
    assert!(injected > 20);
}

/// Returns whether the spawn got as far as the call that was to fail.
fn run_with(scenario: &Scenario, fault: Fault) -> bool {
    fs::remove_file("fault").ok();
    let (mut supervisor, fork) = Supervisor::of_fork(&[], || {
        let verdict = std::panic::catch_unwind(|| spawn_and_judge(scenario, fault));
        marker(FORK_ENDS);
        // SAFETY: this ends the process.
        unsafe { libc::_exit(verdict.is_err().into()) };
    });
    let (mut is_open, mut calls, mut execs) = (false, 0, HashMap::new());
    loop {
        let Some(call) = supervisor.next_call() else {
            continue;
        };
        let marker = (call.number == libc::SYS_close).then_some(call.arguments[0] as RawFd);
        let in_child = call.caller != fork;
        let execs = execs.entry(call.caller).or_insert(0);
        // The program may be for another architecture, where `execve` has another number.
        let is_program = in_child && scenario.execs.is_some_and(|it| *execs >= it);
        let counts = match marker {
            Some(FORK_ENDS) => break supervisor.allow(&call),
            Some(which @ (WINDOW_OPENS | WINDOW_CLOSES)) => {
                is_open = which == WINDOW_OPENS;
                false
            }
            _ => is_open && in_child == fault.in_child && !is_program,
        };
        let must_work = || scenario.start_runtime.is_some() && is_spared(&call, fork);
        let counts = counts && can_fail(&call, fault.errno) && !must_work();
        calls += usize::from(counts);
        if counts && calls == fault.nth + 1 {
            fs::write(
                "fault",
                format!("{} {}", call.number, call.arguments[0] as RawFd),
            )
            .unwrap();
            supervisor.fail(&call, fault.errno);
        } else {
            *execs += usize::from(is_open && call.number == libc::SYS_execve);
            supervisor.allow(&call);
        }
    }
    assert_eq!(
        exit_status(fork),
        0,
        "{fault:?} in call {:?}",
        fs::read_to_string("fault")
    );
    calls > fault.nth
}

/// Whether the call must work even so, in a scenario with a runtime.
fn is_spared(call: &Call, fork: Pid) -> bool {
    if call.caller != fork {
        // The library's thread, whose calls come in no fixed order.
        let threads = sandbox::proc().join(format!("{fork}/task"));
        // Without clone3 a child makes these by the hundred, and the other scenarios fail each.
        let is_covered = call.number == libc::SYS_rt_sigaction;
        return is_covered || threads.join(call.caller.to_string()).exists();
    }
    match call.number {
        // A real kernel closes whatever it answers. Here the pipe would never end.
        libc::SYS_close => true,
        // With these tokio and std sleep, wake and tell the time, or else they panic.
        #[cfg(not(any(target_arch = "aarch64", target_arch = "riscv64")))]
        libc::SYS_epoll_wait => true,
        libc::SYS_epoll_pwait | libc::SYS_futex | libc::SYS_clock_gettime => true,
        libc::SYS_write => call.arguments[2] == size_of::<u64>() as u64,
        number => number == sandbox::SYS_CLOCK_GETTIME64,
    }
}

fn can_fail(call: &Call, errno: Errno) -> bool {
    #[cfg(target_pointer_width = "64")]
    use kernel::{
        __NR_getegid as EGID, __NR_geteuid as EUID, __NR_getgid as GID, __NR_getuid as UID,
    };
    #[cfg(target_pointer_width = "32")]
    use kernel::{
        __NR_getegid32 as EGID, __NR_geteuid32 as EUID, __NR_getgid32 as GID, __NR_getuid32 as UID,
    };
    // rustix takes these for granted.
    let infallible = [kernel::__NR_getpid, UID, EUID, GID, EGID];
    // The allocator's calls are not ours. It maps whole pages, and the one mapping here is not.
    let maps = [sandbox::SYS_MMAP, libc::SYS_munmap].contains(&call.number);
    let allocates = call.number == libc::SYS_brk || maps && call.arguments[1].is_multiple_of(4096);
    let reads_limit = call.number == libc::SYS_prlimit64 && call.arguments[2] == 0;
    // An interrupted close has closed all the same, and munmap is never interrupted.
    let is_impossible =
        errno == Errno::INTR && [libc::SYS_close, libc::SYS_munmap].contains(&call.number);
    !(infallible.contains(&(call.number as u32)) || allocates || reads_limit || is_impossible)
}

/// Runs in the fork.
fn spawn_and_judge(scenario: &Scenario, fault: Fault) {
    scenario.start_runtime.inspect(|start| start());
    let (probe, mut spawner) = (Probe::new(), Spawner::new().unwrap());
    let (descriptors, mapped) = (open_descriptors(), mapped_bytes());
    marker(WINDOW_OPENS);
    let result = (scenario.run)(&probe, &mut spawner);
    marker(WINDOW_CLOSES);

    let failed = fs::read_to_string("fault").unwrap_or("-1 0".into());
    let (call, argument) = failed.split_once(' ').unwrap();
    let (call, argument): (c_long, RawFd) = (call.parse().unwrap(), argument.parse().unwrap());
    let is_harmless = call == -1 || fault.errno == Errno::INTR && INTERRUPTIBLE.contains(&call);
    match result.map_err(errno_of) {
        Ok(()) => (scenario.check)(&probe),
        Err(Errno::NOENT) if scenario.execs.is_none() => {}
        Err(errno) => assert!(errno == fault.errno && !is_harmless, "{errno:?}"),
    }

    // A call that gives something back cannot fail to in a real kernel. If we made it, that is ours
    // to make good; nothing else is excused.
    let excuses = |number| call == number && !fault.in_child && fault.errno != Errno::INTR;
    if excuses(libc::SYS_close) {
        close(argument);
    }
    if excuses(libc::SYS_wait4) || excuses(libc::SYS_waitid) {
        rustix::process::wait(rustix::process::WaitOptions::from_bits_retain(
            libc::__WALL as u32,
        ))
        .ok();
    }
    let is_mapped_as_before = || mapped_bytes() == mapped || excuses(libc::SYS_munmap);
    // A spawner gives up a slot that it cannot clear.
    let has_no_new_fd = || open_descriptors().iter().all(|fd| descriptors.contains(fd));
    if scenario.start_runtime.is_some() {
        await_reaping();
        eventually(is_mapped_as_before);
        eventually(has_no_new_fd);
    }
    assert_no_children();
    assert!(
        mask() == SignalSet::empty()
            || excuses(libc::SYS_rt_sigprocmask) && argument == libc::SIG_SETMASK
    );
    assert!(is_mapped_as_before());
    assert!(has_no_new_fd());
    set_mask(SignalSet::empty());
    let next = spawner.spawn(TRUE, &[FileAction::Chdir(c"/dev/null")], &PLAIN, &[], &[]);
    assert_eq!(failure(next), (Step::Chdir, Errno::NOTDIR));
}

/// An error with a message of its own has its errno only there.
fn errno_of(error: io::Error) -> Errno {
    let message = error.to_string();
    let (_, rest) = message.split_once("(os error ").expect(&message);
    Errno::from_raw_os_error(rest.split_once(')').unwrap().0.parse().unwrap())
}

const INTERRUPTIBLE: [c_long; 12] = [
    libc::SYS_read,
    libc::SYS_write,
    libc::SYS_openat,
    libc::SYS_dup3,
    libc::SYS_chdir,
    libc::SYS_execve,
    libc::SYS_clone3,
    libc::SYS_wait4,
    libc::SYS_waitid,
    libc::SYS_futex,
    libc::SYS_ppoll,
    libc::SYS_rt_sigprocmask,
];
