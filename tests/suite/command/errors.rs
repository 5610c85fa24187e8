//! Bad input, and errors that say what failed.

use std::path::Path;

use crate::support::*;

#[apply(isolated)]
fn mistakes_are_invalid_input() {
    let before = open_descriptors();
    for command in [
        sh("").fd(-1, new_file("a")),
        sh("").chroot("a\0b"),
        sh("").umask(0o1000),
        sh("").nice(20),
        sh("").nice(i32::MIN),
        sh("").cpu_affinity([usize::MAX]),
        sh("").cpu_affinity(0..),
        sh("").stderr(Stdio::null()).stderr_to_stdout(true),
        sh("")
            .default_signals(SignalSet::full())
            .ignored_signals(Signal::HUP),
    ] {
        let error = command.stdout(Stdio::piped()).spawn().unwrap_err();
        assert_eq!(
            (error.kind(), error.raw_os_error()),
            (io::ErrorKind::InvalidInput, None),
            "{command:#?}"
        );
        assert_eq!(
            command.start().unwrap_err().kind(),
            io::ErrorKind::InvalidInput
        );
    }
    assert_no_children();
    assert_eq!(open_descriptors(), before);
}

#[apply(isolated)]
fn the_kernels_refusals_name_their_step() {
    drop_root();
    let file = || new_file("a");
    for (command, step, errno) in [
        (sh("").fd(RawFd::MAX, file()), Step::Dup2, libc::EBADF),
        (
            sh("").fd(RawFd::MAX, file()).close_other_fds(true),
            Step::Dup2,
            libc::EBADF,
        ),
        (
            sh("").setsid(true).process_group(0),
            Step::ProcessGroup,
            libc::EPERM,
        ),
        (
            sh("").controlling_terminal(file()),
            Step::ControllingTerminal,
            libc::ENOTTY,
        ),
        (sh("").foreground(file()), Step::Tcsetpgrp, libc::ENOTTY),
        (
            sh("").rlimit(Resource::Core, 2, 1),
            Step::Limit,
            libc::EINVAL,
        ),
        (
            sh("").rlimit(Resource::Nice, 0, 0).nice(-20),
            Step::Nice,
            libc::EACCES,
        ),
        (
            sh("").scheduler(SchedPolicy::Idle, 1),
            Step::Scheduler,
            libc::EINVAL,
        ),
        (sh("").cpu_affinity([]), Step::Affinity, libc::EINVAL),
        (sh("").chroot("."), Step::Chroot, libc::EPERM),
        (sh("").gid(0), Step::Gid, libc::EPERM),
        (sh("").uid(0), Step::Uid, libc::EPERM),
        (sh("").cgroup(file()), Step::Cgroup, libc::EBADF),
        (&mut Command::new("/"), Step::Exec, libc::EACCES),
    ] {
        let error = command.spawn_detailed().unwrap_err();
        assert_eq!(
            (error.step(), error.raw_os_error()),
            (step, Some(errno)),
            "{error}"
        );
        assert_eq!(command.spawn().unwrap_err().raw_os_error(), Some(errno));
        assert_no_children();
    }
}

#[apply(isolated)]
fn the_detailed_error_has_the_path() {
    let error = sh("").current_dir("gone").spawn_detailed().unwrap_err();
    assert_eq!(
        (error.step(), error.path()),
        (Step::Chdir, Some(Path::new("gone")))
    );
    let error = Command::new("gone")
        .env("PATH", "/bin")
        .current_dir("/")
        .spawn_detailed()
        .unwrap_err();
    assert_eq!(
        (error.step(), error.path()),
        (Step::Exec, Some(Path::new("gone")))
    );
    let error = io::Error::from(error);
    assert_eq!(error.kind(), io::ErrorKind::NotFound);
    assert_eq!(
        error.to_string(),
        "cannot execute the program \"gone\": No such file or directory (os error 2); \
         it was not found in PATH, which is \"/bin\"; the command was `gone`"
    );
}

#[apply(isolated)]
fn no_shell_is_tried_on_any_path() {
    write_file("bin/text", "exit 0\n", 0o755);
    let mut command = Command::new("text");
    assert_eq!(
        command
            .env("PATH", "bin")
            .spawn()
            .unwrap_err()
            .raw_os_error(),
        Some(libc::ENOEXEC)
    );
    assert_eq!(command.exec().raw_os_error(), Some(libc::ENOEXEC));
    // SAFETY: the closure does nothing.
    unsafe { command.pre_exec(|| Ok(())) };
    assert_eq!(
        command.spawn().unwrap_err().raw_os_error(),
        Some(libc::ENOEXEC)
    );
}

#[apply(isolated)]
fn a_failed_exec_leaves_the_handlers() {
    catch(Signal::USR1.into(), do_nothing);
    // libc installs a handler of its own for this.
    thread::spawn(|| {}).join().unwrap();
    let caught = || signals_where(|it| it > libc::SIG_IGN);
    let before = caught();
    assert_eq!(
        Command::new("missing")
            .default_signals(SignalSet::full())
            .exec()
            .kind(),
        io::ErrorKind::NotFound
    );
    assert_eq!(caught(), before);
}
