//! The cause that an error gives for a program that cannot be executed.

use super::*;

const WORD: usize = size_of::<usize>();

/// An ELF program for this processor that consists of the name of its loader.
pub fn elf_with_loader(loader: &str) -> Vec<u8> {
    let (header_size, entry_size) = (40 + 3 * WORD, 8 + 6 * WORD);
    let mut elf = vec![0; header_size + entry_size];
    let mut probe = File::open(Probe::path()).unwrap();
    probe.read_exact(&mut elf[..header_size]).unwrap();
    let mut put = |at: usize, size: usize, number: usize| {
        elf[at..at + size].copy_from_slice(&number.to_le_bytes()[..size]);
    };
    // `e_phoff` and `e_phnum`; then `p_type`, `p_offset` and `p_filesz`.
    put(24 + WORD, WORD, header_size);
    put(32 + 3 * WORD, 2, 1);
    put(header_size, 4, libc::PT_INTERP as usize);
    put(header_size + WORD, WORD, header_size + entry_size);
    put(header_size + 4 * WORD, WORD, loader.len() + 1);
    [&elf, loader.as_bytes(), b"\0"].concat()
}

pub fn write_program(path: &str, content: &[u8]) {
    write_file(path, "", 0o755);
    fs::write(path, content).unwrap();
}

/// Every way to start `command` that explains itself gives `errno`, and a message with `parts`.
fn assert_explained(command: impl Fn() -> Command, errno: Errno, parts: &[&str]) {
    require_real_kernel("the kernel's own verdict on a program");
    let error = command().spawn_detailed().unwrap_err();
    assert_eq!(error.raw_os_error(), Some(errno.raw_os_error()), "{error}");
    assert_has(&error.to_string(), parts);
    on_each_front(|front| {
        for options in [DEFAULTS, DEFAULTS.timeout(AGES)] {
            let failure = front.try_run(&mut command(), options).unwrap_err();
            assert_eq!(failure.kind(), error.kind());
            assert_has(&failure.to_string(), &[&error.to_string()]);
            assert_has(&format!("{failure:?}"), parts);
        }
    });
}

/// The same for `bin/tool`: by its path, through `PATH`, and from another working directory.
fn assert_tool_explained(errno: Errno, parts: &[&str]) {
    assert_explained(|| Command::new("bin/tool"), errno, parts);
    assert_explained(
        || take(Command::new("tool").env("PATH", "/nowhere:bin:/nor/here")),
        errno,
        parts,
    );
    assert_explained(
        || take(Command::new("./tool").current_dir("bin")),
        errno,
        parts,
    );
}

#[apply(isolated)]
fn a_missing_interpreter_is_named() {
    for line in ["#!/no/such\n", "#! /no/such -x\n", "#!/no/such"] {
        write_program("bin/tool", line.as_bytes());
        let cause = r#"/tool" exists, but its interpreter "/no/such" does not"#;
        assert_tool_explained(Errno::NOENT, &["the script", cause]);
    }
}

#[apply(isolated)]
fn a_carriage_return_is_named() {
    write_program("bin/tool", b"#!/bin/sh\r\nexit\r\n");
    assert_tool_explained(Errno::NOENT, &["ends in a carriage return"]);
}

#[apply(isolated)]
fn a_missing_loader_is_named() {
    write_program("bin/tool", &elf_with_loader("/no/such/ld.so"));
    let cause = r#"exists, but its loader "/no/such/ld.so" does not"#;
    assert_tool_explained(Errno::NOENT, &[cause]);
    write_program("script", b"#!bin/tool\n");
    assert_explained(
        || Command::new("./script"),
        Errno::NOENT,
        &["the interpreter of", cause],
    );
}

#[apply(isolated)]
fn another_processor_is_named() {
    let mut elf = elf_with_loader("/no/such/ld.so");
    // The real one is big-endian, so no emulator is registered for this.
    elf[18..20].copy_from_slice(&libc::EM_S390.to_le_bytes());
    write_program("bin/tool", &elf);
    assert_tool_explained(Errno::NOEXEC, &["is for another processor (s390x)"]);
}

#[apply(isolated)]
fn a_missing_first_line_is_named() {
    for content in ["exit\n", "", "\n#!/bin/sh\n"] {
        write_program("bin/tool", content.as_bytes());
        assert_tool_explained(Errno::NOEXEC, &["has no #! line"]);
    }
}

#[apply(isolated)]
fn a_byte_order_mark_is_named() {
    write_program("bin/tool", "\u{feff}#!/bin/sh\n".as_bytes());
    assert_tool_explained(Errno::NOEXEC, &["has a byte-order mark"]);
}

#[apply(isolated)]
fn a_missing_execute_permission_is_named() {
    write_file("bin/tool", "#!/no/such\n", 0o644);
    assert_tool_explained(Errno::ACCESS, &["has no execute permission"]);
}

#[apply(isolated)]
fn an_execute_permission_for_others_alone_is_named() {
    drop_root();
    write_file("bin/tool", "#!/no/such\n", 0o655);
    assert_tool_explained(Errno::ACCESS, &["has mode 655"]);
}

#[apply(isolated)]
fn a_directory_is_named() {
    fs::create_dir_all("bin/tool").unwrap();
    assert_tool_explained(Errno::ACCESS, &[r#"tool" is a directory"#]);
}

#[apply(isolated)]
fn the_path_that_was_searched_is_named() {
    let missing = || Command::new("no-such-tool");
    // SAFETY: the test has one thread.
    unsafe { std::env::set_var("PATH", "/the/callers") };
    assert_explained(
        missing,
        Errno::NOENT,
        &["not found in PATH", r#""/the/callers""#],
    );
    let own = || take(missing().env("PATH", "/its:/own"));
    assert_explained(own, Errno::NOENT, &["not found in PATH", r#""/its:/own""#]);
    let unset = || take(missing().env_clear());
    assert_explained(
        unset,
        Errno::NOENT,
        &["PATH is not set", r#""/bin:/usr/bin""#],
    );
}

#[apply(isolated)]
fn a_missing_file_gets_no_invented_cause() {
    let message = Command::new("./missing")
        .spawn_detailed()
        .unwrap_err()
        .to_string();
    assert!(
        message.ends_with("(os error 2); the command was `./missing`"),
        "{message}"
    );
}

#[apply(isolated)]
fn the_callers_record_lock_on_the_program_survives_the_diagnosis() {
    use rustix::fs::{FlockOperation, fcntl_lock};
    require_real_kernel("threads with a table of their own");
    write_program("script", b"#!/no/such/interpreter\n");
    let locked = File::open("script").unwrap();
    fcntl_lock(&locked, FlockOperation::LockShared).unwrap();

    let error = Command::new("./script").spawn_detailed().unwrap_err();
    assert_has(&error.to_string(), &["its interpreter"]);
    let rival = in_fork(|| {
        let file = File::options().write(true).open("script").unwrap();
        let taken = fcntl_lock(file, FlockOperation::NonBlockingLockExclusive);
        assert_eq!(taken, Err(Errno::AGAIN));
    });
    assert_eq!(exit_status(rival), 0);
}
