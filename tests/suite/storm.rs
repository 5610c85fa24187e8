//! Eight threads spawn in every way, amid all that can disturb them.
//!
//! `RAWSPAWN_TEST_ROUNDS` times four is the number of spawns.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use rawspawn::job::Pipeline;
use rustix::process::{WaitOptions, getpid, waitpid};

use crate::reserving::{METHODS, assert_right_descriptors, reserve_and_crowd};
use crate::support::*;

/// Runs `program`, and returns its exit status or the spawn's error.
type Way = fn(&'static CStr, &mut Spawner) -> io::Result<i32>;

static HAS_RESERVE: AtomicBool = AtomicBool::new(false);

fn command(program: &CStr) -> Command {
    let mut command = Command::new(program.to_str().unwrap());
    command.close_other_fds(HAS_RESERVE.load(Ordering::Relaxed));
    command
}

fn code(mut child: Child) -> io::Result<i32> {
    Ok(child.wait()?.code().unwrap())
}

const CLOSING: [FileAction<'static>; 3] = [dup2(500, 1), dup2(1, 4), FileAction::CloseFrom(3)];

const WAYS: &[Way] = &[
    |it, _| Ok(exit_status(run(it, &[], &PLAIN)?)),
    |it, _| {
        Ok(exit_status(spawnp(
            it,
            None,
            &CLOSING,
            &PLAIN.setsid(),
            &[it],
            &[],
        )?))
    },
    |it, _| {
        Ok(exit_status(
            spawn_pidfd(Program::Path(it), &CLOSING, &PLAIN, &[it], &[])?.0,
        ))
    },
    |it, spawner| {
        Ok(exit_status(spawner.spawn(
            it,
            &CLOSING,
            &PLAIN,
            &[it],
            &[],
        )?))
    },
    |it, _| {
        let argv = [it.as_ptr(), std::ptr::null()];
        // SAFETY: the array ends in null.
        Ok(exit_status(unsafe {
            spawn_raw(
                Program::Path(it),
                &[],
                &PLAIN,
                argv.as_ptr(),
                std::ptr::null(),
            )
        }?))
    },
    |it, _| Ok(command(it).output()?.status.code().unwrap()),
    |it, spawner| {
        code(
            command(it)
                .close_other_fds(true)
                .stdout(Stdio::null())
                .spawn_with(spawner)?,
        )
    },
    |it, _| {
        Ok(command(it)
            .spawn()?
            .wait_timeout(AGES)?
            .unwrap()
            .code()
            .unwrap())
    },
    |it, _| code(command(it).process_group(0).start()?.finish()?),
    |it, _| match code(command(it).start()?.into_child())? {
        127 => Err(Errno::NOENT.into()),
        code => Ok(code),
    },
    // SAFETY: the closure does nothing.
    |it, _| code(unsafe { command(it).setsid(true).pre_exec(|| Ok(())).spawn() }?),
    |it, _| {
        let uid = rustix::process::getuid().as_raw();
        code(
            command(it)
                .uid(if uid == 0 { NOBODY } else { uid })
                .spawn()?,
        )
    },
    |it, _| {
        let mut job = Pipeline::from_iter([command(TRUE), command(it)]).spawn()?;
        job.wait()?;
        Ok(job.statuses().last().unwrap().unwrap().code().unwrap())
    },
    |it, _| {
        // The thread is gone before its child has run.
        code(
            thread::spawn(move || command(it).start())
                .join()
                .unwrap()?
                .finish()?,
        )
    },
];

#[cfg(not(feature = "tokio"))]
const ASYNC_WAYS: &[Way] = &[];

#[cfg(feature = "tokio")]
const ASYNC_WAYS: &[Way] = {
    use std::pin::pin;
    use std::sync::LazyLock;

    use rawspawn::tokio::{Child, Command};
    use tokio::runtime::Runtime;

    use crate::asynchronous::{block_on, many_threads, poll_once, run_task};

    /// All eight threads use it.
    static SHARED: LazyLock<Runtime> = LazyLock::new(many_threads);

    fn ours(program: &CStr) -> Command {
        command(program).into()
    }

    fn piped(program: &CStr) -> Command {
        let mut command = ours(program);
        command.stdin(Stdio::piped()).stdout(Stdio::piped());
        command
    }

    async fn code(child: io::Result<Child>) -> io::Result<i32> {
        Ok(child?.wait_with_output().await?.status.code().unwrap())
    }

    &[
        #[allow(deprecated)]
        |it, _| Ok(block_on(command(it).output_async())?.status.code().unwrap()),
        |it, _| Ok(block_on(ours(it).status())?.code().unwrap()),
        |it, _| Ok(run_task(&SHARED, ours(it).output())?.status.code().unwrap()),
        |it, _| run_task(&SHARED, async { code(piped(it).spawn()).await }),
        |it, _| block_on(async { code(piped(it).process_group(0).spawn_async().await).await }),
        |it, _| {
            let mut command = ours(it);
            with_closure(command.as_std_mut());
            run_task(
                &SHARED,
                async move { code(command.spawn_async().await).await },
            )
        },
        |it, _| {
            run_task(&SHARED, async {
                // These two are left to the library's thread.
                drop(ours(it).status());
                let cancelled = ours(it).setsid(true).kill_on_drop(true).output();
                let _ = poll_once(pin!(cancelled));
                code(ours(it).spawn()).await
            })
        },
    ]
};

#[apply(isolated)]
fn nothing_hangs_goes_wrong_or_leaks() {
    suspend_and_resume(&[WAYS, ASYNC_WAYS].concat());
}

#[apply(isolated)]
fn with_a_reserve_no_child_gets_the_descriptor_of_another() {
    // A descriptor from 64 up is a high one.
    reserve_and_crowd(100);
    HAS_RESERVE.store(true, Ordering::Relaxed);
    let asking: Way = |it, _| {
        assert_right_descriptors(fastrand::choice(METHODS).unwrap().1);
        code(command(it).stdin(Stdio::null()).spawn()?)
    };
    suspend_and_resume(&[WAYS, ASYNC_WAYS, &[asking; 12]].concat());
}

fn suspend_and_resume(ways: &[Way]) {
    require_real_kernel("faithful stop signals");
    let spawns = 4 * runner::rounds();
    // In a group of its own, which this process suspends and resumes as a shell would.
    let (mut started, has_started) = io::pipe().unwrap();
    let stormy = in_fork(|| {
        rawspawn::job::setpgrp().unwrap();
        drop(has_started);
        weather(ways, spawns);
    });
    started.read_to_end(&mut Vec::new()).unwrap();
    let (mut suspensions, mut pause) = (0, Duration::from_millis(5));
    let status = loop {
        // This waits for nothing. It leaves the storm time to get on, however slow the machine.
        thread::sleep(pause);
        let began = std::time::Instant::now();
        signal_group(stormy, Signal::TSTP);
        let (_, status) = waitpid(Some(stormy), WaitOptions::UNTRACED)
            .unwrap()
            .unwrap();
        pause = Duration::from_millis(5).max(began.elapsed() * 4);
        if !status.stopped() {
            break status;
        }
        suspensions += 1;
        signal_group(stormy, Signal::CONT);
    };
    println!("{spawns} spawns, {suspensions} suspensions");
    assert_eq!(status.exit_status(), Some(0));
    assert!(suspensions > 0);
}

fn weather(ways: &[Way], spawns: u64) {
    extern "C" fn handler(_: i32) {
        // A child that runs this is not the group's leader. Forks have the signal blocked.
        if rawspawn::job::getpgrp() != Ok(getpid()) {
            // SAFETY: this ends the process, and is async-signal-safe.
            unsafe { libc::_exit(99) };
        }
    }
    catch(Signal::URG.into(), handler);
    install(File::create("/dev/null").unwrap(), 500, true);

    let disturbances: [fn(); 3] = [
        || signal_group(getpid(), Signal::URG),
        || {
            set_mask(Signal::URG.into());
            let fork = LingeringFork::new();
            thread::sleep(Duration::from_millis(2));
            drop(fork);
        },
        || drop(thread::spawn(|| [(); 20].map(|()| File::open("/").unwrap())).join()),
    ];
    for way in ways {
        way(TRUE, &mut Spawner::new().unwrap()).unwrap();
    }
    await_reaping();
    let descriptors = open_descriptors();
    // What is kept for reuse, such as stacks and arenas, is set up by now or by the first squall.
    let squall = |spawns| {
        storm(ways, spawns, disturbances);
        await_reaping();
        assert_no_children();
        eventually(|| open_descriptors().iter().all(|it| descriptors.contains(it)));
    };
    let usage = || (allocations::bytes_in_use(), total_and_resident_bytes()[1]);
    squall(spawns / 4);
    let before = usage();
    squall(spawns - spawns / 4);
    println!("heap and resident bytes: {before:?} then {:?}", usage());
    eventually(|| usage().0 < before.0 + (16 << 10));
    assert!(usage().1 < before.1 + (8 << 20));
}

fn storm(ways: &[Way], spawns: u64, disturbances: [fn(); 3]) {
    let (next, is_over) = (&AtomicU64::new(0), &AtomicBool::new(false));
    let spawn_away = move || {
        let mut spawner = Spawner::new().unwrap();
        let seeds = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
        for seed in seeds.take_while(|&seed| seed < spawns) {
            let mut random = fastrand::Rng::with_seed(seed);
            let way = random.usize(..ways.len());
            let outcomes = [
                (TRUE, Ok(0)),
                (c"/bin/false", Ok(1)),
                (MISSING, Err(io::ErrorKind::NotFound)),
            ];
            let (program, expected) = outcomes[random.usize(..3)];
            let result = ways[way](program, &mut spawner);
            assert_eq!(result.map_err(|error| error.kind()), expected, "way {way}");
        }
    };
    thread::scope(|scope| {
        for disturb in disturbances {
            scope.spawn(move || {
                while !is_over.load(Ordering::Relaxed) {
                    let began = std::time::Instant::now();
                    disturb();
                    thread::sleep(Duration::from_micros(500).max(began.elapsed() * 2));
                }
            });
        }
        let results = [(); 8]
            .map(|()| scope.spawn(spawn_away))
            .map(|it| it.join().is_ok());
        is_over.store(true, Ordering::Relaxed);
        assert_eq!(results, [true; 8]);
    });
}
