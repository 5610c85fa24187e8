//! The core front: `posix_spawn` and its relatives, for programs with no allocator.

#![allow(unsafe_code)]

use core::ffi::{CStr, c_char};

use crate::engine::{self, Plan, PreExec, Reserve, Spawned};
use crate::error::During;
use crate::options::Closure;
use crate::sys::strings::{StringArray, with_arrays};
use crate::{Errno, Error, FileAction, OwnedFd, Pid, Program, SpawnAttr, Step};

/// Starts the program at `path` and returns its process id, which the caller must [`wait`](crate::wait) for.
///
/// `argv` includes the program's name. `envp` is the whole environment, as `NAME=value` strings:
/// nothing is inherited, unless you use [`Environ`](crate::Environ). The call returns once the program has replaced the child, and until then
/// the calling thread handles no signal.
///
/// # Errors
///
/// Whatever `clone`, an attribute, an action or `execve` fails with; no child is then left. A text
/// file without `#!` is `ENOEXEC`, since no shell is tried. A child that is killed before it
/// reaches the program is no error: waiting reports the signal.
///
/// ```
/// use rawspawn::{SpawnAttr, spawn, wait};
///
/// let pid = spawn(c"/bin/sh", &[], &SpawnAttr::new(), &[c"sh", c"-c", c"exit $N"], &[c"N=7"])?;
/// assert_eq!(wait(pid)?.exit_status(), Some(7));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[doc(alias = "posix_spawn")]
#[inline]
pub fn spawn(
    path: &CStr,
    actions: &[FileAction<'_>],
    attr: &SpawnAttr<'_>,
    argv: &[&CStr],
    envp: &[&CStr],
) -> Result<Pid, Error> {
    let plan = Plan::new(Program::Path(path), actions, attr);
    Ok(run_with(&plan, None, argv, envp)?.pid)
}

/// Like [`spawn`], but a `file` without a slash is looked for in the directories of `search_path`.
///
/// Pass the caller's `PATH` to do as C does; a `PATH` in `envp` plays no part. `None` means
/// `/bin:/usr/bin`, and an empty entry the working directory. The search runs in the child, with
/// its ids and after the file actions.
///
/// # Errors
///
/// As for [`spawn`]. The search passes over entries where the file is missing or forbidden. If no
/// entry has the program, the error is `EACCES` if any was forbidden, and otherwise that of the last entry.
///
/// ```
/// use rawspawn::{SpawnAttr, spawnp, wait};
///
/// let pid = spawnp(c"true", Some(c"/usr/bin:/bin"), &[], &SpawnAttr::new(), &[c"true"], &[])?;
/// assert_eq!(wait(pid)?.exit_status(), Some(0));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[doc(alias = "posix_spawnp")]
#[inline]
pub fn spawnp(
    file: &CStr,
    search_path: Option<&CStr>,
    actions: &[FileAction<'_>],
    attr: &SpawnAttr<'_>,
    argv: &[&CStr],
    envp: &[&CStr],
) -> Result<Pid, Error> {
    let plan = Plan::new(Program::Search { file, search_path }, actions, attr);
    Ok(run_with(&plan, None, argv, envp)?.pid)
}

/// Like [`spawn`] or [`spawnp`], and also returns a close-on-exec pidfd for the child.
///
/// A pidfd becomes readable when the child ends, and never comes to mean another process.
///
/// # Errors
///
/// As for [`spawn`], and `ENOSYS`, before anything runs, on kernels older than 5.4.
#[doc(alias = "pidfd_spawn", alias = "pidfd_spawnp")]
pub fn spawn_pidfd(
    program: Program<'_>,
    actions: &[FileAction<'_>],
    attr: &SpawnAttr<'_>,
    argv: &[&CStr],
    envp: &[&CStr],
) -> Result<(Pid, OwnedFd), Error> {
    let plan = Plan::new(program, actions, attr).needing_pidfd();
    with_pidfd(run_with(&plan, None, argv, envp)?)
}

/// Like [`spawn`] or [`spawnp`], with `argv` and `envp` as C has them.
///
/// # Safety
///
/// Each of `argv` and `envp` is null, which stands for no strings, or points to a null-terminated
/// array of C strings. They stay valid and unchanged until the call returns.
///
/// # Errors
///
/// As for [`spawn`].
pub unsafe fn spawn_raw(
    program: Program<'_>,
    actions: &[FileAction<'_>],
    attr: &SpawnAttr<'_>,
    argv: *const *const c_char,
    envp: *const *const c_char,
) -> Result<Pid, Error> {
    // SAFETY: the caller vouches for both arrays.
    let (argv, envp) = unsafe { (StringArray::from_raw(argv), StringArray::from_raw(envp)) };
    Ok(run(&Plan::new(program, actions, attr), None, argv, envp)?.pid)
}

/// Like [`spawn_pidfd`], with `argv` and `envp` as C has them.
///
/// # Safety
///
/// As [`spawn_raw`].
///
/// # Errors
///
/// As for [`spawn_pidfd`].
pub unsafe fn spawn_raw_pidfd(
    program: Program<'_>,
    actions: &[FileAction<'_>],
    attr: &SpawnAttr<'_>,
    argv: *const *const c_char,
    envp: *const *const c_char,
) -> Result<(Pid, OwnedFd), Error> {
    // SAFETY: the caller vouches for both arrays.
    let (argv, envp) = unsafe { (StringArray::from_raw(argv), StringArray::from_raw(envp)) };
    let plan = Plan::new(program, actions, attr).needing_pidfd();
    with_pidfd(run(&plan, None, argv, envp)?)
}

/// Lays out the lists for `plan`, and carries it out.
pub(crate) fn run_with(
    plan: &Plan<'_>,
    reserve: Option<&Reserve>,
    argv: &[&CStr],
    envp: &[&CStr],
) -> Result<Spawned, Error> {
    let spawned = with_arrays(argv, envp, |argv, envp| run(plan, reserve, argv, envp));
    spawned.during(Step::Prepare)?
}

pub(crate) fn run(
    plan: &Plan<'_>,
    reserve: Option<&Reserve>,
    argv: StringArray<'_>,
    envp: StringArray<'_>,
) -> Result<Spawned, Error> {
    let guard = |Closure(run)| move || engine::stop_panics(run).map_err(Errno::raw_os_error);
    let (closure, needs_fork) = (plan.attr.closure.map(guard), false);
    let mut plan: Plan<'_> = *plan;
    (plan.argv, plan.envp) = (argv, envp);
    plan.pre_exec = closure.as_ref().map(|run| PreExec { run, needs_fork });
    engine::spawn(&plan, reserve)
}

pub(crate) fn with_pidfd(Spawned { pid, pidfd }: Spawned) -> Result<(Pid, OwnedFd), Error> {
    Ok((pid, pidfd.ok_or(Errno::NOSYS).during(Step::Pidfd)?))
}
