//! Prints the comparison of `docs/performance.md`.

mod race;
#[path = "../support/mod.rs"]
mod support;

use std::time::Duration;

use race::{Side, print, race};
use support::{CORE_WAYS, Pinned, reap, tiny_program};

fn main() {
    let _pinned = Pinned::new();
    let side = |(name, start): (&str, support::Start)| {
        Side::new(name, move || start(tiny_program()), reap)
    };
    let mut v: Vec<_> = CORE_WAYS.map(side).into();
    v.pop();
    let mut sp = rawspawn::Spawner::new().unwrap();
    let p = tiny_program();
    v.push(Side::new(
        "spawner",
        move || sp.spawn(p, &[], &Default::default(), &[p], &[]).unwrap(),
        reap,
    ));
    let mut sp = rawspawn::Spawner::new().unwrap();
    v.push(Side::new(
        "spawner pidfd",
        move || {
            sp.spawn_pidfd(
                rawspawn::Program::Path(p),
                &[],
                &Default::default(),
                &[p],
                &[],
            )
            .unwrap()
        },
        |x| reap(x.0),
    ));
    v.push(Side::new(
        "std",
        move || {
            std::process::Command::new(p.to_str().unwrap())
                .env_clear()
                .spawn()
                .unwrap()
        },
        |mut x| drop(x.wait()),
    ));
    print("One CPU", &race(Duration::from_secs(4), v));
}
