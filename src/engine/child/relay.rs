//! The relay of a sandbox. It keeps to the child's rules, and all its signals stay blocked.

use core::ffi::c_void;
use core::ptr::NonNull;

use linux_raw_sys::general::{AT_FDCWD, O_PATH};

use super::exec::join;
use super::keeper::Keeper;
use super::{credentials, namespaces};
use crate::engine::context::Context;
use crate::error::During;
use crate::sys::clone::NewProcess;
use crate::sys::files::{self, OwnTable};
use crate::sys::{process, sandbox};
use crate::{Errno, Error, Pid, Step};

pub(in crate::engine) struct Errand<'a> {
    pub(in crate::engine) context: &'a Context<'a>,
    pub(in crate::engine) keeper_stack: NonNull<[u8]>,
    /// The clone that the caller would have made.
    pub(in crate::engine) child: NewProcess<'a>,
}

/// # Safety
///
/// The calling process is new, has a descriptor table of its own, and has its signals blocked. The [`Errand`] at `errand` stays
/// valid until it has ended. The keeper's stack is unused, and it is sound to make the errand's clone.
#[cfg_attr(rawspawn_export_child, unsafe(export_name = "rawspawn_relay"))]
pub(in crate::engine) unsafe extern "C" fn entry(errand: *const c_void) -> ! {
    // SAFETY: the caller's promise.
    unsafe {
        let errand = &*errand.cast::<Errand<'_>>();
        match run(errand, &OwnTable::assume()) {
            Ok(keeper) => errand.context.mailbox.set_keeper(keeper),
            Err(error) => errand.context.mailbox.mark_failed(error),
        }
    }
    process::exit(0)
}

/// # Safety
///
/// As [`entry`].
unsafe fn run(errand: &Errand<'_>, table: &OwnTable) -> Result<Pid, Error> {
    let (plan, setup) = (errand.context.plan, &errand.context.setup);
    if let Some(groups) = plan.sandbox().and_then(|sandbox| sandbox.groups) {
        process::set_groups(groups).during(Step::Groups)?;
    }
    // Before any process in this memory is in the new user namespace.
    credentials::hide_memory(setup).during(Step::Sandbox)?;
    // SAFETY: the caller's promise.
    let keeper = unsafe { Keeper::start(errand.keeper_stack, setup, table) }?;
    // SAFETY: the caller's promise.
    let cloned = enter(&keeper, errand.context, table)
        .and_then(|()| unsafe { errand.child.legacy_clone() }.during(Step::Clone));
    if cloned.is_err() {
        sandbox::kill_and_reap(keeper.pid);
    }
    cloned.map(|_| keeper.pid)
}

/// Gives the keeper's user namespace its ids, and joins all its namespaces.
///
/// The maps are written from outside, where root still has the privilege to map another user. They go to the keeper's files,
/// as ours are root's if the caller is not dumpable.
fn enter(keeper: &Keeper, context: &Context<'_>, table: &OwnTable) -> Result<(), Error> {
    let (attr, mut buffer) = (&context.plan.attr, [0; 32]);
    let ids = attr
        .uid
        .zip(attr.gid)
        .ok_or(Errno::INVAL)
        .during(Step::MapIds)?;
    sandbox::await_byte(keeper.socket).during(Step::Sandbox)?;
    let directory = join(b"/proc", keeper.name_in_proc(), &mut buffer);
    let map = |process| namespaces::map_ids(table, process, ids, ids);
    let mapped = directory.map_or(Err(Errno::NOENT), |path| {
        table.with_open(AT_FDCWD, path, O_PATH, map)
    });
    mapped.during(Step::MapIds)?;

    files::write(keeper.socket, &[0]).during(Step::Sandbox)?;
    sandbox::join_namespaces_of(keeper.pidfd, context.setup.namespaces).during(Step::Namespaces)?;
    // From its second byte on, the keeper is not dumpable, and so the program cannot trace it.
    sandbox::await_byte(keeper.socket).during(Step::Sandbox)
}
