//! Each option that protects, under each kind of caller. It is in effect, or the spawn is refused.

use super::*;

use self::Cell::{Invalid, Refused, Works};

type BecomeCaller = fn(&PidNamespace);

#[derive(Clone, Copy, Debug, PartialEq)]
enum Cell {
    Works,
    /// With `InvalidInput` and a reason.
    Invalid,
    Refused(Step, Errno),
}

const CALLERS: [(&str, BecomeCaller); 7] = [
    ("root", |_| {}),
    ("ordinary", |_| drop_root()),
    ("set-id", |_| become_set_id()),
    ("seteuid", |_| call_seteuid()),
    ("ambient", |_| become_user_with_ambient(ID_CHANGES)),
    ("no CAP_KILL", |_| give_up_kill()),
    ("joined", PidNamespace::join),
];

struct Row {
    name: &'static str,
    ask: fn(&mut Command) -> &mut Command,
    /// It gets what the child sees, and what it sees without the option.
    holds: fn(&Seen, &Seen) -> bool,
    cells: [Cell; CALLERS.len()],
}

const THIRD_USER: u32 = 999;

/// For an option that takes privilege, which the caller with ambient capabilities may have.
const fn privileged(step: Step, ambient: Cell) -> [Cell; 7] {
    let refused = Refused(step, Errno::PERM);
    [Works, refused, refused, refused, ambient, Works, Works]
}

const fn only_root(step: Step) -> [Cell; 7] {
    privileged(step, Refused(step, Errno::PERM))
}

fn has_same_ids(seen: &Seen, usual: &Seen) -> bool {
    seen["uids"] == usual["uids"] && seen["gids"] == usual["gids"]
}

fn rows() -> Vec<Row> {
    let row = |name, ask, holds, cells| Row {
        name,
        ask,
        holds,
        cells,
    };
    // Before Linux 6.17, exec under `no_new_privs` would make root's `seteuid` undone.
    let after_seteuid = if resets_mixed_ids() { Invalid } else { Works };
    let flagged = [Works, Works, Works, after_seteuid, Works, Works, Works];
    let joined_with_signal = match has_pidfds() {
        true => Works,
        false => Refused(Step::ParentDeathSignal, pidfd_errno()),
    };
    // musl gives one errno for every thread that it cannot make.
    let without_a_thread = match cfg!(target_env = "musl") {
        true => Refused(Step::Clone, Errno::AGAIN),
        false => Refused(Step::ParentDeathSignal, Errno::INVAL),
    };
    let is_signalled = |seen: &Seen, _: &Seen| seen.number("death_signal") == libc::SIGKILL;
    vec![
        row(
            "uid",
            |it| it.uid(THIRD_USER),
            |seen, _| &seen["uids"] == "999 999 999",
            privileged(Step::Uid, Works),
        ),
        row(
            "gid",
            |it| it.gid(THIRD_USER),
            |seen, _| &seen["gids"] == "999 999 999",
            privileged(Step::Gid, Works),
        ),
        row(
            "groups",
            |it| it.groups(&[7]),
            |seen, _| &seen["groups"] == "[7]",
            privileged(Step::Groups, Works),
        ),
        row(
            "capabilities",
            |it| it.capabilities(CapabilitySet::empty()),
            |seen, usual| seen.capabilities("CapPrm").is_empty() && has_same_ids(seen, usual),
            [Works, Works, after_seteuid, Works, Works, Works, Works],
        ),
        row(
            "no_new_privs",
            |it| it.no_new_privs(true),
            |seen, usual| &seen["no_new_privs"] == "true" && gains_no_root(seen, usual),
            flagged,
        ),
        row(
            "seccomp",
            |it| it.seccomp(&telling_filter()),
            |seen, usual| &seen["filtered"] == "true" && gains_no_root(seen, usual),
            flagged,
        ),
        row(
            "landlock",
            |it| it.landlock(telling_ruleset()),
            |seen, usual| &seen["landlocked"] == "true" && gains_no_root(seen, usual),
            flagged,
        ),
        row(
            "parent_death_signal",
            |it| it.parent_death_signal(Signal::KILL),
            is_signalled,
            [
                Works,
                Works,
                Invalid,
                Invalid,
                Works,
                Invalid,
                joined_with_signal,
            ],
        ),
        row(
            "process_death_signal",
            |it| it.process_death_signal(Signal::KILL),
            is_signalled,
            [
                Works,
                Works,
                Invalid,
                Invalid,
                Works,
                Invalid,
                without_a_thread,
            ],
        ),
        row(
            "a death signal and uid",
            |it| {
                it.parent_death_signal(Signal::KILL)
                    .uid(THIRD_USER)
                    .gid(THIRD_USER)
            },
            is_signalled,
            [
                Works,
                Invalid,
                Invalid,
                Invalid,
                Invalid,
                Invalid,
                joined_with_signal,
            ],
        ),
        row(
            "a network namespace",
            |it| it.namespaces(Namespaces::NET),
            |seen, usual| seen.namespaces_apart_from(usual) == Namespaces::NET,
            only_root(Step::Namespaces),
        ),
        row(
            "a user namespace",
            |it| it.namespaces(Namespaces::USER),
            |seen, usual| seen.namespaces_apart_from(usual) == Namespaces::USER,
            [Works; 7],
        ),
        row(
            "chroot",
            |it| it.chroot("root"),
            |seen, usual| seen["root"] != usual["root"],
            only_root(Step::Chroot),
        ),
        row(
            "rlimit",
            |it| it.rlimit(Resource::Fsize, 1 << 20, 1 << 20),
            |seen, _| &seen["Fsize"] == "(Some(1048576), Some(1048576))",
            [Works; 7],
        ),
        row(
            "close_other_fds",
            |it| it.close_other_fds(true),
            |seen, usual| seen.fds() == [0, 1, 2] && usual.fds().len() > 3,
            [Works; 7],
        ),
        row(
            "setsid",
            |it| it.setsid(true),
            |seen, _| seen["sid"] == seen["pid"],
            [Works; 7],
        ),
    ]
}

fn gains_no_root(seen: &Seen, usual: &Seen) -> bool {
    let is_root = |seen: &Seen| seen["uids"].split(' ').nth(1) == Some("0");
    is_root(usual) || !is_root(seen)
}

fn resets_mixed_ids() -> bool {
    let release = fs::read_to_string(sandbox::proc().join("sys/kernel/osrelease")).unwrap();
    let mut numbers = release
        .split(['.', '-'])
        .map(|part| part.trim().parse::<u32>().unwrap());
    (numbers.next().unwrap(), numbers.next().unwrap()) < (6, 17)
}

fn pidfd_errno() -> Errno {
    rustix::process::pidfd_open(
        rustix::process::getpid(),
        rustix::process::PidfdFlags::empty(),
    )
    .unwrap_err()
}

fn try_probe(ask: fn(&mut Command) -> &mut Command) -> Result<Seen, Cell> {
    let probe = Probe::new();
    let mut command = Asked::default().command(&arguments(&probe));
    match ask(&mut command).spawn_detailed() {
        Ok(mut child) => {
            assert!(child.wait().unwrap().success());
            Ok(probe.seen())
        }
        Err(error) => {
            assert_eq!(probe.peek(), None);
            let refused = |code| Refused(error.step(), Errno::from_raw_os_error(code));
            Err(error.raw_os_error().map_or(Invalid, refused))
        }
    }
}

#[apply(isolated)]
fn each_option_is_in_effect_or_refused_for_each_caller() {
    require_sight_of_pid_namespaces();
    let namespace = PidNamespace::new();
    sandbox::make_root("root");
    install(new_file("inherited"), 40, false);
    for (column, (caller, become_caller)) in CALLERS.into_iter().enumerate() {
        apart(|| {
            become_caller(&namespace);
            let usual = try_probe(|it| it).unwrap();
            for row in rows() {
                let cell = try_probe(row.ask).map(|seen| {
                    assert!(
                        (row.holds)(&seen, &usual),
                        "{} for {caller}: {seen:#?}",
                        row.name
                    );
                });
                assert_eq!(
                    cell.err().unwrap_or(Works),
                    row.cells[column],
                    "{} for {caller}",
                    row.name
                );
            }
        });
    }
}
