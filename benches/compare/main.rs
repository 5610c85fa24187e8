//! Prints the comparison in `docs/performance.md`, and draws its plot:
//! `cargo bench --all-features --bench compare [-- SECTION...]`.

mod c_libraries;
mod growth;
mod plot;
mod race;
mod runtime;
#[path = "../support/mod.rs"]
mod support;

use std::ffi::CStr;
use std::time::{Duration, Instant};
use std::{process as std_process, thread};

use race::{Side, Spread, print, race};
use rawspawn::process::Command;
use rawspawn::{SpawnAttr, Spawner};
use support::{CORE_WAYS, Pinned, Start, reap, tiny_path, tiny_program};

const LENGTH: Duration = Duration::from_secs(8);

fn main() {
    let sections: [(&str, fn()); 8] = [
        ("core", core),
        ("c", c_libraries::compare),
        ("command", command),
        ("closures", growth::closures),
        ("growth", growth::heap_and_descriptors),
        ("input", growth::input),
        ("threads", threads),
        ("tokio", runtime::compare),
    ];
    let wanted: Vec<_> = std::env::args()
        .skip(1)
        .filter(|it| !it.starts_with('-'))
        .collect();
    if let Some(unknown) = wanted
        .iter()
        .find(|it| sections.iter().all(|(name, _)| name != it))
    {
        eprintln!(
            "no section {unknown}; there are {:?}",
            sections.map(|it| it.0)
        );
        std_process::exit(2);
    }
    println!("Times are medians in µs unless they say otherwise. A ratio is to the first row.");
    for (name, section) in sections {
        if wanted.is_empty() || wanted.iter().any(|it| it == name) {
            section();
        }
    }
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
    print(
        "A static program, one CPU",
        &race(LENGTH, sides(tiny_program())),
    );
    print("`/bin/true`, one CPU", &race(LENGTH, sides(c"/bin/true")));
    drop(pinned);
    print(
        "A static program, any CPU",
        &race(LENGTH, sides(tiny_program())),
    );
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
    for is_cleared in [false, true] {
        let ours = || {
            let mut command = Command::new(tiny_path());
            is_cleared.then(|| command.env_clear());
            command
        };
        let (mut theirs, mut deferred) = (std_process::Command::new(tiny_path()), ours());
        is_cleared.then(|| theirs.env_clear());
        let sides = vec![
            std_side("std `spawn`", theirs),
            our_side("rawspawn `spawn`", ours()),
            spawner_side("rawspawn `spawn_with`", ours(), Spawner::new().unwrap()),
            Side::new(
                "rawspawn `start`",
                move || deferred.start().unwrap(),
                |it| finish(it.finish().unwrap()),
            ),
        ];
        let count = if is_cleared {
            0
        } else {
            std::env::vars_os().count()
        };
        print(
            &format!("`Command` with {count} variables, one CPU"),
            &race(LENGTH, sides),
        );
    }
}

fn threads() {
    println!(
        "\nSpawns a second, any CPU\n\n| threads | floor | rawspawn | libc posix_spawn |\n|--:|--:|--:|--:|"
    );
    for count in [1, 2, 4, 8] {
        const EACH: u32 = 50;
        let burst = |start: Start| {
            let began = Instant::now();
            thread::scope(|scope| {
                for _ in 0..count {
                    scope.spawn(|| (0..EACH).for_each(|_| reap(start(tiny_program()))));
                }
            });
            began.elapsed() / (EACH * count)
        };
        let rounds: Vec<_> = (0..25)
            .map(|_| [0, 1, 2].map(|way| burst(CORE_WAYS[way].1)))
            .collect();
        let rate = |way: usize| 1e6 / Spread::of(rounds.iter().map(|it| it[way]).collect()).median;
        println!(
            "| {count} | {:.0} | {:.0} | {:.0} |",
            rate(0),
            rate(1),
            rate(2)
        );
    }
}
