//! Random spawns go through glibc and through each of our fronts, and must come out the same.
//!
//! `RAWSPAWN_TEST_CASES` sets how many, and `RAWSPAWN_TEST_SEED` the first one's seed.

mod c_api;
mod case;

use std::collections::BTreeMap;
use std::path::Path;

use self::c_api::CApi;
use self::case::{Case, Outcome};
use crate::support::runner::setting;
use crate::support::*;
use crate::system_calls;

#[apply(isolated)]
fn every_front_matches_glibc() {
    let (glibc, ours) = (CApi::load(c"libc.so.6"), CApi::load(&c_library()));
    case::make_files();
    let pty = Pty::controlling();
    let terminal = pty.slave.as_raw_fd();
    let groups = [
        Idler::new(&PLAIN.process_group(0)),
        Idler::new(&PLAIN.setsid()),
    ];
    let groups = groups.each_ref().map(Idler::id);

    let (first, count) = (
        setting("RAWSPAWN_TEST_SEED", 0),
        setting("RAWSPAWN_TEST_CASES", 2000),
    );
    let mut tally = BTreeMap::<i32, u64>::new();
    for seed in first..first + count {
        let case = Case::random(seed, groups);
        // The case owns every descriptor of the fork, so the verdict goes through a file.
        let fork = in_fork(|| {
            case.become_the_caller(terminal);
            let verdict = compare(&case, &glibc, &ours);
            let text = verdict.map_or_else(|difference| difference, |errno| errno.to_string());
            fs::write("verdict", text).unwrap();
        });
        assert_eq!(exit_status(fork), 0, "seed {seed}: {case:#?}");
        let verdict = fs::read_to_string("verdict").unwrap();
        let errno = verdict
            .parse()
            .unwrap_or_else(|_| panic!("seed {seed}: {verdict}\n{case:#?}"));
        *tally.entry(errno).or_default() += 1;
    }
    println!("cases by errno: {tally:?}");
    if count >= 1000 {
        assert!(
            tally[&0] > count / 4 && tally.len() > 6,
            "the cases are too alike"
        );
    }
}

#[apply(isolated)]
fn system_calls_of_the_c_library() {
    let ours = CApi::load(&c_library());
    system_calls::assert_calls(&system_calls::C_LIBRARY, || {
        assert_eq!(exit_status(ours.spawn_plain(TRUE)), 0);
    });
}

/// Returns the errno that all agree on, or 0 for a success.
fn compare(case: &Case, glibc: &CApi, ours: &CApi) -> Result<i32, String> {
    // Our open actions always honour O_CLOEXEC. glibc has to be told to close those.
    let mut spelt_out = case.clone();
    spelt_out.actions.extend(
        case.opened_close_on_exec()
            .into_iter()
            .map(FileAction::Close),
    );
    let theirs = case.observe(|argv| glibc.spawn(&spelt_out, argv));
    let allowed = allowed_outcomes(case, theirs.clone(), glibc);
    let check = |front: &str, outcome: Outcome| match allowed.contains(&outcome) {
        true => Ok(()),
        false => Err(format!("{front} gave {outcome:#?}\nglibc gave {theirs:#?}")),
    };
    check("the C library", case.observe(|argv| ours.spawn(case, argv)))?;
    // Only C has add calls, which refuse these.
    if !case.has_impossible_number {
        check("the core", case.observe(|argv| case.spawn(None, argv)))?;
        let mut spawner = Spawner::new().unwrap();
        for _reused in [false, true] {
            check(
                "a Spawner",
                case.observe(|argv| case.spawn(Some(&mut spawner), argv)),
            )?;
        }
    }
    Ok(theirs.err().map_or(0, |it| it.errno))
}

/// glibc's outcome, adjusted by the differences that `docs/c-library.md` lists.
fn allowed_outcomes(case: &Case, theirs: Outcome, glibc: &CApi) -> Vec<Outcome> {
    let scheduling = SpawnFlags::SETSCHEDPARAM | SpawnFlags::SETSCHEDULER;
    match theirs {
        Ok(mut seen) => {
            // Signals 32 and 33 are not left ignored.
            let ignored = seen.signals("ignored") - real_time(32) - real_time(33);
            seen.facts
                .insert("ignored".into(), ignored.bits().to_string());
            vec![Ok(seen)]
        }
        // If both the group and the scheduling are wrong, either may be the error.
        Err(_) if case.has(SpawnFlags::SETPGROUP) && case.flags.intersects(scheduling) => {
            let mut group_alone = case.clone();
            group_alone.flags &= SpawnFlags::SETPGROUP | SpawnFlags::SETSID;
            group_alone.actions.clear();
            group_alone.program = Probe::program();
            let groups_error = group_alone.observe(|argv| glibc.spawn(&group_alone, argv));
            [theirs, groups_error]
                .into_iter()
                .filter(Result::is_err)
                .collect()
        }
        Err(_) => vec![theirs],
    }
}

/// The shared library, newly built unless `RAWSPAWN_TEST_C_LIBRARY` names it.
fn c_library() -> CString {
    if let Some(path) = std::env::var_os("RAWSPAWN_TEST_C_LIBRARY") {
        return c_string(path);
    }
    let capi = Path::new(env!("CARGO_MANIFEST_DIR")).join("capi");
    if !capi.exists() {
        skip("needs capi/, which only the repository has");
    }
    let mut cargo = std::process::Command::new(env!("CARGO"));
    cargo.args(["build", "--quiet", "--release", "--target-dir", "target"]);
    assert!(cargo.current_dir(&capi).status().unwrap().success());
    c_string(capi.join("target/release/librawspawn_c.so"))
}
