//! What a wait gives, and what is left within reach after it.

use super::*;

/// Each poll has a new future, as in a `select!` in a loop, and `let_go` disposes of it.
async fn wait_with_ever_new_futures(
    front: Front,
    let_go: fn(Pin<Box<dyn Future<Output = ()> + '_>>),
) {
    let (mut command, hold) = held("exit 3");
    let (mut child, mut hold) = (front.spawn(&mut command).await, Some(hold));
    let polls = poll_fn(|context| {
        let mut wait = Box::pin(async { assert_eq!(child.wait().await.code(), Some(3)) });
        let polled = wait.as_mut().poll(context);
        let_go(wait);
        // The child outlives the first future, so only a wake-up brings another poll.
        assert!(hold.take().is_none() || polled.is_pending());
        polled
    });
    polls.await;
    assert_no_children();
}

#[apply(on_async_fronts)]
async fn a_wait_that_is_dropped_still_wakes_its_task(front: Front) {
    wait_with_ever_new_futures(front, |wait| drop(wait)).await;
}

#[apply(on_async_fronts)]
async fn a_wait_that_is_forgotten_does_not_spoil_the_next(front: Front) {
    wait_with_ever_new_futures(front, |wait| std::mem::forget(wait)).await;
}

#[apply(on_async_fronts)]
async fn a_wait_wakes_the_task_that_took_it_over(front: Front) {
    let (mut command, hold) = held("exit 3");
    let mut child = front.spawn(&mut command).await;
    let mut elsewhere = std::task::Context::from_waker(std::task::Waker::noop());
    assert!(
        Box::pin(child.wait())
            .as_mut()
            .poll(&mut elsewhere)
            .is_pending()
    );
    wait_for_all(vec![child], hold, 3).await;
}

#[apply(on_every_front)]
async fn status_discards_piped_output(front: Front) {
    install(new_file("inherited"), 1, false);
    // A closed pipe would end `seq` with a signal.
    let mut command = sh("seq 100000 && seq 100000 >&2 && exit 3");
    command.stdout(Stdio::piped()).stderr(Stdio::piped());
    assert_eq!(front.status(&mut command).await.unwrap().code(), Some(3));
    assert_eq!(fs::read("inherited").unwrap(), b"");
}

/// Ends a group's leader with `SIGTERM` and waits for it. A member lives on until the writer is
/// dropped, and the reader ends when the member does.
async fn leader_of_a_stubborn_member(front: Front) -> (AnyChild, io::PipeWriter, io::PipeReader) {
    let ((input, hold), (mut said, output)) = (io::pipe().unwrap(), io::pipe().unwrap());
    let mut command = sh("exec 3<&0; (trap '' TERM; echo ready; read line <&3) & read line");
    command.stdin(input).stdout(output).process_group(0);
    let mut leader = front.spawn(&mut command).await;
    assert_eq!(read_line(&mut said), "ready");
    leader.signal_group(Signal::TERM).unwrap();
    assert_eq!(leader.wait().await.signal(), Some(libc::SIGTERM));
    (leader, hold, said)
}

#[apply(on_every_front)]
async fn a_group_can_be_killed_after_its_leader_was_waited_for(front: Front) {
    let (leader, _hold, said) = leader_of_a_stubborn_member(front).await;
    assert!(!is_readable(&said, Duration::ZERO), "the member is gone");
    match leader.signal_group(Signal::KILL) {
        Err(error) if !has_pidfds_of([6, 9]) => {
            assert_eq!(error.raw_os_error(), Some(libc::ESRCH));
            leave_to_other_platforms("the pidfds of Linux 6.9");
        }
        sent => sent.unwrap(),
    }
    assert_eq!(read_line(said), "");
}

#[apply(on_every_front)]
fn a_later_group_with_the_leaders_id_is_not_signalled(front: Front) {
    in_pid_namespace(|| {
        let (leader, hold, _said) = block_on(leader_of_a_stubborn_member(front));
        // The member is our child by now, and the id is free once it is reaped.
        drop(hold);
        waitid(WaitId::All, WaitIdOptions::EXITED).unwrap();
        recycle(leader.pid().as_raw_pid() as u32);
        let mut stranger = cat().process_group(0).spawn().unwrap();
        assert_eq!(stranger.pid(), leader.pid());
        let error = leader.signal_group(Signal::KILL).unwrap_err();
        assert_eq!(error.raw_os_error(), Some(libc::ESRCH));
        assert!(stranger.wait().unwrap().success());
    });
}

async fn gives_all_though_sigchld_is_ignored(front: Front) {
    ignore(Signal::CHILD.into());
    let mut command = sh("echo hi; exit 42");
    let output = match front.output(&mut command).await {
        Err(error) if !has_pidfds_of([6, 15]) => {
            assert_eq!(error.raw_os_error(), Some(libc::ECHILD));
            leave_to_other_platforms("the pidfds of Linux 6.15");
        }
        output => output.unwrap(),
    };
    assert_eq!(output.stdout, b"hi\n");
    assert_eq!(output.status.code(), Some(42));
    assert_eq!(front.status(&mut command).await.unwrap().code(), Some(42));
}

#[apply(on_async_fronts)]
async fn ignoring_sigchld_loses_nothing_of_a_closure_that_ends_before_the_first_poll(front: Front) {
    if !has_pidfds_of([6, 15]) {
        leave_to_other_platforms("the pidfds of Linux 6.15");
    }
    ignore(Signal::CHILD.into());
    let _others = Vec::from_iter((0..100).map(|_| File::open("/").unwrap()));
    let (mut command, hold) = held("echo hi; exit 42");
    let output = front.output(with_closure(&mut command));
    drop(hold);
    await_no_children();
    let output = output.await.unwrap();
    assert_eq!(output.stdout, b"hi\n");
    assert_eq!(output.status.code(), Some(42));
}

#[apply(on_every_front)]
async fn ignoring_sigchld_loses_neither_output_nor_status(front: Front) {
    gives_all_though_sigchld_is_ignored(front).await;
    let (mut command, hold) = held("exit 3");
    wait_for_all(front.spawn_many(2, &mut command).await, hold, 3).await;
}

#[apply(on_every_front)]
async fn ignoring_sigchld_loses_nothing_in_a_crowded_table(front: Front) {
    require_real_kernel("a true limit on descriptors");
    let mut crowd = fill_table();
    crowd.truncate(crowd.len() - 16);
    gives_all_though_sigchld_is_ignored(front).await;
}
