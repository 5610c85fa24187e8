//! The child's signal actions.

use crate::engine::context::{CloneMode, Setup};
use crate::sys::signal::{self, Disposition};
use crate::{Errno, Signal, SignalSet, SpawnAttr};

const FIXED: SignalSet = SignalSet::empty().with(Signal::KILL).with(Signal::STOP);

const TERMINAL_STOPS: SignalSet = SignalSet::empty()
    .with(Signal::TSTP)
    .with(Signal::TTIN)
    .with(Signal::TTOU);

/// Gives each signal the action that it is to have under `mask`, until exec.
pub(super) fn set_actions(
    attr: &SpawnAttr<'_>,
    setup: &Setup<'_>,
    mask: SignalSet,
) -> Result<(), Errno> {
    // glibc's `posix_spawn` leaves libc's own signals ignored, so the caller may well have
    // inherited them so. No program asks for that.
    let ignored = attr.ignored_signals.unwrap_or_default() - SignalSet::LIBC_INTERNAL;
    let mut default = (attr.default_signals.unwrap_or_default() | attr.death_signals()) - ignored;
    if !setup.heeds_libc_signals {
        default = default | SignalSet::LIBC_INTERNAL;
    }
    for_each(ignored, |number| set(number, Disposition::Ignored))?;
    if setup.mode == CloneMode::InPlace {
        // The handlers are the running program's. It needs them until exec, and after a failure.
        return reset_if(Disposition::Ignored, default);
    }
    for_each(default, |number| set(number, Disposition::Default))?;
    if !setup.by_clone3 {
        reset_if(Disposition::Caught, SignalSet::full() - default - ignored)?;
    }

    // A child stopped here would leave the caller waiting for it, where it cannot continue it and,
    // in vfork, cannot even stop. A handler prevents that, and exec turns it back into the default.
    for_each(
        TERMINAL_STOPS - mask - ignored,
        |stop| match signal::set_disposition(stop, Disposition::Caught)? {
            Disposition::Ignored => set(stop, Disposition::Ignored),
            _ => Ok(()),
        },
    )
}

#[cold]
fn reset_if(unwanted: Disposition, signals: SignalSet) -> Result<(), Errno> {
    for_each(signals, |number| {
        if signal::disposition(number)? == unwanted {
            set(number, Disposition::Default)?;
        }
        Ok(())
    })
}

fn set(number: i32, disposition: Disposition) -> Result<(), Errno> {
    signal::set_disposition(number, disposition).map(drop)
}

fn for_each(signals: SignalSet, act: impl Fn(i32) -> Result<(), Errno>) -> Result<(), Errno> {
    const FIRST_REAL_TIME: i32 = 32;
    for number in (signals - FIXED).numbers() {
        match act(number) {
            // Emulators keep some real-time signals for themselves.
            Err(Errno::INVAL) if number >= FIRST_REAL_TIME => {}
            result => result?,
        }
    }
    Ok(())
}
