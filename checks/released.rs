//! What the released library promised and its tests do not use. `checks/released` compiles this
//! against today's library, with each set of features. Nothing here runs.

#![no_std]
#![allow(dead_code)]

#[cfg(feature = "std")]
extern crate std;

use core::fmt::Debug;
use core::hash::Hash;
use core::ops::{BitAnd, BitOr, Sub};
use core::panic::{RefUnwindSafe, UnwindSafe};

use rawspawn::{
    BorrowedFd, Error, FileAction, Program, SchedPolicy, Signal, SignalSet, SpawnAttr, SpawnFlags,
    Spawner, Step,
};

/// Every public type had the four traits that are added here.
macro_rules! implement {
    ($($($type:ty),+: [$($bounds:tt)*];)*) => {$(
        const _: () = {
            const fn check<T: Send + Sync + Unpin + Debug + $($bounds)*>() {}
            $(check::<$type>();)+
        };
    )*};
}

macro_rules! covariant {
    ($($name:ident),*) => {$(
        const _: () = {
            fn shorten<'a>(long: $name<'static>) -> $name<'a> {
                long
            }
        };
    )*};
}

trait Unwind: UnwindSafe + RefUnwindSafe {}
impl<T: UnwindSafe + RefUnwindSafe> Unwind for T {}

implement! {
    SpawnFlags, SignalSet: [Unwind + Copy + Eq + Hash + Default + BitOr + BitAnd + Sub];
    SignalSet: [From<Signal> + FromIterator<Signal>];
    SchedPolicy, Step: [Unwind + Copy + Eq + Hash];
    SpawnAttr<'_>: [Unwind + Copy + Default];
    FileAction<'_>, Program<'_>: [Unwind + Copy + Eq];
    Error: [Unwind + Copy + Eq + core::error::Error];
    Spawner: [Unwind];
}

covariant!(SpawnAttr, FileAction, Program);

const _: () = {
    assert!(size_of::<SpawnFlags>() == size_of::<u16>());
    assert!(SpawnFlags::RESETIDS.bits() == 0x01);
    assert!(SpawnFlags::SETPGROUP.bits() == 0x02);
    assert!(SpawnFlags::SETSIGDEF.bits() == 0x04);
    assert!(SpawnFlags::SETSIGMASK.bits() == 0x08);
    assert!(SpawnFlags::SETSCHEDPARAM.bits() == 0x10);
    assert!(SpawnFlags::SETSCHEDULER.bits() == 0x20);
    assert!(SpawnFlags::SETSID.bits() == 0x80);
    assert!(SpawnFlags::SETCGROUP.bits() == 0x100);

    assert!(size_of::<SchedPolicy>() == size_of::<u32>());
    assert!(SchedPolicy::Other as u32 == 0);
    assert!(SchedPolicy::Fifo as u32 == 1);
    assert!(SchedPolicy::RoundRobin as u32 == 2);
    assert!(SchedPolicy::Batch as u32 == 3);
    assert!(SchedPolicy::Idle as u32 == 5);
};

const fn attributes_are_const(cgroup: BorrowedFd<'_>) -> SpawnAttr<'_> {
    SpawnAttr::new()
        .reset_ids()
        .process_group(0)
        .default_signals(SignalSet::full())
        .signal_mask(SignalSet::empty())
        .sched_priority(0)
        .scheduler(SchedPolicy::Other, 0)
        .setsid()
        .cgroup(cgroup)
}

const fn signal_sets_are_const(signal: Signal) -> (u64, bool, Option<SignalSet>) {
    let set = SignalSet::from_bits(0).with(signal).without(signal);
    (set.bits(), set.contains(signal), SignalSet::from_number(1))
}

const STEPS: &[Step] = &[
    Step::Prepare,
    Step::Clone,
    Step::Pidfd,
    Step::Cgroup,
    Step::Signals,
    Step::Session,
    Step::ProcessGroup,
    Step::ControllingTerminal,
    Step::Limit,
    Step::Scheduler,
    Step::Nice,
    Step::Affinity,
    Step::Chroot,
    Step::Groups,
    Step::Gid,
    Step::Uid,
    Step::ParentDeathSignal,
    Step::Umask,
    Step::NoNewPrivs,
    Step::Open,
    Step::Close,
    Step::Dup2,
    Step::Chdir,
    Step::Fchdir,
    Step::CloseFrom,
    Step::Tcsetpgrp,
    Step::PreExec,
    Step::Exec,
    Step::Report,
];

/// The released C library builds without std, but it has no use for these.
mod without_std {
    #![allow(unused_imports)]

    use rawspawn::job::{foreground, getpgid, getpgrp, set_foreground, setpgid, setpgrp};
    use rawspawn::{OwnedFd, Pid, RawFd, WaitStatus, fd, spawn, spawn_pidfd, spawnp, wait};
}

#[cfg(feature = "std")]
mod with_std {
    #![allow(unused_imports)]

    use std::fs::File;
    use std::io;
    use std::os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd};
    use std::time::Duration;

    use rawspawn::job::{Job, JobState, Pipeline, PipelineError};
    use rawspawn::process::{
        Child, ChildStderr, ChildStdin, ChildStdout, Command, CommandArgs, CommandEnvs, ExitCode,
        ExitStatus, Output, ResourceUsage, SpawnError, Starting, Stdio, Termination, abort, exit,
        id,
    };

    use super::{Debug, Error, Unwind};

    implement! {
        Command: [];
        Starting: [AsFd + AsRawFd];
        Pipeline: [Default + FromIterator<Command>];
        Child, Job: [Unwind];
        CommandArgs<'_>, CommandEnvs<'_>: [Unwind + ExactSizeIterator];
        ResourceUsage, JobState: [Unwind + Copy + Eq];
        Error, SpawnError, PipelineError: [Unwind + core::error::Error + Into<io::Error>];
        Stdio: [Unwind + FromRawFd + From<OwnedFd> + From<File>];
        Stdio: [From<ChildStdin> + From<ChildStdout> + From<ChildStderr>];
        Stdio: [From<io::Stdout> + From<io::Stderr> + From<io::PipeReader> + From<io::PipeWriter>];
    }

    covariant!(CommandArgs, CommandEnvs);

    const _: fn(&mut Job, usize) -> Option<ChildStderr> = Job::take_stderr;

    fn job_states_are_exhaustive(state: JobState) {
        match state {
            JobState::Running | JobState::Stopped | JobState::Finished => {}
        }
    }

    fn usage_has_its_fields(usage: ResourceUsage) -> ([Duration; 2], [u64; 7]) {
        let counts = [
            usage.max_resident_bytes,
            usage.minor_faults,
            usage.major_faults,
            usage.blocks_read,
            usage.blocks_written,
            usage.voluntary_switches,
            usage.involuntary_switches,
        ];
        ([usage.user_time, usage.system_time], counts)
    }

    /// An `impl Trait` lets its auto traits through.
    fn iterators_keep_their_traits(job: &Job, signals: rawspawn::SignalSet) {
        fn check(_: impl Send + Sync + Unpin + Unwind) {}
        fn from_both_ends(_: impl ExactSizeIterator + DoubleEndedIterator) {}
        check(signals.numbers());
        check(job.pids());
        check(job.statuses());
        from_both_ends(job.statuses());
    }
}

#[cfg(feature = "tokio")]
mod with_tokio {
    use rawspawn::process::{AsyncChild, Command};

    use super::{Debug, Unwind};

    implement! {
        AsyncChild: [Unwind];
    }

    fn futures_can_be_sent(command: &mut Command, mut child: AsyncChild) {
        fn borrowing(_: impl Future + Send) {}
        fn owning(_: impl Future + Send + 'static) {}
        owning(command.spawn_async());
        owning(command.status_async());
        owning(command.output_async());
        borrowing(child.kill());
        borrowing(child.wait());
        owning(child.wait_with_output());
    }
}
