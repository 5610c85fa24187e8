//! Criterion benchmarks, on one CPU. They run one side after another, so for ratios on a noisy
//! machine prefer `compare`, which interleaves them.

mod support;

use std::time::{Duration, Instant};

use criterion::Criterion;
use rawspawn::Spawner;
use rawspawn::process::Command;
use support::{CORE_WAYS, Pinned, reap, tiny_path, tiny_program, touched_heap};

fn main() {
    let _pinned = Pinned::new();
    let mut criterion = Criterion::default()
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_secs(2))
        .configure_from_args();
    spawn_and_wait(&mut criterion, "spawn + wait, static", tiny_program());
    spawn_and_wait(&mut criterion, "spawn + wait, true", c"/bin/true");
    call_only(&mut criterion);
    fronts(&mut criterion);
    let heap = touched_heap(2048);
    spawn_and_wait(
        &mut criterion,
        "spawn + wait, static, 2 GiB",
        tiny_program(),
    );
    drop(heap);
    criterion.final_summary();
}

fn spawn_and_wait(criterion: &mut Criterion, name: &str, program: &std::ffi::CStr) {
    let mut group = criterion.benchmark_group(name);
    for (way, start) in CORE_WAYS {
        group.bench_function(way, |bencher| bencher.iter(|| reap(start(program))));
    }
}

fn call_only(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("call returns, static");
    for (way, start) in CORE_WAYS {
        let once = |_| {
            let began = Instant::now();
            let pid = start(tiny_program());
            let took = began.elapsed();
            reap(pid);
            took
        };
        group.bench_function(way, |bencher| {
            bencher.iter_custom(|count| (0..count).map(once).sum())
        });
    }
}

fn fronts(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("Command, static");
    let (mut ours, mut spawner) = (Command::new(tiny_path()), Spawner::new().unwrap());
    let mut theirs = std::process::Command::new(tiny_path());
    group.bench_function("std", |it| it.iter(|| theirs.status().unwrap()));
    group.bench_function("spawn", |it| it.iter(|| reap(ours.spawn().unwrap().pid())));
    group.bench_function("spawn_with", |it| {
        it.iter(|| reap(ours.spawn_with(&mut spawner).unwrap().pid()))
    });
    group.bench_function("start", |it| {
        it.iter(|| reap(ours.start().unwrap().finish().unwrap().pid()))
    });
}
