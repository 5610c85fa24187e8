//! Random trees, with groups, sessions, threads, orphans, and members that are stopped or ignore `SIGTERM`.

use super::*;
use crate::running::descendants::assert_untouched;

type Owner = fn(Command, &mut fastrand::Rng, &mut dyn FnMut(), &dyn Fn() -> bool);

/// Each owner starts the command, awaits the whole tree, and ends that. It can ask whether all have gone.
fn blocked(
    mut command: Command,
    random: &mut fastrand::Rng,
    await_tree: &mut dyn FnMut(),
    _: &dyn Fn() -> bool,
) {
    let mut child = command.spawn().unwrap();
    drop(command);
    await_tree();
    child
        .terminate(Duration::from_millis(random.u64(..5)))
        .unwrap();
}

/// It polls a few times, and then pauses until the tree has gone, with the future kept or dropped.
#[cfg(feature = "tokio")]
fn fickle(
    command: Command,
    random: &mut fastrand::Rng,
    await_tree: &mut dyn FnMut(),
    has_gone: &dyn Fn() -> bool,
) {
    let runtime = crate::asynchronous::one_thread();
    let _context = runtime.enter();
    let (mut command, grace) = (
        rawspawn::tokio::Command::from(command),
        Duration::from_millis(random.u64(..5)),
    );
    command.kill_on_drop(random.bool());
    let mut ending: std::pin::Pin<Box<dyn Future<Output = ()>>> = if random.bool() {
        let mut child = command.spawn().unwrap();
        Box::pin(async move { assert!(!child.terminate(grace).await.unwrap().success()) })
    } else {
        let run = command.run(DEFAULTS.timeout(Duration::ZERO).grace(grace));
        Box::pin(async move { drop(run.await.unwrap()) })
    };
    drop(command);
    await_tree();
    for _ in 0..random.u8(1..20) {
        if super::unpolled::poll_once(ending.as_mut()).is_ready() {
            return;
        }
        // The pause only picks the point at which the owner stops.
        thread::sleep(Duration::from_micros(random.u64(..300)));
    }
    let kept = random.bool().then_some(ending);
    eventually(has_gone);
    if let Some(ending) = kept {
        runtime.block_on(ending);
    }
}

fn end_random_trees(cases: u64, owner: Owner) {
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
        let mut await_tree = || {
            assert_eq!(all_set_up.read(&mut [0]).unwrap(), 0);
            assert!(others().len() > bystanders.len() + 1);
        };
        let left = || Vec::from_iter(others().into_iter().map(|(pid, _)| pid));
        let expected = bystanders.each_ref().map(Idler::id);
        owner(command, &mut random, &mut await_tree, &|| {
            left() == expected
        });
        assert_eq!(left(), expected);
        bystanders.iter().for_each(assert_untouched);
    }
}

#[apply(isolated)]
fn no_member_is_left_and_no_bystander_is_signalled() {
    apart(|| end_random_trees(runner::rounds() / 10 + 10, blocked));
}

#[cfg(feature = "tokio")]
#[apply(isolated)]
fn the_same_if_the_owner_pauses_drops_or_resumes() {
    apart(|| end_random_trees(runner::rounds() / 10 + 10, fickle));
}

#[apply(isolated)]
fn the_same_where_the_kernel_has_no_lists_of_children() {
    apart(|| {
        let mut refusals = 0;
        let refuse = |_, path: &str| {
            refusals += u32::from(path.ends_with("/children"));
            path.ends_with("/children").then_some(Errno::NOENT)
        };
        with_opens_judged(refuse, || {
            end_random_trees(runner::rounds() / 50 + 5, blocked)
        });
        assert!(refusals > 0);
    });
}
