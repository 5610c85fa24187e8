//! How the time grows with the caller's memory, its descriptors and the input.

use std::fs::File;
use std::os::fd::{AsRawFd, IntoRawFd};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command as StdCommand;
use std::time::Duration;

use rawspawn::process::Command;
use rawspawn::{FileAction, Mode, SpawnAttr, Spawner};
use rustix::process::{DumpableBehavior, set_dumpable_behavior};

use crate::plot::{self, Panel};
use crate::race::{Side, print, race};
use crate::support::{
    self, CORE_WAYS, Pinned, descriptor_limit, reap, tiny_path, tiny_program, touched_heap,
};
use crate::{LENGTH, core_side, our_side, spawner_side, std_side};

fn std_with_closure() -> Side<'static> {
    let mut command = StdCommand::new(tiny_path());
    let closure = || {
        rustix::process::umask(Mode::RWXO);
        Ok(rustix::process::setsid().map(drop)?)
    };
    // SAFETY: the closure makes only system calls.
    unsafe { command.pre_exec(closure) };
    std_side("std, `pre_exec`", command)
}

/// The cases in which std forks.
pub fn closures() {
    let (_pinned, _heap) = (Pinned::new(), touched_heap(1024));
    print("umask and setsid, 1 GiB, one CPU", || {
        let mut ours = Command::new(tiny_path());
        ours.umask(0o007).setsid(true);
        vec![our_side("rawspawn", ours), std_with_closure()]
    });

    let (directory, name) = tiny_path().rsplit_once('/').unwrap();
    print("A changed `PATH`, 1 GiB, one CPU", || {
        let (mut ours, mut theirs) = (Command::new(name), StdCommand::new(name));
        ours.env("PATH", directory);
        theirs.env("PATH", directory);
        vec![our_side("rawspawn", ours), std_side("std", theirs)]
    });

    if !rustix::process::geteuid().is_root() {
        return println!("\nA change of uid is not measured: that needs root.");
    }
    // The other user may have no way to the build directory.
    let copy = std::env::temp_dir().join(format!("rawspawn-exit-{}", std::process::id()));
    std::fs::copy(tiny_path(), &copy).unwrap();
    set_dumpable_behavior(DumpableBehavior::NotDumpable).unwrap();
    print("A uid, in a non-dumpable caller, 1 GiB, one CPU", || {
        let (mut ours, mut theirs) = (Command::new(&copy), StdCommand::new(&copy));
        ours.uid(1234);
        theirs.uid(1234);
        vec![our_side("rawspawn", ours), std_side("std", theirs)]
    });
    set_dumpable_behavior(DumpableBehavior::Dumpable).unwrap();
    std::fs::remove_file(copy).unwrap();
}

pub fn heap_and_descriptors() {
    let _pinned = Pinned::new();
    let panels = [descriptors(), heap()];
    for panel in &panels {
        println!("\nSpawn + wait against {}, one CPU\n", panel.variable);
        let names = panel.rows[0].1.iter().map(|it| format!(" {} |", it.name));
        println!(
            "| |{}\n|--:|{}",
            String::from_iter(names),
            "--:|".repeat(panel.rows[0].1.len())
        );
        for (size, timings) in &panel.rows {
            println!(
                "| {size} |{}",
                String::from_iter(
                    timings
                        .iter()
                        .map(|it| format!(" {:.0} |", it.total.median))
                )
            );
        }
    }
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join("performance.svg");
    plot::draw(&path, &panels).unwrap();
    println!("\nThe plot is in {}", path.display());
}

fn heap() -> Panel {
    let row = |mebibytes| {
        let _heap = touched_heap(mebibytes);
        let mut sides = Vec::from(CORE_WAYS.map(|way| core_side(way, tiny_program())));
        // A race of its own: a fork of this size would empty the others' caches.
        sides.pop();
        let mut timings = race(LENGTH / 4, sides);
        timings.extend(race(LENGTH / 8, vec![std_with_closure()]));
        (mebibytes, timings)
    };
    Panel {
        variable: "the caller's heap in MiB",
        rows: [0, 128, 512, 2048, 8192].map(row).into(),
    }
}

/// Makes a side whose child gets `high` as its standard output, and none of the other descriptors.
type Closing = fn(Spawner, File) -> Side<'static>;

const CLOSING_WAYS: [(&str, Closing); 4] = [
    ("rawspawn, `Spawner`", |spawner, high| {
        let mut command = Command::new(tiny_path());
        command.env_clear().stdout(high).close_other_fds(true);
        spawner_side("", command, spawner)
    }),
    ("rawspawn, low numbers only", |_, _| {
        let (actions, path) = (
            [
                FileAction::Dup2 { from: 2, to: 1 },
                FileAction::CloseFrom(3),
            ],
            tiny_program(),
        );
        Side::new(
            "",
            move || rawspawn::spawn(path, &actions, &SpawnAttr::new(), &[path], &[]).unwrap(),
            reap,
        )
    }),
    ("glibc, closefrom", |_, high| {
        // SAFETY: the object is initialised first.
        let actions = unsafe {
            let mut actions = std::mem::zeroed();
            libc::posix_spawn_file_actions_init(&mut actions);
            assert_eq!(
                libc::posix_spawn_file_actions_adddup2(&mut actions, high.into_raw_fd(), 1),
                0
            );
            assert_eq!(
                libc::posix_spawn_file_actions_addclosefrom_np(&mut actions, 3),
                0
            );
            actions
        };
        Side::new(
            "",
            move || support::libc_posix_spawn_with(tiny_program(), Some(&actions)),
            reap,
        )
    }),
    ("std, close-on-exec", |_, high| {
        let mut command = StdCommand::new(tiny_path());
        command.env_clear().stdout(high);
        std_side("", command)
    }),
];

fn descriptors() -> Panel {
    let limit = descriptor_limit();
    let counts = [10, 100, 1000, 10_000, 15_000]
        .into_iter()
        .filter(|count| count + 50 < limit);
    let side = |count, (name, make): (&str, Closing)| {
        Side::with_own_table(name, move || {
            let spawner = Spawner::new().unwrap();
            let open = || File::create("/dev/null").unwrap();
            (1..count).for_each(|_| _ = open().into_raw_fd());
            make(spawner, open())
        })
    };
    let sides = counts
        .clone()
        .flat_map(|count| CLOSING_WAYS.map(|way| side(count, way)));
    let mut timings = race(LENGTH * 2, sides.collect()).into_iter();
    Panel {
        variable: "the caller's descriptors",
        rows: counts
            .map(|count| (count, timings.by_ref().take(CLOSING_WAYS.len()).collect()))
            .collect(),
    }
}

/// Spawns with so much of some input.
type Scaled<'a> = &'a dyn Fn(usize) -> rawspawn::Pid;

/// Builds and spawns with ten times the input, which should take at most ten times as long.
pub fn input() {
    let _pinned = Pinned::new();
    descriptor_limit();
    let null = File::open("/dev/null").unwrap();
    let command = |set_up: &dyn Fn(&mut Command)| {
        let mut command = Command::new(tiny_path());
        set_up(command.env_clear());
        command.spawn().unwrap().pid()
    };
    let kinds: [(&str, usize, Scaled<'_>); 4] = [
        ("arguments", 1000, &|count| {
            command(&|it| _ = it.args((0..count).map(|n| n.to_string())))
        }),
        ("variables", 1000, &|count| {
            command(&|it| _ = it.envs((0..count).map(|n| (format!("V{n}"), "x"))))
        }),
        ("actions", 1000, &|count| {
            let (to, path) = (|n| 3 + n as i32 % 50, tiny_program());
            let actions =
                Vec::from_iter((0..count).map(|n| FileAction::Dup2 { from: 0, to: to(n) }));
            rawspawn::spawn(path, &actions, &SpawnAttr::new(), &[path], &[]).unwrap()
        }),
        ("mapped descriptors, in one cycle", 90, &|count| {
            command(&|it| {
                let files = Vec::from_iter((0..count).map(|_| null.try_clone().unwrap()));
                let numbers = Vec::from_iter(files.iter().map(AsRawFd::as_raw_fd));
                for (&number, file) in numbers.iter().cycle().skip(1).zip(files) {
                    it.fd(number, file);
                }
            })
        }),
    ];
    println!(
        "\nBuilding, spawning and waiting, one CPU\n\n| | count | time | ten times as many | ratio |\n|---|--:|--:|--:|--:|"
    );
    for (name, count, start) in kinds {
        let sides = [count, count * 10].map(|count| Side::new("", move || start(count), reap));
        let timings = race(Duration::from_secs(2), sides.into());
        let (few, many) = (timings[0].total.median, timings[1].total.median);
        println!(
            "| {name} | {count} | {few:.0} | {many:.0} | {:.1} |",
            many / few
        );
    }
}
