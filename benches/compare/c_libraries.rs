//! `posix_spawn` as C programs get it. One process can hold only one libc, so each library is
//! timed against the floor in runs of its own, by `against_floor.c`. The libraries take turns, and
//! the run with the median ratio is shown.

use std::path::{Path, PathBuf};

use rawspawn::process::Command;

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
        "\nThrough C, spawn + wait, one CPU\n\n| | floor | posix_spawn | ratio | p99 |\n|---|--:|--:|--:|--:|"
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
            println!("| {name}: needs {compiler} | | | | |");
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
            let output = Command::new(scratch.join(name))
                .arg(tiny_path())
                .output()
                .unwrap();
            assert!(output.status.success());
            let numbers = std::str::from_utf8(&output.stdout)
                .unwrap()
                .split_whitespace();
            runs.push(Vec::from_iter(numbers.map(|it| it.parse::<f64>().unwrap())));
        }
    }
    for (name, mut runs) in libraries {
        runs.sort_by(|left, right| left[2].total_cmp(&right[2]));
        let [floor, spawn, ratio, p99] = runs[runs.len() / 2][..] else {
            panic!("{runs:?}")
        };
        println!("| {name} | {floor:.1} | {spawn:.1} | {ratio:.3} | {p99:.0} |");
    }
}
