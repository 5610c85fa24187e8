//! From a plan to a child: choosing the way, and giving the child its pipe and its table.

#![allow(unsafe_code)]

use rustix::fd::AsRawFd;

use super::flight::{Flight, Spawned};
use super::frame::{Birth, Frame, Way};
use super::report::Pipe;
use super::sharing::{self, IdChange};
use super::short_table::ShortTable;
use super::{PidfdNeed, Plan, Reserve, child, clone};
use crate::error::During;
use crate::sys::{signal, wait};
use crate::{Errno, Error, SignalSet, Step};

/// Carries out `plan` in a new process, and returns when that has executed the program.
pub(crate) fn spawn(plan: &Plan<'_>, reserve: Option<&mut Reserve>) -> Result<Spawned, Error> {
    // SAFETY: this way leaves no child in our memory.
    unsafe { launch(plan, Way::Vfork, reserve) }?.finish()
}

/// Like [`spawn`], but returns as soon as the process exists.
///
/// # Safety
///
/// Until [`Flight::is_in_memory`] is false, the flight must not be dropped, and what the plan
/// borrows must stay as it is. Descriptors are exempt, and so is `pre_exec`: the child has copies.
pub(crate) unsafe fn start<'a>(plan: &Plan<'a>) -> Result<Flight<'a>, Error> {
    // SAFETY: the caller's promise.
    unsafe { launch(plan, Way::Alongside, None) }
}

/// Carries out `plan` in the calling process, and returns only if that fails.
///
/// # Safety
///
/// The caller answers for the descriptors that the actions replace or close.
pub(crate) unsafe fn exec(plan: &Plan<'_>) -> Error {
    let current_mask = || signal::block(SignalSet::empty()).during(Step::Signals);
    let checked = plan.check().and_then(|()| clone::check_cgroup(plan));
    match checked.and_then(|()| current_mask()) {
        Ok(caller_mask) => {
            let birth = Birth {
                way: Way::InPlace,
                caller_mask,
                ..Birth::default()
            };
            // SAFETY: the caller's promise.
            let error = unsafe { child::run_in_place(plan, &birth) };
            let _ = signal::set_mask(caller_mask);
            error
        }
        Err(error) => error,
    }
}

/// # Safety
///
/// As [`start`], if `wanted` is `Alongside`.
unsafe fn launch<'a>(
    plan: &Plan<'a>,
    wanted: Way,
    mut reserve: Option<&mut Reserve>,
) -> Result<Flight<'a>, Error> {
    plan.check()?;
    let mut plan = *plan;
    match plan.pidfd {
        PidfdNeed::Required => wait::check_for_pidfds().during(Step::Pidfd)?,
        PidfdNeed::IfPossible if wait::check_for_pidfds().is_ok() => {}
        _ => plan.pidfd = PidfdNeed::None,
    }
    if reserve.is_some() {
        sharing::find_out_if_safe();
    }
    let id_change = IdChange::of(&plan.ids);
    let shares_memory = plan.pre_exec.is_none()
        && id_change != IdChange::NeedsCopy
        && match wanted {
            Way::Vfork => !sharing::is_known_to_be_pretended(),
            // A child alongside would crash an emulator. And a cgroup that runs out of memory
            // spares a vfork child only: any other it may kill, with all who share its memory.
            _ => plan.cgroup.is_none() && sharing::works(),
        };
    if shares_memory {
        let birth = Birth {
            way: wanted,
            restore_non_dumpable: id_change == IdChange::NeedsMarkCleared,
            ..Birth::default()
        };
        let launched = match wanted {
            Way::Vfork => launch_suspended(&plan, birth, reserve.as_deref_mut()),
            // SAFETY: the caller's promise.
            _ => unsafe { launch_with_new_pipe(&plan, birth) },
        };
        match launched {
            // Some kernels share no memory with a child in another time namespace, for one.
            Err(error) if error.step() == Step::Clone && clone::is_refusal(error.errno()) => {}
            launched => return launched,
        }
    }
    let mut birth = Birth {
        way: Way::Copy,
        ..Birth::default()
    };
    birth.add_strays(reserve.iter().flat_map(|it| it.numbers()));
    // SAFETY: this way leaves no child in our memory.
    unsafe { launch_with_new_pipe(&plan, birth) }
}

/// The vfork way. As the caller sleeps meanwhile, it can lend the child a reserve and its table.
fn launch_suspended<'a>(
    plan: &Plan<'a>,
    mut birth: Birth,
    mut reserve: Option<&mut Reserve>,
) -> Result<Flight<'a>, Error> {
    // Emulators do not survive a shared table, and there only the end of a new pipe tells the
    // outcome. Until we know where we are, a spawn takes no short cut, and so shows it.
    if !sharing::is_known_to_work() {
        birth.add_strays(reserve.take().iter().flat_map(|it| it.numbers()));
    } else if let Some(table) = ShortTable::arrange(plan, reserve.as_deref_mut()) {
        birth.short_table_end = Some(table.end);
        birth.parked = table.parked;
    }
    let Some(reserve) = reserve else {
        // SAFETY: this way leaves no child in our memory.
        return unsafe { launch_with_new_pipe(plan, birth) };
    };

    birth.pipe = Some(reserve.pipe.writer.as_raw_fd());
    birth.pipe_owner = Some(reserve.owner.as_raw_pid());
    birth.add_strays(reserve.numbers());
    let launched = Frame::new(plan, birth)
        .during(Step::Prepare)
        .and_then(|mut frame| {
            // SAFETY: the frame is new, and this way leaves no child in it.
            let (pid, pidfd) = unsafe { clone::clone(&mut frame) }?;
            let outcome = frame.context().mailbox.outcome(|| reserve.own_reader());
            Ok(Flight::new(pid, pidfd, frame, None, Some(outcome)))
        });
    for (index, _) in birth
        .parked
        .iter()
        .enumerate()
        .filter(|(_, it)| it.is_some())
    {
        reserve.unpark(index);
    }
    launched
}

/// # Safety
///
/// As [`start`], if the way is `Alongside`.
unsafe fn launch_with_new_pipe<'a>(plan: &Plan<'a>, mut birth: Birth) -> Result<Flight<'a>, Error> {
    let pipe = match Pipe::new() {
        // A pipe beyond the short table would cost what the table saves.
        Ok(pipe) => Some(pipe).filter(|pipe| {
            birth
                .short_table_end
                .is_none_or(|end| pipe.writer.as_raw_fd() < end)
        }),
        Err(Errno::MFILE | Errno::NFILE) if birth.way == Way::Vfork && sharing::works() => None,
        Err(errno) => return Err(Error::new(Step::Prepare, errno)),
    };
    if let Some(pipe) = &pipe {
        birth.pipe = Some(pipe.writer.as_raw_fd());
        birth.add_strays([pipe.reader.as_raw_fd()]);
    }
    let mut frame = Frame::new(plan, birth).during(Step::Prepare)?;
    // SAFETY: the frame is new, and the flight holds it; the rest is the caller's promise.
    let (pid, pidfd) = unsafe { clone::clone(&mut frame) }?;
    let reader = pipe.map(|pipe| pipe.reader);

    let mailbox = &frame.context().mailbox;
    let mut outcome = None;
    if birth.way == Way::Vfork {
        if mailbox.is_marked() {
            sharing::confirm();
        }
        // No mark means an emulator, or a child that was killed before its first instruction.
        if sharing::works() {
            outcome = Some(mailbox.outcome(|| reader.as_ref()));
        }
    }
    Ok(Flight::new(pid, pidfd, frame, reader, outcome))
}
