//! Waiting with few descriptors, with no room for a thread, and under a filter that came later.

use super::*;

fn limit_descriptors_truly(limit: u64) {
    require_real_kernel("a true limit on descriptors");
    limit_descriptors(limit);
}

#[apply(on_every_front)]
async fn more_children_than_descriptors_are_awaited_at_once(front: Front) {
    limit_descriptors_truly(64);
    let (mut command, hold) = held("exit 3");
    wait_for_all(front.spawn_many(100, &mut command).await, hold, 3).await;
    assert_no_children();
}

/// Makes `count` futures before it polls any. Returns their results, and how many descriptors they
/// had at most while their children ran.
async fn all_at_once<T: Send + 'static>(
    count: usize,
    hold: io::PipeWriter,
    mut start: impl FnMut() -> Started<io::Result<T>>,
) -> (Vec<T>, usize) {
    // Listing them would take one.
    let in_use = || (0..1024).filter(|&fd| is_open(fd)).count();
    let before = in_use();
    let futures = Vec::from_iter((0..count).map(|_| start()));
    let unpolled = in_use();
    let (mut tasks, mut results) = (Vec::new(), Vec::new());
    for future in futures {
        tasks.push(asleep(Box::pin(async { future.await.unwrap() })).await);
    }
    let most = in_use().max(unpolled) - before;
    drop(hold);
    for task in tasks {
        results.push(task.await.unwrap());
    }
    (results, most)
}

#[apply(on_async_fronts)]
async fn more_statuses_than_descriptors_are_awaited_at_once(front: Front) {
    limit_descriptors_truly(64);
    let (mut command, hold) = held("exit 3");
    let (statuses, _) = all_at_once(100, hold, || front.status(&mut command)).await;
    assert!(statuses.iter().all(|it| it.code() == Some(3)));
}

/// Returns how many descriptors they had at most.
async fn three_hundred_outputs(front: Front, adjust: fn(&mut Command) -> &mut Command) -> usize {
    limit_descriptors_truly(1024);
    let (mut command, hold) = held("echo out; echo error >&2; exit 3");
    adjust(&mut command);
    let (outputs, descriptors) = all_at_once(300, hold, || front.output(&mut command)).await;
    for output in outputs {
        assert_eq!(output.status.code(), Some(3));
        assert_eq!([output.stdout, output.stderr], [&b"out\n"[..], b"error\n"]);
    }
    descriptors
}

#[apply(on_async_fronts)]
async fn an_output_takes_three_descriptors(front: Front) {
    assert!(three_hundred_outputs(front, |it| it).await <= 3 * 300);
}

#[apply(isolated)]
fn an_output_takes_three_descriptors_where_children_are_born_with_pidfds() {
    catch(Signal::CHILD.into(), do_nothing);
    assert!(block_on(three_hundred_outputs(Front::Tokio, |it| it)) <= 3 * 300);
}

#[apply(isolated)]
fn an_output_takes_three_descriptors_with_a_closure() {
    assert!(block_on(three_hundred_outputs(Front::Tokio, with_closure)) <= 3 * 300);
}

#[apply(isolated)]
fn an_output_takes_three_descriptors_with_a_closure_and_a_sigchld_handler() {
    catch(Signal::CHILD.into(), do_nothing);
    assert!(block_on(three_hundred_outputs(Front::Tokio, with_closure)) <= 3 * 300);
}

#[apply(on_every_front)]
fn a_wait_does_without_whatever_is_taken_away_after_the_spawn(front: Front) {
    require_real_kernel("seccomp");
    let polls = [libc::SYS_ppoll, sandbox::SYS_PPOLL_TIME64];
    let refuse = |calls: &[_]| sandbox::refuse(calls, Errno::PERM);
    let losses: [(&str, &dyn Fn()); 6] = [
        ("descriptors", &|| std::mem::forget(fill_table())),
        ("threads", &|| refuse(&[libc::SYS_clone, libc::SYS_clone3])),
        ("pidfds", &|| refuse(&sandbox::PIDFD_CALLS)),
        ("waitid", &|| refuse(&[libc::SYS_waitid])),
        ("poll", &|| refuse(&polls)),
        ("epoll", &|| refuse(&[libc::SYS_epoll_ctl])),
    ];
    for losses in losses.chunks(1).chain([&losses[..]]) {
        let lose_and_wait = async {
            let (mut command, hold) = held("exit 3");
            let mut children = front.spawn_many(2, &mut command).await;
            children.extend(front.spawn_many(2, command.create_pidfd(true)).await);
            let mut last = front.spawn(&mut command).await;
            losses.iter().for_each(|(_, lose)| lose());
            wait_for_all(children, hold, 3).await;
            assert_eq!(last.wait().await.code(), Some(3));
            assert_no_children();
        };
        let names = Vec::from_iter(losses.iter().map(|it| it.0));
        let caller = in_fork(|| block_on(lose_and_wait));
        assert_eq!(exit_status(caller), 0, "without {names:?}");
    }
}

#[apply(on_every_front)]
async fn children_that_were_waited_for_keep_no_descriptor(front: Front) {
    let before = open_descriptors();
    let (mut command, hold) = held("exit 3");
    let mut children = front.spawn_many(40, &mut command).await;
    // Their groups end with them.
    children.extend(front.spawn_many(30, command.process_group(0)).await);
    // These have a pidfd from the start.
    catch(Signal::CHILD.into(), do_nothing);
    children.extend(front.spawn_many(30, &mut command).await);
    drop(command);
    let _kept = wait_for_all(children, hold, 3).await;
    assert_eq!(open_descriptors(), before);
}

#[apply(on_every_front)]
async fn a_pidfd_that_was_asked_for_outlasts_the_wait(front: Front) {
    if !can_open_pidfds() {
        leave_to_other_platforms("pidfds");
    }
    let (mut command, hold) = held("exit 3");
    let asked_later = front.spawn(&mut command).await;
    asked_later.pidfd().unwrap();
    let asked_first = front.spawn(command.create_pidfd(true)).await;
    for child in wait_for_all(vec![asked_later, asked_first], hold, 3).await {
        assert!(is_readable(child.pidfd().unwrap(), Duration::ZERO));
    }
}

/// Drops children while the limit leaves room for the threads that there are, and for one child.
async fn drop_at_the_process_limit(front: Front) {
    let threads = later_threads(getpid());
    let (mut command, _hold) = held("");
    command.kill_on_drop(true);
    set_limit(Resource::Nproc, 100);
    let children = Front::Tokio.spawn_many(5, &mut command).await;
    let futures = Vec::from_iter((0..5).map(|_| front.status(&mut command)));
    set_limit(Resource::Nproc, 2 + threads.len() as u64);
    let refusal = sh("").spawn().unwrap_err();
    assert_eq!(refusal.raw_os_error(), Some(libc::EAGAIN));

    drop((children, futures));
    assert_eq!(later_threads(getpid()), threads);
    let status = front.status(&mut sh("exit 3")).await;
    assert_eq!(status.unwrap().code(), Some(3));
    assert_no_children();
}

/// The limit counts a user's processes, so no other test may have the same one.
fn become_a_user_apart() {
    require_root();
    // SAFETY: no memory is passed.
    ok(unsafe { libc::setuid(20_000 + std::process::id() % 40_000) });
}

#[apply(on_async_fronts)]
async fn with_no_room_for_a_thread_the_next_spawn_reaps_dropped_children(front: Front) {
    become_a_user_apart();
    drop_at_the_process_limit(front).await;
}

#[apply(on_async_fronts)]
async fn a_spawn_at_the_process_limit_does_not_overtake_the_thread(front: Front) {
    become_a_user_apart();
    background::make_the_thread_reap(front).await;
    drop_at_the_process_limit(front).await;
}
