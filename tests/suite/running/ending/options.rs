//! `terminate`, `detach`, and the options that say how a tree ends.

use super::*;

/// Shell code that appends `name` and the signal to the file `log` when it gets one, and then exits.
fn logger(name: &str) -> String {
    let trap = |signal| format!("trap 'echo {name} {signal} >> log; exit 7' {signal}; ");
    format!("{}{}echo $$ > {name}", trap("TERM"), trap("USR1"))
}

fn parent_and_worker() -> Command {
    let worker = format!("{}; {SPIN}", logger("worker"));
    let parent = format!(
        "sh -c \"$0\" & {}; {}; {SPIN}",
        logger("parent"),
        ready_after(&["worker"])
    );
    take(sh(&parent).arg(worker))
}

fn sorted_log() -> Vec<String> {
    let mut lines = Vec::from_iter(fs::read_to_string("log").unwrap().lines().map(String::from));
    lines.sort();
    lines
}

#[apply(isolated)]
fn terminate_asks_all_and_returns_when_they_have_gone() {
    apart(|| {
        for holder in HOLDERS {
            let status = holder.terminate(&mut parent_and_worker(), AGES).unwrap();
            assert_eq!(status.code(), Some(7));
            assert_eq!(sorted_log(), ["parent TERM", "worker TERM"]);
            assert_alone();
            assert_no_children();
        }
    });
}

#[apply(isolated)]
fn terminate_kills_after_the_grace() {
    apart(|| {
        let script = format!(
            "trap '' TERM; {} & {}; wait",
            idler("setsid", "a"),
            ready_after(&["a"])
        );
        for holder in HOLDERS {
            let status = holder.terminate(&mut sh(&script), MOMENT).unwrap();
            assert_eq!(status.signal(), Some(libc::SIGKILL));
            assert_alone();
        }
    });
}

#[apply(isolated)]
fn terminate_gives_the_status_of_a_child_that_has_exited_and_ends_its_group() {
    apart(|| {
        let script = format!("{} & {}; exit 3", idler("", "a"), ready_after(&["a"]));
        let mut child = sh(&script).process_group(0).spawn().unwrap();
        await_end(child.pid());
        for _ in 0..2 {
            assert_eq!(child.terminate(AGES).unwrap().code(), Some(3));
            assert_alone();
        }
    });
}

#[apply(isolated)]
fn the_first_signal_can_be_chosen() {
    apart(|| {
        let command = || take(parent_and_worker().terminate_signal(Signal::USR1));
        for holder in HOLDERS {
            holder.terminate(&mut command(), AGES).unwrap();
            assert_eq!(sorted_log(), ["parent USR1", "worker USR1"]);
        }
        for front in FRONTS {
            front.time_out(command, DEFAULTS.grace(AGES));
            assert_eq!(sorted_log(), ["parent USR1", "worker USR1"]);
        }
    });
}

#[apply(isolated)]
fn the_child_alone_can_be_asked_and_the_rest_end_when_it_has_exited() {
    apart(|| {
        let command = || take(parent_and_worker().terminate_child_first(true));
        for holder in HOLDERS {
            assert_eq!(
                holder.terminate(&mut command(), AGES).unwrap().code(),
                Some(7)
            );
            assert_eq!(sorted_log(), ["parent TERM"]);
            assert_alone();
        }
        for front in FRONTS {
            front.time_out(|| take(command().process_group(0)), DEFAULTS.grace(AGES));
            assert_eq!(sorted_log(), ["parent TERM"]);
            assert_alone();
        }
    });
}

#[apply(isolated)]
fn the_workers_of_a_child_that_is_asked_first_can_serve_it() {
    apart(|| {
        let worker = format!("{}; {SPIN}", logger("worker"));
        let parent = format!(
            "sh -c \"$0\" & trap 'kill -USR1 $!; wait; exit' TERM; {}; {SPIN}",
            ready_after(&["worker"])
        );
        let mut command = sh(&parent);
        command.arg(worker).terminate_child_first(true);
        Holder::Blocking.terminate(&mut command, AGES).unwrap();
        assert_eq!(sorted_log(), ["worker USR1"]);
    });
}

#[apply(isolated)]
fn leftovers_are_ended_before_the_run_returns() {
    apart(|| {
        let worker = format!("{}; {SPIN}", logger("worker"));
        let script = format!(
            "sh -c \"$0\" & {}; echo done; exit 3",
            ready_after(&["worker"])
        );
        let options = DEFAULTS.end_leftovers(true).linger(AGES).grace(AGES);
        let ways: [fn(&mut Command) -> &mut Command; 3] = [
            |command| command.process_group(0),
            |command| command.setsid(true).terminate_child_first(true),
            |command| command.namespaces(Namespaces::PID),
        ];
        for (front, (index, way)) in FRONTS
            .iter()
            .flat_map(|front| ways.iter().enumerate().map(move |way| (front, way)))
        {
            enter_new_directory();
            let done = front.run(way(sh(&script).arg(&worker)), options);
            assert_eq!(
                (done.status.code(), done.timed_out, text(&done.stdout)),
                (Some(3), false, "done\n")
            );
            assert_alone();
            // A pid namespace is ended by the kernel, with `SIGKILL`.
            assert_eq!(fs::exists("log").unwrap(), index < 2);
        }
    });
}

#[apply(isolated)]
fn leftovers_that_could_not_be_found_are_refused() {
    on_each_front(|front| {
        let error = front
            .try_run(&mut sh(": > ran"), DEFAULTS.end_leftovers(true))
            .unwrap_err();
        assert_eq!(error.kind(), io::ErrorKind::InvalidInput);
        assert_has(&error.to_string(), &["end_leftovers", "process_group(0)"]);
    });
    assert!(!fs::exists("ran").unwrap());
}

#[apply(isolated)]
fn a_detached_child_runs_on_and_leaves_no_zombie() {
    let (reader, hold) = io::pipe().unwrap();
    let mut command = sh("read _; echo >> ended");
    command.stdin(reader).spawn().unwrap().detach();
    #[cfg(feature = "tokio")]
    rawspawn::tokio::Command::from(command)
        .kill_on_drop(true)
        .spawn()
        .unwrap()
        .detach();
    drop(hold);
    await_reaping();
    assert_eq!(
        fs::read("ended").unwrap().len(),
        1 + usize::from(cfg!(feature = "tokio"))
    );
}

#[cfg(feature = "tokio")]
#[apply(isolated)]
fn a_cancelled_terminate_goes_on() {
    use std::task::{Context, Waker};
    apart(|| {
        let script = format!(
            "trap '' TERM; {} & {}; wait",
            idler("setsid", "a"),
            ready_after(&["a"])
        );
        let runtime = crate::asynchronous::one_thread();
        let _context = runtime.enter();
        let cancel = |grace| {
            enter_new_directory();
            let mut child = rawspawn::tokio::Command::from(sh(&script)).spawn().unwrap();
            eventually(is_ready);
            let context = &mut Context::from_waker(Waker::noop());
            assert!(
                std::pin::pin!(child.terminate(grace))
                    .poll(context)
                    .is_pending()
            );
            child
        };

        let mut child = cancel(MOMENT);
        eventually(|| others().is_empty());
        assert_eq!(
            runtime.block_on(child.wait()).unwrap().signal(),
            Some(libc::SIGKILL)
        );

        drop(cancel(MOMENT));
        await_reaping();
        assert_alone();

        runtime.block_on(cancel(AGES).kill()).unwrap();
        assert_alone();
        runtime.block_on(cancel(AGES).terminate(MOMENT)).unwrap();
        assert_alone();
    });
}
