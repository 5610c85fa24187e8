//! Prints the comparison in `docs/performance.md`, and draws its plot:
//! `cargo bench --all-features --bench compare [-- SECTION...]`.

#![allow(
    clippy::incompatible_msrv,
    reason = "only the library has to build on Rust 1.85"
)]

mod c_libraries;
mod caller;
mod calls;
mod conversing;
mod ending;
mod growth;
mod large_trees;
mod plot;
mod race;
mod sandbox;
mod server;
mod streaming;
#[path = "../support/mod.rs"]
mod support;

use std::ffi::CStr;
use std::path::Path;
use std::process as std_process;
use std::time::Duration;

use race::{Side, print};
use rawspawn::process::Command;
use rawspawn::{SpawnAttr, Spawner};
use support::{CORE_WAYS, Pinned, Start, reap, tiny_path, tiny_program};

const LENGTH: Duration = Duration::from_secs(8);

const GLIBC: &str = "RAWSPAWN_BENCH_GLIBC";

const SECTIONS: [(&str, fn()); 13] = [
    ("calls", calls::compare),
    ("large", calls::compare_in_a_server),
    ("server", server::compare),
    ("capture", calls::capture),
    ("ending", ending::compare),
    ("streaming", streaming::compare),
    ("sandbox", sandbox::compare),
    ("closures", growth::closures),
    ("core", core),
    ("c", c_libraries::compare),
    ("command", command),
    ("growth", growth::heap_and_descriptors),
    ("input", growth::input),
];

fn main() {
    let arguments = Vec::from_iter(std::env::args().skip(1));
    match Vec::from_iter(arguments.iter().map(String::as_str))[..] {
        ["--worker", caller, program] => calls::serve(caller.parse().unwrap(), program.into()),
        ["--section", index] => SECTIONS[index.parse::<usize>().unwrap()].1(),
        _ => run_sections(arguments.iter().filter(|it| !it.starts_with('-')).collect()),
    }
}

/// Each section gets a process of its own, since some change theirs for good.
fn run_sections(wanted: Vec<&String>) {
    let names = SECTIONS.map(|it| it.0);
    if let Some(unknown) = wanted.iter().find(|it| !names.contains(&it.as_str())) {
        eprintln!("no section {unknown}; there are {names:?}");
        std_process::exit(2);
    }
    println!("Times are medians in µs unless they say otherwise. A ratio is to the first row.");
    for (index, name) in names.into_iter().enumerate() {
        if wanted.is_empty() || wanted.iter().any(|it| *it == name) {
            let status = this_program(&["--section", &index.to_string()]).status();
            assert!(status.unwrap().success());
        }
    }
}

/// This benchmark again.
fn this_program(arguments: &[&str]) -> Command {
    // Under a loader, `current_exe` is the loader.
    let mut command = on_chosen_glibc(std::env::args_os().next().unwrap().as_ref());
    command.args(arguments);
    command
}

/// If `RAWSPAWN_BENCH_GLIBC` names a directory with another glibc, the program runs on that.
fn on_chosen_glibc(program: &Path) -> Command {
    let Some(libraries) = std::env::var_os(GLIBC) else {
        return Command::new(program);
    };
    let mut command = Command::new(Path::new(&libraries).join("ld-linux-x86-64.so.2"));
    command.arg("--library-path").arg(libraries).arg(program);
    command
}

fn core_side((name, start): (&str, Start), program: &'static CStr) -> Side<'static> {
    Side::new(name, move || start(program), reap)
}

fn core() {
    let sides = |program: &'static CStr| {
        let mut sides = Vec::from(CORE_WAYS.map(|way| core_side(way, program)));
        let mut spawner = Spawner::new().unwrap();
        let start = move || {
            spawner
                .spawn(program, &[], &SpawnAttr::new(), &[program], &[])
                .unwrap()
        };
        sides.insert(1, Side::new("rawspawn, `Spawner`", start, reap));
        sides
    };
    let pinned = Pinned::new();
    print("A static program, one CPU", || sides(tiny_program()));
    print("`/bin/true`, one CPU", || sides(c"/bin/true"));
    drop(pinned);
    print("A static program, any CPU", || sides(tiny_program()));
}

fn std_side(name: &str, mut command: std_process::Command) -> Side<'static> {
    Side::new(
        name,
        move || command.spawn().unwrap(),
        |mut it| assert!(it.wait().unwrap().success()),
    )
}

fn our_side(name: &str, mut command: Command) -> Side<'static> {
    Side::new(name, move || command.spawn().unwrap(), finish)
}

fn spawner_side(name: &str, mut command: Command, mut spawner: Spawner) -> Side<'static> {
    Side::new(
        name,
        move || command.spawn_with(&mut spawner).unwrap(),
        finish,
    )
}

fn finish(mut child: rawspawn::process::Child) {
    assert!(child.wait().unwrap().success());
}

fn command() {
    let _pinned = Pinned::new();
    for count in [std::env::vars_os().count(), 0] {
        let ours = || {
            let mut command = Command::new(tiny_path());
            if count == 0 {
                command.env_clear();
            }
            command
        };
        print(
            &format!("`Command` with {count} variables, one CPU"),
            || {
                let (mut theirs, mut deferred) = (std_process::Command::new(tiny_path()), ours());
                if count == 0 {
                    theirs.env_clear();
                }
                vec![
                    std_side("std `spawn`", theirs),
                    our_side("rawspawn `spawn`", ours()),
                    spawner_side("rawspawn `spawn_with`", ours(), Spawner::new().unwrap()),
                    Side::new(
                        "rawspawn `start`",
                        move || deferred.start().unwrap(),
                        |starting| finish(starting.finish().unwrap()),
                    ),
                ]
            },
        );
    }
}
