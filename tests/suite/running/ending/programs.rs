//! `suite --member KIND …`: trees that a shell cannot make.

use rustix::process::{WaitOptions, kill_process, setpgid, setsid, waitpid};

use super::*;

pub fn main(arguments: &[&CStr]) {
    let arguments = Vec::from_iter(arguments.iter().map(|word| word.to_str().unwrap()));
    match arguments[..] {
        ["chain"] => chain(),
        ["forking-thread"] => forking_thread(),
        ["vforks", count] => vforks(count.parse().unwrap()),
        ["nested-init", threads] => nested_init(threads.parse().unwrap()),
        ["relay"] => relay_stops(),
        ["random", seed, reach] => random_root(seed.parse().unwrap(), reach),
        _ => panic!("{arguments:?}"),
    }
}

fn say(name: &str) {
    File::create(name).unwrap();
}

fn idle() -> ! {
    loop {
        rustix::event::pause();
    }
}

/// Each process forks its successor and sleeps on. The pause only sets the pace.
fn chain() -> ! {
    for generation in 0.. {
        if generation == 20 {
            say("ready");
        }
        thread::sleep(Duration::from_millis(10));
        // SAFETY: there is one thread.
        if ok(unsafe { libc::fork() }) != 0 {
            break;
        }
    }
    idle()
}

/// Each process waits in the kernel for its successor, as the parent of a `vfork` does.
fn vforks(count: u32) -> ! {
    ignore(Signal::TERM.into());
    for _ in 0..count {
        // SAFETY: memory is copied, and there is one thread.
        if ok(unsafe {
            libc::syscall(
                libc::SYS_clone,
                libc::CLONE_VFORK | libc::SIGCHLD,
                0,
                0,
                0,
                0,
            )
        } as i64)
            != 0
        {
            idle();
        }
    }
    say("ready");
    idle()
}

/// The second thread is nearly always in the middle of a fork, which much memory makes slow.
fn forking_thread() -> ! {
    std::hint::black_box(vec![1_u8; 32 << 20].leak());
    thread::spawn(|| {
        let mut previous = in_fork(|| idle());
        say("ready");
        loop {
            let next = in_fork(|| idle());
            kill_process(std::mem::replace(&mut previous, next), Signal::KILL).unwrap();
        }
    });
    idle()
}

/// Its child is process 1 of a new pid namespace, and has so many further threads.
fn nested_init(threads: u32) -> ! {
    // SAFETY: this only concerns later children.
    ok(unsafe { libc::unshare(libc::CLONE_NEWPID) });
    in_fork(|| {
        for _ in 0..threads {
            thread::spawn(|| idle());
        }
        say("ready");
        idle()
    });
    idle()
}

/// Stops itself when its child stops, as `nsenter` does. Each of the two makes a file when it gets `SIGTERM`.
fn relay_stops() {
    extern "C" fn note_and_exit<const IS_PARENT: bool>(_: i32) {
        let name = if IS_PARENT { c"parent" } else { c"child" };
        rustix::fs::mkdir(name, Mode::empty()).unwrap();
        // SAFETY: this ends the process.
        unsafe { libc::_exit(0) };
    }
    catch(Signal::TERM.into(), note_and_exit::<true>);
    let child = in_fork(|| {
        catch(Signal::TERM.into(), note_and_exit::<false>);
        say("ready");
        idle()
    });
    while let Ok(Some((_, status))) = waitpid(Some(child), WaitOptions::UNTRACED) {
        if status.stopped() {
            say("saw-a-stop");
            kill_process(getpid(), Signal::STOP).unwrap();
        }
    }
    idle()
}

/// Each member closes descriptor 8 when it is set up. `reach` names the orphans that the ending will find.
fn random_root(seed: u64, reach: &str) -> ! {
    let (mut random, root) = (fastrand::Rng::with_seed(seed), getpid());
    let reach = reach.to_owned();
    let is_in_reach = move || match &*reach {
        "all" => true,
        "session" => rustix::process::getsid(None) == Ok(root),
        "group" => rustix::process::getpgrp() == root,
        _ => false,
    };
    grow(&mut random, 0, Box::leak(Box::new(is_in_reach)))
}

fn grow(
    random: &mut fastrand::Rng,
    depth: u32,
    is_in_reach: &'static (dyn Fn() -> bool + Sync),
) -> ! {
    if depth > 0 {
        match random.u8(..5) {
            0 => drop(setsid().unwrap()),
            1 => setpgid(None, None).unwrap(),
            _ => {}
        }
        if random.u8(..3) == 0 && is_in_reach() {
            // SAFETY: a fork has one thread. The parent's exit makes the new process an orphan.
            unsafe {
                if ok(libc::fork()) != 0 {
                    libc::_exit(0);
                }
            }
        }
    }
    let handler = [libc::SIG_DFL, libc::SIG_IGN][usize::from(random.u8(..4) == 0)];
    set_raw_handler(libc::SIGTERM, handler);
    // The kernel hangs up on a group that loses its parent while a member is stopped.
    ignore(Signal::HUP.into());
    for _ in 0..random.u32(u32::from(depth == 0)..4 - depth) {
        let mut random = random.fork();
        let by_thread = random.bool();
        let mut bear = move || in_fork(|| grow(&mut random, depth + 1, is_in_reach));
        if by_thread {
            let (tell, told) = std::sync::mpsc::channel();
            thread::spawn(move || {
                tell.send(bear()).unwrap();
                idle();
            });
            told.recv().unwrap();
        } else {
            bear();
        }
    }
    close(8);
    if random.u8(..5) == 0 {
        kill_process(getpid(), Signal::STOP).unwrap();
    }
    idle()
}
