//! Spawning while other threads change the caller's environment.

use std::collections::BTreeMap;
use std::sync::Barrier;

use crate::support::*;

const WRITERS: [&str; 2] = ["STRESS_A", "STRESS_B"];
const NAMES_EACH: usize = 16;
const STEPS: usize = 200;

type Variables = BTreeMap<String, String>;

/// The variables of one writer, when the process starts.
fn inherited(writer: &str) -> Variables {
    Variables::from_iter((0..NAMES_EACH).map(|index| (format!("{writer}{index}"), "first".into())))
}

/// The first steps replace and remove variables within the kernel's array. Later ones add some, so that libc moves it.
fn change(writer: &str, step: usize) -> (String, Option<String>) {
    let name = format!("{writer}{}", step % NAMES_EACH);
    (name, (step % 3 != 0).then(|| step.to_string()))
}

/// All that the writer's variables ever are.
fn history(writer: &str) -> Vec<Variables> {
    let mut states = vec![inherited(writer)];
    for step in 0..STEPS {
        let mut next = states[step].clone();
        match change(writer, step) {
            (name, Some(value)) => next.insert(name, value),
            (name, None) => next.remove(&name),
        };
        states.push(next);
    }
    states
}

fn write(writer: &str) {
    for step in 0..STEPS {
        // SAFETY: all that reads the environment in this process goes through `std::env` or the library.
        unsafe {
            match change(writer, step) {
                (name, Some(value)) => std::env::set_var(name, value),
                (name, None) => std::env::remove_var(name),
            }
        }
        thread::yield_now();
    }
}

fn check_a_child(adds_one: bool) {
    let mut command = Command::new("env");
    if adds_one {
        command.env("STRESS_OWN", "yes");
    }
    let said = String::from_utf8_lossy(&command.output().unwrap().stdout).into_owned();
    let mut seen = Variables::new();
    for line in said.lines().filter(|line| line.starts_with("STRESS_")) {
        let (name, value) = line.split_once('=').unwrap();
        assert_eq!(seen.insert(name.into(), value.into()), None, "{said}");
    }
    assert_eq!(seen.contains_key("STRESS_OWN"), adds_one, "{said}");
    assert!(seen.contains_key("STRESS_STEADY"), "{said}");
    for writer in WRITERS {
        let mut theirs = seen.clone();
        theirs.retain(|name, _| name.starts_with(writer));
        assert!(history(writer).contains(&theirs), "{said}");
    }
}

/// A process leaves the kernel's environment only once, so each round needs a new one. This is its `main`.
pub fn spawn_amid_changes(has_spawned: bool) {
    if has_spawned {
        check_a_child(false);
    }
    let start = &Barrier::new(WRITERS.len() + 2);
    thread::scope(|scope| {
        for writer in WRITERS {
            scope.spawn(move || {
                start.wait();
                write(writer);
            });
        }
        for adds_one in [false, true] {
            scope.spawn(move || {
                start.wait();
                (0..4).for_each(|_| check_a_child(adds_one));
            });
        }
    });
}

#[apply(isolated)]
fn each_child_sees_an_environment_that_has_existed() {
    for round in 0..runner::rounds().div_ceil(25) {
        let mut command = Command::new(Probe::path());
        command.args(["--changing", ["fresh", "warm"][round as usize % 2]]);
        for writer in WRITERS {
            command.envs(inherited(writer));
        }
        assert!(command.env("STRESS_STEADY", "").status().unwrap().success());
    }
}

#[apply(isolated)]
fn a_child_sees_each_kind_of_change_at_once() {
    let holds_name = |variable: &CString| variable.to_bytes().starts_with(b"PATH=");
    let path = || {
        probe_with(|command| command)
            .env
            .into_iter()
            .find(holds_name)
    };
    assert!(path().is_some());
    // SAFETY: there is no other thread.
    unsafe {
        std::env::set_var("PATH", "replaced");
        assert_eq!(path().unwrap(), c"PATH=replaced");
        std::env::remove_var("PATH");
        assert_eq!(path(), None);
        std::env::set_var("PATH", "added");
        assert_eq!(path().unwrap(), c"PATH=added");
    }
}

#[apply(isolated)]
fn variables_may_be_freed_between_start_and_finish() {
    let variables = Vec::from_iter(std::env::vars_os());
    let mut text = Vec::new();
    for (name, value) in &variables {
        text.extend(
            [
                name.as_encoded_bytes(),
                b"=",
                value.as_encoded_bytes(),
                b"\0",
            ]
            .concat(),
        );
    }
    let (access, flags) = (
        libc::PROT_READ | libc::PROT_WRITE,
        libc::MAP_PRIVATE | libc::MAP_ANONYMOUS,
    );
    // SAFETY: there is no other thread, and the block is unmapped only after the environment has left it.
    let starting = unsafe {
        let block = libc::mmap(std::ptr::null_mut(), text.len(), access, flags, -1, 0);
        assert_ne!(block, libc::MAP_FAILED);
        let strings = std::slice::from_raw_parts_mut(block.cast::<u8>(), text.len());
        strings.copy_from_slice(&text);
        // The names exist, so libc keeps the kernel's array. The strings lie back to back, as the kernel's do.
        for string in strings.split_inclusive_mut(|&byte| byte == 0) {
            ok(libc::putenv(string.as_mut_ptr().cast()));
        }
        let starting = Command::new("no-such-program").start().unwrap();
        assert!(is_readable(
            &starting,
            Duration::from_secs(runner::patience())
        ));
        for (name, value) in &variables {
            std::env::set_var(name, value);
        }
        ok(libc::munmap(block, text.len()));
        starting
    };
    let error = starting.finish().unwrap_err();
    assert_eq!(error.kind(), io::ErrorKind::NotFound);
}

/// Overwrites the first byte of `PATH`'s value where it lies.
fn overwrite_path(byte: u8) {
    // SAFETY: there is no other thread, and the value is not empty.
    unsafe { *libc::getenv(c"PATH".as_ptr()).cast() = byte };
}

#[apply(isolated)]
fn a_variable_that_is_overwritten_after_start_does_not_reach_the_child() {
    write_file("script", "#!/bin/sh\necho \"$PATH\"", 0o755);
    let path = std::env::var("PATH").unwrap();
    for adds_one in [false, true] {
        // While this is open, the child cannot get through `execve`.
        let writer = File::options().append(true).open("script").unwrap();
        let mut command = Command::new("./script");
        command.stdout(Stdio::piped()).close_other_fds(true);
        command.retry_if_busy(Duration::from_secs(runner::patience()));
        command.envs(adds_one.then_some(("ADDED", "yes")));
        let starting = command.start().unwrap();
        overwrite_path(b'!');
        drop(writer);
        let output = starting.finish().unwrap().wait_with_output().unwrap();
        assert_eq!(String::from_utf8(output.stdout).unwrap().trim_end(), path);
        overwrite_path(path.as_bytes()[0]);
    }
}

#[apply(isolated)]
fn a_variable_that_is_overwritten_between_spawns_reaches_the_next_child() {
    let path = || sh("echo \"$PATH\"").output().unwrap().stdout;
    let mut expected = path();
    overwrite_path(b'!');
    expected[0] = b'!';
    assert_eq!(path(), expected);
}
