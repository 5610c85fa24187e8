//! `posix_spawn` as C programs get it. One process can hold only one libc, so each library is
//! timed against the floor in runs of its own, by `against_floor.c`. The libraries take turns.

use std::path::{Path, PathBuf};

use rawspawn::process::Command;

use crate::on_chosen_glibc;
use crate::race::Range;
use crate::support::{Pinned, tiny_path};

pub fn compare() {
    let (root, scratch) = (
        Path::new(env!("CARGO_MANIFEST_DIR")),
        Path::new(env!("CARGO_TARGET_TMPDIR")),
    );
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(["build", "--quiet", "--release", "--target-dir", "target"]);
    if !cargo
        .current_dir(root.join("capi"))
        .status()
        .is_ok_and(|it| it.success())
    {
        return println!("\nThe C libraries are not measured: capi/ did not build.");
    }
    let ours = root.join("capi/target/release/librawspawn_c.a");
    let _pinned = Pinned::new();
    println!(
        "\nThrough C, spawn + wait, one CPU\n\n| | floor | posix_spawn | ratio |\n|---|--:|--:|--:|"
    );
    let build = |(name, compiler, archive): (&'static str, &str, Option<&PathBuf>)| {
        let mut cc = Command::new(compiler);
        cc.arg("-O2")
            .arg(root.join("benches/compare/against_floor.c"))
            .args(archive)
            .arg("-o");
        let is_built = cc
            .arg(scratch.join(name))
            .status()
            .is_ok_and(|it| it.success());
        if !is_built {
            println!("| {name}: needs {compiler} | | | |");
        }
        is_built.then_some((name, Vec::new()))
    };
    let libraries = [
        ("rawspawn", "cc", Some(&ours)),
        ("musl", "musl-gcc", None),
        ("glibc", "cc", None),
    ];
    let mut libraries: Vec<_> = libraries.into_iter().filter_map(build).collect();
    for _ in 0..31 {
        for (name, runs) in &mut libraries {
            let mut command = match *name {
                "musl" => Command::new(scratch.join(name)),
                _ => on_chosen_glibc(&scratch.join(name)),
            };
            let output = command.arg(tiny_path()).output().unwrap();
            assert!(output.status.success());
            let numbers = std::str::from_utf8(&output.stdout)
                .unwrap()
                .split_whitespace();
            runs.push(Vec::from_iter(numbers.map(|it| it.parse::<f64>().unwrap())));
        }
    }
    for (name, runs) in libraries {
        let [floor, spawn, ratio] =
            [0, 1, 2].map(|column| Range::of(runs.iter().map(|run| run[column])));
        println!("| {name} | {floor} | {spawn} | {ratio:#} |");
    }
}
