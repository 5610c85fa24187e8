//! The new process, its program, its arguments and its environment.

use std::sync::atomic::{AtomicBool, Ordering};

use crate::support::*;

#[apply(isolated)]
fn the_result_is_the_id_of_a_new_child() {
    let probe = Probe::new();
    let pid = spawn(Probe::program(), &[], &PLAIN, &probe.argv(), &[]).unwrap();
    let seen = probe.finish(pid);
    assert_eq!(seen.number("pid"), pid.as_raw_pid());
    assert_eq!(seen["ppid"], std::process::id().to_string());
}

#[apply(isolated)]
fn main_gets_exactly_the_arguments() {
    let probe = Probe::new();
    let mut argv = probe.argv().to_vec();
    argv[0] = c"any name";
    argv.extend([c"", c"two words", c"'$(exit 1)\" *", c"\xff\xfe"]);
    let seen = probe.finish(spawn(Probe::program(), &[], &PLAIN, &argv, &[]).unwrap());
    assert!(seen.args.iter().eq(argv), "{:?}", seen.args);
}

#[apply(isolated)]
fn the_environment_is_exactly_envp() {
    for envp in [
        &[][..],
        &[c"B=two words", c"A=\xff'\"", c"B=again", c"no equals sign"],
    ] {
        let probe = Probe::new();
        let seen = probe.finish(spawn(Probe::program(), &[], &PLAIN, &probe.argv(), envp).unwrap());
        assert!(seen.env.iter().eq(envp.iter().copied()), "{:?}", seen.env);
    }
}

#[apply(isolated)]
fn arg_max_counts_terminators_and_pointers() {
    require_real_kernel("a stack limit that a program can set");
    set_limit(Resource::Stack, 1 << 20);
    let arg_max = (1 << 20) / 4;
    let with = |count| spawn(TRUE, &[], &PLAIN, &vec![c"true"; count], &[]);
    // A pointer is of the kernel's size, which may not be ours.
    let fits = |pointer: usize| (arg_max - 100) / (5 + pointer);
    assert_eq!(exit_status(with(fits(8)).unwrap()), 0);
    assert_eq!(failure(with(fits(4) + 100)), (Step::Exec, Errno::TOOBIG));
}

#[apply(isolated)]
fn the_image_must_be_a_regular_executable_file() {
    write_file("not-executable", "#!/bin/sh\n", 0o644);
    for path in [c"not-executable", c".", c"/dev/null"] {
        assert_eq!(failure(run(path, &[], &PLAIN)), (Step::Exec, Errno::ACCESS));
    }
}

#[apply(isolated)]
fn spawn_takes_a_path_and_never_searches() {
    assert_eq!(
        failure(run(c"true", &[], &PLAIN)),
        (Step::Exec, Errno::NOENT)
    );
    write_exiting("true", 3);
    assert_eq!(exit_status(run(c"true", &[], &PLAIN).unwrap()), 3);
}

fn search(file: &CStr, search_path: Option<&CStr>) -> Result<i32, Error> {
    spawnp(file, search_path, &[], &PLAIN, &[file], &[]).map(exit_status)
}

#[apply(isolated)]
fn spawnp_takes_a_name_with_a_slash_as_a_path() {
    write_exiting("a/x", 1);
    write_exiting("b/a/x", 2);
    assert_eq!(search(c"a/x", Some(c"b")), Ok(1));
}

#[apply(isolated)]
fn spawnp_searches_the_directories_in_order() {
    write_exiting("x", 1);
    write_exiting("b/x", 2);
    write_exiting("c/x", 3);
    assert_eq!(search(c"x", Some(c"a:b:c")), Ok(2));
    assert_eq!(search(c"x", Some(c"c/:b")), Ok(3));
    for with_empty_entry in [c"", c":b", c"a::b", c"a:"] {
        assert_eq!(search(c"x", Some(with_empty_entry)), Ok(1));
    }
}

#[apply(isolated)]
fn without_path_the_search_is_in_bin_and_usr_bin() {
    write_exiting("true", 1);
    write_exiting("only-here", 1);
    assert_eq!(search(c"true", None), Ok(0));
    assert_eq!(
        failure(search(c"only-here", None)),
        (Step::Exec, Errno::NOENT)
    );
}

#[apply(isolated)]
fn all_else_is_as_after_fork_and_exec() {
    rustix::process::umask(Mode::from_bits_retain(0o037));
    rustix::process::nice(3).unwrap();
    limit_descriptors(500);
    install(new_file("kept"), 7, false);
    ignore(Signal::HUP.into());
    catch(Signal::USR1.into(), do_nothing);
    set_mask(Signal::USR2.into());
    // SAFETY: no memory is passed.
    unsafe {
        libc::raise(libc::SIGUSR2);
        libc::alarm(1000);
    }

    let forked = Probe::new();
    let pid = in_fork(|| {
        let [name, mode, file] = forked.argv().map(CStr::as_ptr);
        let argv = [name, mode, file, std::ptr::null()];
        // SAFETY: both arrays end in null.
        unsafe { libc::execve(Probe::program().as_ptr(), argv.as_ptr(), argv[3..].as_ptr()) };
    });
    let expected = forked.finish(pid);
    let seen = probe(&[], &PLAIN);
    assert_eq!((seen.number("umask"), seen.number("alarm")), (0o037, 0));
    assert_eq!(seen.signals("pending"), SignalSet::empty());
    assert_eq!(seen.anonymous(), expected.anonymous());
}

#[apply(isolated)]
fn fork_handlers_do_not_run() {
    static RAN: AtomicBool = AtomicBool::new(false);
    extern "C" fn handler() {
        RAN.store(true, Ordering::SeqCst);
    }
    // SAFETY: the handler is async-signal-safe.
    unsafe { libc::pthread_atfork(Some(handler), Some(handler), Some(handler)) };
    probe(&[], &PLAIN);
    assert!(!RAN.load(Ordering::SeqCst));
    exit_status(in_fork(|| {}));
    assert!(RAN.load(Ordering::SeqCst));
}
