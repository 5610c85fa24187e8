//! Random trees, with groups, sessions, threads, orphans, and members that are stopped or ignore `SIGTERM`.

use super::*;
use crate::running::descendants::assert_untouched;

fn end_random_trees(cases: u64) {
    let seed = runner::setting("RAWSPAWN_TEST_SEED", 1);
    let bystanders = [PLAIN, PLAIN.process_group(0), PLAIN.setsid()].map(|attr| Idler::new(&attr));
    for case in seed..seed + cases {
        let mut random = fastrand::Rng::with_seed(case);
        let reach = ["none", "group", "session", "all"][random.usize(..4)];
        println!("RAWSPAWN_TEST_SEED={case}: {reach}");
        let mut command = program(&["random", &case.to_string(), reach]);
        command.setsid(reach == "session").subreaper(reach == "all");
        if reach == "group" {
            command.process_group(0);
        }
        let (mut all_set_up, writer) = io::pipe().unwrap();
        command
            .terminate_child_first(random.u8(..5) == 0)
            .fd(8, writer);
        let mut child = take(&mut command).spawn().unwrap();
        assert_eq!(all_set_up.read(&mut [0]).unwrap(), 0);
        assert!(others().len() > bystanders.len() + 1);

        child
            .terminate(Duration::from_millis(random.u64(..5)))
            .unwrap();
        let left = Vec::from_iter(others().into_iter().map(|(pid, _)| pid));
        assert_eq!(left, bystanders.each_ref().map(Idler::id));
        bystanders.iter().for_each(assert_untouched);
    }
}

#[apply(isolated)]
fn no_member_is_left_and_no_bystander_is_signalled() {
    apart(|| end_random_trees(runner::rounds() / 10 + 10));
}

#[apply(isolated)]
fn the_same_where_the_kernel_has_no_lists_of_children() {
    apart(|| {
        let mut refusals = 0;
        let refuse = |_, path: &str| {
            refusals += u32::from(path.ends_with("/children"));
            path.ends_with("/children").then_some(Errno::NOENT)
        };
        with_opens_judged(refuse, || end_random_trees(runner::rounds() / 50 + 5));
        assert!(refusals > 0);
    });
}
