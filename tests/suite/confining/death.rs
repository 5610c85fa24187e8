//! `process_death_signal`.

use std::mem::forget;

use rawspawn::job::Pipeline;
use rustix::process::{getpid, kill_process, set_child_subreaper};
use rustix::thread::{CpuSet, gettid};

use super::*;

/// Each way to get a child and leave it running.
const STARTS: &[fn(Command) -> Pid] = &[
    |mut it| it.spawn().unwrap().pid(),
    |mut it| it.spawn_with(&mut Spawner::new().unwrap()).unwrap().pid(),
    |mut it| it.start().unwrap().finish().unwrap().pid(),
    |mut it| with_closure(&mut it).spawn().unwrap().pid(),
    |it| kept(Pipeline::new().pipe(it).spawn().unwrap(), |job| job.id()),
    #[cfg(feature = "tokio")]
    |it| {
        let mut it = rawspawn::tokio::Command::from(it);
        crate::asynchronous::block_on(async {
            kept(it.spawn_async().await.unwrap(), |it| it.pid())
        })
    },
];

fn kept<T>(handle: T, pid: fn(&T) -> Pid) -> Pid {
    let pid = pid(&handle);
    forget(handle);
    pid
}

/// Runs `body` on a thread, and returns once the kernel has done with that.
fn on_a_passing_thread<T: Send>(body: impl FnOnce() -> T + Send) -> T {
    let run = || (body(), gettid());
    let (result, thread) = thread::scope(|scope| scope.spawn(run).join().unwrap());
    eventually(|| !sandbox::proc().join(format!("self/task/{thread}")).exists());
    result
}

/// Has a fork `start` a child on a thread that ends, and expects the child to die only with the fork.
fn assert_dies_with_the_process(asked: Asked<'_>, start: fn(Command) -> Pid) {
    require_real_kernel("subreapers, and a true list of threads");
    set_child_subreaper(Some(getpid())).unwrap();
    let ((input, mut to_child), (from_child, output)) = (io::pipe().unwrap(), io::pipe().unwrap());
    let (from_caller, mut to_test) = io::pipe().unwrap();
    let caller = LingeringFork(in_fork(move || {
        let mut command = asked.command(&[c"/bin/cat"]);
        command
            .stdin(input)
            .stdout(output)
            .process_death_signal(Signal::KILL);
        writeln!(to_test, "{}", on_a_passing_thread(|| start(command))).unwrap();
        loop {
            rustix::event::pause();
        }
    }));
    let child = Pid::from_raw(read_line(from_caller).parse().unwrap()).unwrap();
    writeln!(to_child, "alive").unwrap();
    assert_eq!(read_line(from_child), "alive");
    drop(caller);
    // Had it not been signalled, it would now exit.
    drop(to_child);
    assert_eq!(status_of(child).signal(), Some(libc::SIGKILL));
}

#[apply(as_each_user)]
fn the_child_outlives_the_thread_and_dies_with_the_process() {
    for &start in STARTS {
        assert_dies_with_the_process(Asked::default(), start);
    }
}

#[apply(as_each_user)]
fn so_does_a_confined_child() {
    require_namespaces();
    let (ruleset, filter) = (telling_ruleset(), telling_filter());
    let joined = make_namespaces(Namespaces::USER);
    let mut kinds = Namespaces::all();
    kinds.set(Namespaces::PID, has_pidfds());
    let mut all = vec![
        asked!(namespaces: kinds, landlock: &ruleset, seccomp: &filter),
        asked!(capabilities: CapabilitySet::empty(), closure: || Ok(())),
        asked!(; joined: &joined),
    ];
    if is_root() {
        all.push(asked!(uid: NOBODY, capabilities: CapabilitySet::NET_BIND_SERVICE));
    } else {
        all.push(asked!(namespaces: Namespaces::USER, capabilities: CapabilitySet::CHOWN));
    }
    for asked in all {
        println!("{asked:?}");
        assert_dies_with_the_process(asked, STARTS[0]);
        assert_dies_with_the_process(asked, STARTS[2]);
    }
}

/// The caller dies while the child is on its way to asking for the signal.
#[apply(as_each_user)]
fn a_death_during_the_spawn_is_not_missed() {
    require_namespaces();
    set_child_subreaper(Some(getpid())).unwrap();
    // In a new pid namespace, only a pidfd can tell the child about its parent.
    let own_pids = has_pidfds().then(|| within_reach(Namespaces::PID));
    for kinds in [Namespaces::empty()].into_iter().chain(own_pids) {
        let (mut supervisor, caller) = Supervisor::of_fork(&[libc::SYS_prctl], || {
            let mut command = sh(": >ran");
            command
                .namespaces(kinds)
                .process_death_signal(Signal::KILL)
                .status()
                .unwrap();
        });
        let asking = loop {
            match supervisor.next_call() {
                Some(call) if call.arguments[0] == libc::PR_SET_PDEATHSIG as u64 => break call,
                Some(call) => supervisor.allow(&call),
                None => {}
            }
        };
        kill_process(caller, Signal::KILL).unwrap();
        wait(caller).unwrap();
        supervisor.allow(&asking);
        supervisor.allow_the_rest();
        assert!(!status_of(asking.caller).success(), "{kinds:?}");
        assert!(!fs::exists("ran").unwrap());
    }
}

fn command_fronts() -> impl Iterator<Item = Front> {
    spawning_fronts().filter(|it| ![Front::Core, Front::Spawner].contains(it))
}

fn probe_on(front: Front) -> Seen {
    let probe = Probe::new();
    let mut command = Asked::default().command(&arguments(&probe));
    command.process_death_signal(Signal::USR1);
    assert!(front.run_command(command).unwrap().success());
    probe.seen()
}

#[apply(as_each_user)]
fn the_child_inherits_from_the_calling_thread() {
    let ruleset = telling_ruleset();
    let assert_inherits = || {
        on_fronts(command_fronts(), |front| {
            let (seen, thread) = (probe_on(front), Seen::with_confinement());
            assert_eq!(seen.number("death_signal"), libc::SIGUSR1);
            assert_eq!(seen.number("ppid"), thread.number("pid"));
            assert_eq!(seen.namespaces_apart_from(&thread), Namespaces::empty());
            for fact in ["cpus", "nice", "no_new_privs", "filtered", "landlocked"] {
                assert_eq!(seen[fact], thread[fact], "{fact}");
            }
            let usual = Front::Command.probe(Asked::default());
            assert_eq!(seen["blocked"], usual["blocked"]);
        });
    };
    // Before and after too, in case a thread that is kept should pass on what it once inherited.
    assert_inherits();
    on_a_passing_thread(|| {
        let mut cpus = CpuSet::new();
        cpus.set(rustix::thread::sched_getcpu());
        rustix::thread::sched_setaffinity(None, &cpus).unwrap();
        rustix::process::setpriority_process(None, 19).unwrap();
        set_mask(Signal::USR2.into());
        sandbox::refuse(&[RARE_CALL], Errno::DOM);
        rustix::thread::set_no_new_privs(true).unwrap();
        // SAFETY: no memory is passed.
        unsafe {
            ok(libc::syscall(
                libc::SYS_landlock_restrict_self,
                ruleset.as_raw_fd(),
                0,
            ));
            assert_eq!(libc::unshare(libc::CLONE_NEWUTS) == 0, is_root());
        }
        assert_inherits();
    });
    assert_inherits();
}

#[apply(isolated)]
fn it_copies_no_memory() {
    sandbox::forbid_copying_memory();
    on_fronts(command_fronts().filter(|it| it.shares_memory()), |front| {
        assert_eq!(probe_on(front).number("death_signal"), libc::SIGUSR1);
    });
}

#[apply(isolated)]
fn threads_do_not_pile_up() {
    require_real_kernel("a true list of threads");
    for _ in 0..10 {
        on_a_passing_thread(|| probe_on(Front::Command));
        let mut missing = Command::new("/missing");
        missing
            .process_death_signal(Signal::KILL)
            .spawn()
            .unwrap_err();
    }
    // This one, and the library's.
    eventually(|| {
        fs::read_dir(sandbox::proc().join("self/task"))
            .unwrap()
            .count()
            <= 2
    });
}

#[apply(isolated)]
fn it_is_invalid_with_the_threads_signal_and_with_exec() {
    let mut command = Command::new("/bin/false");
    command.process_death_signal(Signal::KILL);
    assert_eq!(command.exec().kind(), io::ErrorKind::InvalidInput);
    let error = command
        .parent_death_signal(Signal::KILL)
        .spawn_detailed()
        .unwrap_err();
    assert_eq!(
        (error.step(), error.kind()),
        (Step::Prepare, io::ErrorKind::InvalidInput)
    );
}

#[apply(isolated)]
fn a_signal_that_the_kernel_refuses_is_an_error() {
    sandbox::refuse_with_argument(libc::SYS_prctl, libc::PR_SET_PDEATHSIG as u32, Errno::PERM);
    on_fronts(command_fronts(), |front| {
        let mut command = Command::new("/bin/true");
        command.process_death_signal(Signal::KILL);
        let failure = Failure::from(front.run_command(command).unwrap_err());
        failure.assert_is(Step::ParentDeathSignal, Errno::PERM);
    });
}

#[apply(isolated)]
fn without_a_thread_it_is_an_error() {
    sandbox::refuse_clones(libc::CLONE_THREAD, true, Errno::AGAIN);
    let spawn = || sh(": >ran").process_death_signal(Signal::KILL).spawn();
    assert_eq!(spawn().unwrap_err().raw_os_error(), Some(libc::EAGAIN));
    assert_no_children();
    assert!(!fs::exists("ran").unwrap());
}
