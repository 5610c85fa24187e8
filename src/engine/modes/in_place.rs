//! Running the child's steps in the calling process, for `exec`.

#![allow(unsafe_code)]

use core::convert::Infallible;

use super::Mode;
use crate::engine::actions::Descriptors;
use crate::engine::frame::{Context, Setup};
use crate::engine::{Plan, SharedStatus, child};
use crate::error::During;
use crate::sys::files::OwnTable;
use crate::sys::signal::Blocked;
use crate::{Error, SignalSet, Step, confine};

/// Returns only on failure, with the signal mask as it was.
///
/// # Safety
///
/// The caller answers for the descriptors that the actions replace.
pub(crate) unsafe fn exec_in_place(plan: &Plan<'_>) -> Result<Infallible, Error> {
    plan.check()?;
    let confinement = confine::prepare_caller(&plan.attr)?;
    let blocked = Blocked::new(SignalSet::empty()).during(Step::Signals)?;
    let context = Context {
        plan: *plan,
        setup: Setup {
            mode: Mode::InPlace,
            confinement,
            caller_mask: blocked.mask_before,
            ..Setup::default()
        },
        status: &SharedStatus::new(),
    };
    // SAFETY: the caller's promise.
    let table = unsafe { OwnTable::assume() };
    child::run(&context, &mut Descriptors::new(table, &context))
}
