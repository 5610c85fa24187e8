//! `Sandbox`. Each test asks a shell inside what it sees.

mod bubblewrap;
mod errors;
mod files;
mod grace;
mod held_names;
mod hidden;
mod judging;
mod lifetime;
pub mod meddler;
mod memory;
mod network;
mod places;
mod random_layouts;
mod ready;
mod sources;
pub mod surroundings;
mod tools;
mod unusual_callers;

pub mod reach;

use rawspawn::process::{RunOptions, RunOutput, Sandbox};

use super::*;

const DEFAULTS: RunOptions<'static> = RunOptions::new();

/// The directories that programs and their libraries may be in.
const SYSTEM: [&str; 5] = ["/usr", "/bin", "/lib", "/lib64", "/sbin"];

fn system_directories() -> impl Iterator<Item = &'static str> {
    SYSTEM
        .into_iter()
        .filter(|directory| fs::exists(directory).unwrap())
}

pub fn require_sandboxes() {
    require_id_maps();
    if !has_pidfds() {
        leave_to_other_platforms("the newer calls");
    }
}

/// A sandbox in which a shell can run.
pub fn system() -> Sandbox {
    require_sandboxes();
    system_directories().fold(Sandbox::new(), |sandbox, directory| {
        sandbox.read_only(directory, directory)
    })
}

fn ready() -> Sandbox {
    require_sandboxes();
    Sandbox::system()
}

/// Ends a test unless a sandbox will find these programs.
fn require_tools(tools: &[&str]) {
    let has_only_busybox = fs::canonicalize("/bin/sh").unwrap().ends_with("busybox");
    for tool in tools {
        let is_in = |directory| fs::exists(format!("{directory}/{tool}")).unwrap();
        if ["/usr/local/bin", "/usr/bin", "/bin"]
            .into_iter()
            .any(is_in)
        {
            continue;
        }
        match has_only_busybox {
            true => leave_to_other_platforms(tool),
            false => skip(&format!("needs {tool}")),
        }
    }
}

fn furnished() -> Sandbox {
    system().proc("/proc").dev("/dev").tmpfs("/tmp", 1 << 20)
}

/// Gives `command` the sandbox, and the ids that root has to name.
pub fn confined(mut command: Command, sandbox: &Sandbox) -> Command {
    command.sandbox(sandbox);
    if is_root() {
        command.uid(NOBODY).gid(NO_GROUP);
    }
    command
}

fn inside(sandbox: &Sandbox, script: &str) -> Command {
    let mut command = confined(sh(script), sandbox);
    command.env("PATH", "/usr/bin:/bin:/usr/sbin:/sbin");
    command
}

/// What a script prints. It has to succeed.
#[track_caller]
fn ask(sandbox: &Sandbox, script: &str) -> String {
    printed(inside(sandbox, script).run(DEFAULTS).unwrap())
}

#[track_caller]
fn printed(done: RunOutput) -> String {
    String::from_utf8(done.check().unwrap().stdout)
        .unwrap()
        .trim_end()
        .into()
}

/// Expects each of `commands` to fail inside, and to say `why`.
#[track_caller]
fn assert_each_fails(sandbox: &Sandbox, commands: &[&str], why: &str) {
    for command in commands {
        let done = inside(sandbox, command).run(DEFAULTS).unwrap();
        assert!(
            !done.status.success() && String::from_utf8_lossy(&done.stderr).contains(why),
            "{command}: {done:?}"
        );
    }
}

/// A directory that the sandbox's user may write to.
fn make_shared(path: &str) {
    fs::create_dir_all(path).unwrap();
    set_mode(path, 0o777);
}

fn entries_of(directory: &str) -> Vec<String> {
    let names = fs::read_dir(directory)
        .unwrap()
        .map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let mut names = Vec::from_iter(names);
    names.sort();
    names
}

/// Makes two tests of a function that needs root to get ready. It calls `become_caller` when that is done.
macro_rules! prepared_by_root {
    ($(#[$meta:meta])* fn $name:ident($become_caller:ident: fn()) $body:block) => {
        $(#[$meta])*
        fn $name($become_caller: fn()) $body
        mod $name {
            use $crate::support::{drop_root, isolated, require_root};
            isolated!(fn as_root() { require_root(); super::$name(|| {}) });
            isolated!(fn as_ordinary_user() { require_root(); super::$name(drop_root) });
        }
    };
}
use prepared_by_root;
