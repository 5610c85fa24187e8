//! Who else is ended with the child, and who is not.

use std::cell::Cell;
use std::io::{BufRead, BufReader};
use std::os::unix::net::UnixStream;

use rustix::process::{WaitId, WaitIdOptions, waitid};

use super::*;

/// Ends a command once it is ready, with a timeout on each front and by cancelling. Then calls `check`.
fn end_in_each_way(command: impl Fn() -> Command, mut check: impl FnMut()) {
    let options = DEFAULTS.grace(MOMENT);
    on_each_front(|front| {
        front.time_out(&command, options);
        check();
    });
    #[cfg(feature = "tokio")]
    {
        println!("cancelled");
        cancelling::cancel_when_ready(command(), false, options);
        await_reaping();
        check();
    }
}

/// It has not ended, and has never been stopped either.
#[track_caller]
pub fn assert_untouched(stranger: &Idler) {
    let changes = WaitIdOptions::EXITED | WaitIdOptions::STOPPED | WaitIdOptions::CONTINUED;
    let options = changes | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT;
    assert!(
        waitid(WaitId::Pid(stranger.pid), options)
            .unwrap()
            .is_none()
    );
}

#[apply(isolated)]
fn descendants_end_in_whatever_session_they_are() {
    require_proc();
    let names = ["plain", "session", "deep", "stubborn"];
    let script = format!(
        "{} & {} & ({} & wait) & ({}) & {}; wait",
        idler("", "plain"),
        idler("setsid", "session"),
        idler("setsid", "deep"),
        // It outlives its parent, and is an orphan by the time of `SIGKILL`.
        idler("trap '' TERM; setsid", "stubborn"),
        ready_after(&names),
    );
    end_in_each_way(|| sh(&script), || names.into_iter().for_each(assert_ends));
}

#[apply(isolated)]
fn descendants_get_sigterm_and_the_grace() {
    require_proc();
    let tidy = "trap 'head -c 200000 /dev/zero; exit' TERM; : > ready";
    // The runner cannot reach that session, so the loop has to end with this process.
    let tidy = format!(
        "{tidy}; while [ -d /proc/{} ]; do :; done",
        std::process::id()
    );
    on_each_front(|front| {
        let command = || take(sh("setsid sh -c \"$0\" & wait").arg(&tidy));
        let done = front.time_out(command, DEFAULTS.grace(AGES));
        assert_eq!(done.stdout.len(), 200_000);
    });
}

/// A script that leaves an orphan in its group, and one outside it.
fn with_orphans() -> Command {
    sh(&format!(
        "({} &); ({} &); {}; {IDLE}",
        idler("trap '' TERM;", "member"),
        idler("setsid", "outsider"),
        ready_after(&["member", "outsider"]),
    ))
}

fn the_group_ends() {
    let check = || {
        assert_ends("member");
        assert_idles("outsider");
    };
    end_in_each_way(|| take(with_orphans().process_group(0)), check);
}

#[apply(isolated)]
fn a_group_that_the_child_leads_ends_with_its_orphans() {
    the_group_ends();
}

#[apply(isolated)]
fn the_group_ends_without_proc_too() {
    sandbox::hide_proc();
    the_group_ends();
}

#[apply(isolated)]
fn orphans_in_the_callers_group_are_left_alone() {
    end_in_each_way(with_orphans, || assert_idles("member"));
}

#[apply(isolated)]
fn the_caller_and_its_other_children_get_no_signal() {
    open_lifeline();
    extern "C" fn fail(_: i32) {
        std::process::abort();
    }
    catch(set_of(&[Signal::TERM, Signal::CONT]), fail);
    let (sibling, leader) = (Idler::new(&PLAIN), Idler::new(&PLAIN.process_group(0)));
    let script = format!("{} & {}; wait", idler("", "a"), ready_after(&["a"]));
    for front in FRONTS {
        let options = DEFAULTS.grace(MOMENT);
        front.time_out(|| sh(&script), options);
        // This group is one that the child is in, but does not lead.
        front.time_out(|| take(sh(&script).process_group(leader.id())), options);
        assert_untouched(&sibling);
        assert_untouched(&leader);
    }
}

#[apply(isolated)]
fn nothing_escapes_a_child_that_forks_in_a_loop() {
    require_proc();
    // Each new process replaces the one before, so there are never many.
    let forker = format!(
        "{IDLE} & while :; do old=$!; {IDLE} & kill -KILL $old; wait $old; : > ready; done"
    );
    for prelude in ["", "trap '' TERM;"] {
        let script = format!("{prelude} ({forker}) & ({forker}) & {forker}");
        // They all hold the pipe, so it ends once the last has.
        let held = Cell::new(None);
        let command = || {
            let (reader, writer) = io::pipe().unwrap();
            held.set(Some(reader));
            take(sh(&script).fd(8, writer))
        };
        end_in_each_way(command, || {
            let reader = held.take().unwrap();
            eventually(|| is_readable(&reader, Duration::ZERO));
        });
    }
}

/// Gives the id that comes over `line` to a new process, if the child is still in its grace by then.
fn recycle_during_the_grace(mut line: &UnixStream) -> Option<Idler> {
    let mut lines = BufReader::new(line).lines();
    let pid = lines.next()?.ok()?.parse().unwrap();
    // Start times are in hundredths of a second, and no real system runs through its ids in one.
    let now = || {
        fs::read_to_string("/proc/uptime")
            .unwrap()
            .split(' ')
            .next()
            .map(String::from)
    };
    let ended = now();
    eventually(|| now() != ended);
    recycle(pid);
    let stranger = Idler::new(&PLAIN);
    line.write_all(b"\n").ok()?;
    lines.next()?.ok()?;
    (stranger.id() as u32 == pid).then_some(stranger)
}

#[apply(isolated)]
fn the_recycled_id_of_a_descendant_gets_no_signal() {
    ignore(Signal::PIPE.into());
    // The descendant ends of `SIGTERM` and is reaped, long before `SIGKILL` is due.
    let script =
        format!("{IDLE} & trap '' TERM; wait $!; echo $! >&8; read _ <&8; echo alive >&8; {IDLE}");
    with_own_processes(|| {
        open_lifeline();
        for front in FRONTS {
            let stranger = with_enough_time(|time| {
                let (ours, theirs) = UnixStream::pair().unwrap();
                let recycler = thread::spawn(move || recycle_during_the_grace(&ours));
                let options = DEFAULTS.timeout(time).grace(2 * time);
                assert!(front.run(sh(&script).fd(8, theirs), options).timed_out);
                recycler.join().unwrap()
            });
            assert_untouched(&stranger);
        }
    });
}
