//! `pre_exec_vfork`.

use std::hint::black_box;
use std::mem::MaybeUninit;
use std::sync::atomic::AtomicU32;

use super::*;

type Closure = fn() -> io::Result<()>;

fn in_shared_memory(command: &mut Command, closure: Closure) -> &mut Command {
    // SAFETY: these tests' closures keep to system calls and atomics.
    unsafe { command.pre_exec_vfork(closure) }
}

/// The fronts that share memory, which emulators only pretend to.
fn on_sharing_fronts(body: impl FnMut(Front)) {
    require_real_kernel("a child that shares memory");
    set_limit(Resource::Core, 0);
    on_fronts(sharing_fronts(), body);
}

fn set_umask() -> Result<(), Errno> {
    rustix::process::umask(Mode::from_bits_retain(0o123));
    Ok(())
}

#[apply(as_each_user)]
fn it_changes_the_child_alone() {
    confine(asked!(closure: set_umask), |seen| {
        assert_eq!(seen.number("umask"), 0o123)
    });
}

#[apply(isolated)]
fn it_runs_where_memory_is_not_shared() {
    if !runner::is_emulated() {
        sandbox::refuse_clones(libc::CLONE_VM, true, Errno::INVAL);
    }
    for front in [Front::Core, Front::Start] {
        assert_eq!(
            front.probe(asked!(closure: set_umask)).number("umask"),
            0o123
        );
        let failure = front.run(asked!(closure: || Err(Errno::DOM)), &[TRUE]);
        failure.unwrap_err().assert_is(Step::PreExec, Errno::DOM);
    }
}

#[apply(isolated)]
fn in_the_core_it_may_borrow_and_comes_after_the_file_actions() {
    require_real_kernel("a child that shares memory");
    let seen = AtomicU32::new(0);
    let closure = || {
        seen.store(if is_open(20) { 2 } else { 1 }, Relaxed);
        Ok(())
    };
    // SAFETY: the closure makes a system call, and writes an atomic.
    let attr = unsafe { PLAIN.pre_exec_vfork(&closure) };
    assert_eq!(exit_status(run(TRUE, &[dup2(1, 20)], &attr).unwrap()), 0);
    assert_eq!(seen.into_inner(), 2);
}

#[apply(isolated)]
fn the_calling_thread_sleeps_meanwhile() {
    static HAS_RUN: AtomicBool = AtomicBool::new(false);
    require_real_kernel("a child that shares memory");
    warm_up();
    let mut command = Command::new("/bin/true");
    in_shared_memory(&mut command, || {
        // A caller that did not sleep would get far ahead.
        (0..1000).for_each(|_| rustix::thread::sched_yield());
        HAS_RUN.store(true, Relaxed);
        Ok(())
    });
    let starting = command.start().unwrap();
    assert!(HAS_RUN.swap(false, Relaxed));
    assert!(starting.finish().unwrap().wait().unwrap().success());

    #[cfg(feature = "tokio")]
    crate::asynchronous::block_on(async {
        let status = rawspawn::tokio::Command::from(command).status();
        assert!(HAS_RUN.load(Relaxed));
        assert!(status.await.unwrap().success());
    });
}

#[apply(isolated)]
fn it_has_256_kib_of_stack_however_little_the_caller_has() {
    let closure = || {
        let mut room = MaybeUninit::<[u8; 256 << 10]>::uninit();
        // SAFETY: this fills the array, and no more.
        unsafe { black_box(room.as_mut_ptr()).write_bytes(1, 1) };
        Ok(())
    };
    on_sharing_fronts(|front| {
        let run = move || front.run(asked!(closure: closure), &[TRUE]).unwrap();
        let small = thread::Builder::new().stack_size(128 << 10).spawn(run);
        assert_eq!(small.unwrap().join().unwrap().code(), Some(0));
    });
}

#[apply(isolated)]
fn an_overflow_kills_the_child_alone() {
    fn descend() -> Result<(), Errno> {
        let frame = black_box([0xff_u8; 512]);
        let result = if frame[0] == 0 { Ok(()) } else { descend() };
        black_box(&frame);
        result
    }
    on_sharing_fronts(|front| {
        let status = front.run(asked!(closure: descend), &[TRUE]).unwrap();
        assert_eq!(status.signal(), Some(libc::SIGSEGV));
        assert!(shares_memory(front, Asked::default()));
    });
}

#[apply(isolated)]
fn its_stack_is_not_leaked() {
    require_real_kernel("a true list of mappings");
    let spawn_some = || {
        for (front, program) in [
            (Front::Core, TRUE),
            (Front::Start, TRUE),
            (Front::Core, MISSING),
        ] {
            let result = front.run(asked!(closure: set_umask), &[program]);
            assert_eq!(result.is_ok(), program == TRUE);
        }
    };
    spawn_some();
    let before = mapped_bytes();
    (0..10).for_each(|_| spawn_some());
    assert_eq!(mapped_bytes(), before);
}

fn set_errno(code: i32) {
    // SAFETY: the location is the thread's own.
    unsafe { *libc::__errno_location() = code };
}

#[apply(isolated)]
fn the_callers_errno_is_as_before() {
    let closures: [Closure; 2] = [
        || {
            set_errno(libc::EDOM);
            Ok(())
        },
        || {
            set_errno(libc::EDOM);
            Err(io::Error::last_os_error())
        },
    ];
    warm_up();
    for closure in closures {
        // Where rustix is switched to libc, the spawn's own calls may leave an errno too.
        let errno_after = |closure| {
            let mut command = Command::new("/bin/true");
            in_shared_memory(&mut command, closure);
            set_errno(libc::EILSEQ);
            let child = command.spawn();
            let errno = last_errno();
            child.map(|mut it| it.wait()).ok();
            errno
        };
        assert_eq!(errno_after(closure), errno_after(|| Ok(())));
    }
}

#[apply(isolated)]
fn in_the_core_too_the_callers_errno_is_as_before() {
    let asked = asked!(closure: || {
        set_errno(libc::EDOM);
        Ok(())
    });
    set_errno(libc::EILSEQ);
    let pid = run(TRUE, &[], &asked.attr()).unwrap();
    assert_ne!(last_errno(), Errno::DOM);
    assert_eq!(exit_status(pid), 0);
}

#[apply(as_each_user)]
fn its_error_is_the_spawns() {
    require_real_kernel("a child that shares memory");
    assert_refused(
        asked!(closure: || Err(Errno::DOM)),
        Step::PreExec,
        Errno::DOM,
    );
    let mut command = Command::new("/bin/true");
    let error = in_shared_memory(&mut command, || Err(io::ErrorKind::Other.into())).spawn();
    assert_eq!(error.unwrap_err().raw_os_error(), Some(libc::EINVAL));
}

#[apply(isolated)]
fn an_error_arrives_though_it_closed_or_replaced_every_descriptor() {
    fn close_all() -> Result<(), Errno> {
        (0..200).for_each(close);
        Ok(())
    }
    fn replace_all() -> Result<(), Errno> {
        // SAFETY: the child owns its descriptors.
        (3..200).for_each(|fd| _ = unsafe { libc::dup2(0, fd) });
        Ok(())
    }
    on_sharing_fronts(|front| {
        let fail = |asked, program| front.run(asked, &[program]).unwrap_err();
        fail(asked!(closure: close_all), MISSING).assert_is(Step::Exec, Errno::NOENT);
        fail(asked!(closure: replace_all), MISSING).assert_is(Step::Exec, Errno::NOENT);
        for close_other_fds in [false, true] {
            let asked = asked!(closure: || close_all().and(Err(Errno::DOM)); close_other_fds: close_other_fds);
            fail(asked, TRUE).assert_is(Step::PreExec, Errno::DOM);
        }
    });
}

#[apply(isolated)]
fn a_panic_is_an_error_and_leaves_the_caller_calm() {
    on_sharing_fronts(|front| {
        let failure = front.run(asked!(closure: || panic!("on purpose")), &[TRUE]);
        failure.unwrap_err().assert_is(Step::PreExec, Errno::INVAL);
        assert!(!thread::panicking());
        assert!(shares_memory(front, Asked::default()));
    });
}

#[apply(isolated)]
fn closures_of_both_kinds_run_in_order_until_one_fails() {
    static CALLS: AtomicU32 = AtomicU32::new(0);
    fn call<const NTH: u32>() -> io::Result<()> {
        match CALLS.fetch_add(1, Relaxed) == NTH {
            true => Ok(()),
            false => Err(Errno::DOM.into()),
        }
    }
    require_real_kernel("a child that shares memory");
    let mut command = Command::new("/bin/true");
    in_shared_memory(in_shared_memory(&mut command, call::<0>), call::<1>);
    assert!(command.status().unwrap().success());
    assert_eq!(CALLS.load(Relaxed), 2);
    // Now the first one fails.
    assert_eq!(
        command.status().unwrap_err().raw_os_error(),
        Some(libc::EDOM)
    );
    assert_eq!(CALLS.swap(0, Relaxed), 3);

    // SAFETY: the closure writes an atomic.
    in_shared_memory(unsafe { command.pre_exec(call::<2>) }, call::<3>);
    assert!(command.status().unwrap().success());
    assert_eq!(CALLS.load(Relaxed), 0, "one `pre_exec` makes it a fork");
}

#[apply(isolated)]
fn threads_run_their_closures_at_once() {
    static ARRIVED: AtomicU32 = AtomicU32::new(0);
    const THREADS: u32 = 4;
    require_real_kernel("a child that shares memory");
    let meet = || {
        let mine = black_box([ARRIVED.fetch_add(1, Relaxed); 100]);
        let first = mine[0];
        while ARRIVED.load(Relaxed) < THREADS {
            rustix::thread::sched_yield();
        }
        // On a shared stack, all would see the last one's number.
        Err(Errno::from_raw_os_error(
            1 + first.max(black_box(&mine)[99]) as i32,
        ))
    };
    let spawn = move || run(TRUE, &[], &asked!(closure: meet).attr()).unwrap_err();
    let threads = Vec::from_iter((0..THREADS).map(|_| thread::spawn(spawn)));
    let errors = threads.into_iter().map(|it| it.join().unwrap());
    let mut codes = Vec::from_iter(errors.map(|it| it.errno().raw_os_error()));
    codes.sort_unstable();
    assert_eq!(codes, [1, 2, 3, 4]);
}
