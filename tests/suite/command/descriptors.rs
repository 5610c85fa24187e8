//! All of a command's descriptor assignments act at once.

use std::collections::BTreeMap;
use std::os::fd::FromRawFd;

use crate::support::*;

/// A new file named `name`, open under `number`.
fn file_at(name: &str, number: RawFd) -> OwnedFd {
    install(new_file(name), number, true);
    // SAFETY: it was just opened, and has no other owner.
    unsafe { OwnedFd::from_raw_fd(number) }
}

#[apply(isolated)]
fn stdout_and_stderr_can_swap() {
    install(new_file("out"), 1, false);
    let seen = probe_with(|it| it.stdout(io::stderr()).stderr(io::stdout()));
    assert_eq!((seen.fd(1), seen.fd(2)), (&*describe(2), &*describe(1)));
    assert_eq!(seen.fds(), [0, 1, 2]);
}

#[apply(isolated)]
fn assignments_can_form_a_cycle() {
    let [a, b, c] = [("a", 3), ("b", 4), ("c", 5)].map(|(name, number)| file_at(name, number));
    let seen = probe_with(|it| it.fd(4, a).fd(5, b).fd(3, c));
    assert_eq!(seen.fds(), [0, 1, 2, 3, 4, 5]);
    assert!(is_file(seen.fd(4), "a") && is_file(seen.fd(5), "b") && is_file(seen.fd(3), "c"));
}

#[apply(isolated)]
fn random_assignments_all_arrive() {
    let mut spawner = Spawner::new().unwrap();
    let numbers: Vec<RawFd> = (13..21).chain(200..204).collect();
    for seed in 0..runner::rounds() / 8 + 20 {
        let mut random = fastrand::Rng::with_seed(seed);
        let (mut sources, mut targets) = (numbers.clone(), numbers.clone());
        // These are the spawner's numbers.
        targets.extend((3..13).filter(|_| seed % 2 == 0));
        random.shuffle(&mut sources);
        random.shuffle(&mut targets);
        let pairs = BTreeMap::from_iter(targets.into_iter().zip(sources).take(random.usize(1..16)));

        let probe = Probe::new();
        let mut command = probe.command();
        for (&target, &source) in &pairs {
            command.fd(target, file_at(&source.to_string(), source));
        }
        command.close_other_fds(random.bool());
        let mut child = if random.bool() {
            command.spawn_with(&mut spawner)
        } else {
            command.spawn()
        };
        assert!(child.as_mut().unwrap().wait().unwrap().success());
        let seen = probe.seen();
        assert!(
            seen.fds()
                .into_iter()
                .eq((0..3).chain(pairs.keys().copied())),
            "seed {seed}"
        );
        for (target, source) in pairs {
            assert!(is_file(seen.fd(target), &source.to_string()), "seed {seed}");
        }
    }
}

#[apply(isolated)]
fn pipes_work_in_a_caller_without_standard_streams() {
    let output = without_standard_streams(|| sh("cat; echo out; echo err >&2").output()).unwrap();
    assert_eq!(
        (&*output.stdout, &*output.stderr),
        (&b"out\n"[..], &b"err\n"[..])
    );
}

#[apply(isolated)]
fn exec_makes_its_assignments() {
    require_real_kernel("a true count of threads");
    let probe = Probe::new();
    let fork = in_fork(|| {
        install(new_file("replaced"), 6, false);
        install(new_file("closed"), 8, false);
        let mut command = probe.command();
        command
            .fd(4, file_at("a", 3))
            .fd(3, file_at("b", 4))
            .fd(6, file_at("c", 20));
        panic!(
            "{}",
            command.fd(7, new_file("d")).close_other_fds(true).exec()
        );
    });
    if !sandbox::has_proc() {
        // It cannot be seen that there is no other thread.
        return assert_eq!(exit_status(fork), 101);
    }
    let seen = probe.finish(fork);
    assert_eq!(seen.fds(), [0, 1, 2, 3, 4, 6, 7]);
    for (fd, name) in [(4, "a"), (3, "b"), (6, "c"), (7, "d")] {
        assert!(is_file(seen.fd(fd), name));
    }
}

#[apply(isolated)]
fn a_failed_exec_leaves_the_descriptors_as_they_were() {
    let mut command = Command::new("/no/such/program");
    command
        .fd(4, file_at("a", 3))
        .fd(3, file_at("b", 4))
        .fd(9, new_file("c"));
    command.stdout(Stdio::null()).signal_mask(Signal::INT);
    let before = Seen::of_self();
    assert_eq!(command.exec().kind(), io::ErrorKind::NotFound);
    assert_eq!(Seen::of_self(), before);
    assert!(is_cloexec(3) && !is_cloexec(1));
}

#[apply(isolated)]
fn exec_takes_no_descriptor_from_other_threads() {
    let theirs = new_file("theirs");
    thread::spawn(|| thread::park_timeout(AGES));
    let error = sh("exit 1").fd(theirs.as_raw_fd(), new_file("a")).exec();
    assert_eq!(error.raw_os_error(), Some(libc::EBUSY));
}

#[apply(isolated)]
fn a_closure_may_take_the_error_pipes_number() {
    install(new_file("victim"), 40, false);
    let take_all = || {
        // SAFETY: the child has no use for these numbers.
        (3..10).for_each(|fd| _ = unsafe { libc::dup2(40, fd) });
        Ok(())
    };
    for (program, code) in [("true", 0), ("missing", 127)] {
        // SAFETY: the closure makes only system calls.
        let status = unsafe { Command::new(program).pre_exec(take_all).status() };
        assert_eq!(status.unwrap().code(), Some(code));
    }
    assert_eq!(fs::read("victim").unwrap(), b"");
}

#[apply(isolated)]
fn exec_keeps_the_lock_on_a_descriptor_that_stays() {
    use rustix::fs::{FlockOperation, fcntl_lock};
    let ((reader, writer), (input, hold)) = (io::pipe().unwrap(), io::pipe().unwrap());
    let holder = in_fork(|| {
        close(hold.as_raw_fd());
        let file = file_at("locked", 9);
        fcntl_lock(&file, FlockOperation::LockExclusive).unwrap();
        panic!(
            "{}",
            sh("echo; cat")
                .stdin(input)
                .stdout(writer)
                .fd(9, file)
                .exec()
        );
    });
    read_line(&reader);
    assert_eq!(
        fcntl_lock(new_file("locked"), FlockOperation::NonBlockingLockExclusive),
        Err(Errno::AGAIN)
    );
    drop(hold);
    assert_eq!(exit_status(holder), 0);
}

#[apply(isolated)]
fn a_cycle_works_under_a_limit_below_the_callers_descriptors() {
    require_real_kernel("a limit on descriptors that the child inherits");
    install(new_file("out"), 1, false);
    let _many: Vec<_> = (0..100).map(|_| File::open("/dev/null").unwrap()).collect();
    let mut command = sh("ulimit -n >&2; ulimit -Hn >&2");
    command.stdout(io::stderr()).stderr(io::stdout());
    assert!(
        command
            .rlimit(Resource::Nofile, 50, 60)
            .status()
            .unwrap()
            .success()
    );
    assert_eq!(fs::read("out").unwrap(), b"50\n60\n");
    let error = command.fd(70, new_file("a")).spawn().unwrap_err();
    assert_eq!(error.raw_os_error(), Some(libc::EBADF));
}

#[apply(isolated)]
fn the_program_makes_way_under_a_limit_below_the_callers_descriptors() {
    require_real_kernel("a limit on descriptors that the child inherits");
    let program = File::open(Probe::path()).unwrap();
    assert_eq!(program.as_raw_fd(), 3);
    let _many: Vec<_> = (0..100).map(|_| File::open("/dev/null").unwrap()).collect();
    let seen = probe_with(|it| {
        it.program_fd(program)
            .fd(3, new_file("a"))
            .rlimit(Resource::Nofile, 64, 64)
    });
    assert_eq!(seen.fds(), [0, 1, 2, 3]);
    assert!(is_file(seen.fd(3), "a"));
    assert_eq!(&seen["Nofile"], "(Some(64), Some(64))");
}

#[apply(isolated)]
fn the_error_pipe_makes_way_under_a_limit_below_the_callers_descriptors() {
    require_real_kernel("a limit on descriptors that the child inherits");
    let mut many: Vec<_> = (0..100).map(|_| File::open("/dev/null").unwrap()).collect();
    let probe = Probe::new();
    let [mut found, mut missing] = [probe.command(), Command::new("/no/such/program")];
    for command in [&mut found, &mut missing] {
        command.fd(3, new_file("a")).fd(4, new_file("b"));
        command.rlimit(Resource::Nofile, 64, 64);
    }
    // The pipe gets 3 and 4, and nothing else is free below the limit.
    many.drain(..2);
    for _ in ["in shared memory", "in a copy"] {
        assert!(found.status().unwrap().success());
        let seen = probe.seen();
        assert_eq!(seen.fds(), [0, 1, 2, 3, 4]);
        assert!(is_file(seen.fd(3), "a") && is_file(seen.fd(4), "b"));
        assert_eq!(&seen["Nofile"], "(Some(64), Some(64))");
        let error = missing.spawn().unwrap_err();
        assert_eq!(error.raw_os_error(), Some(libc::ENOENT));
        with_closure(&mut found);
        with_closure(&mut missing);
    }
}

#[apply(isolated)]
fn a_raised_limit_admits_a_number_above_the_callers() {
    require_real_kernel("a limit on descriptors that the child inherits");
    limit_descriptors(64);
    let seen = probe_with(|it| it.fd(127, new_file("a")).rlimit(Resource::Nofile, 128, 128));
    assert!(is_file(seen.fd(127), "a"));
    assert_eq!(&seen["Nofile"], "(Some(128), Some(128))");
}

#[apply(isolated)]
fn a_confined_child_cannot_reach_its_program_through_a_descriptor_that_it_does_not_get() {
    require_root();
    require_real_kernel("/proc/self/fd");
    let root = File::open("/").unwrap();
    let program = sandbox::proc().join(format!("self/fd/{}/bin/true", root.as_raw_fd()));
    let confinements: [fn(&mut Command) -> &mut Command; 2] = [|it| it.chroot("/"), |it| it.uid(0)];
    for confine in confinements {
        let mut command = Command::new(&program);
        assert!(confine(&mut command).status().unwrap().success());
        let error = command.close_other_fds(true).status().unwrap_err();
        assert_eq!(error.kind(), io::ErrorKind::NotFound);
    }
}
