//! Starting a sandbox's process 1. Its program is in `init_program`.

use core::cell::Cell;
use core::convert::Infallible;
use core::ffi::{CStr, c_void};
use core::ptr::{self, NonNull};
use core::sync::atomic::{AtomicI32, AtomicU32, Ordering};

use linux_raw_sys::general as kernel;

use super::init_program::{CALLER, SETUP, write_program};
use crate::error::During;
use crate::sys::clone::NewProcess;
use crate::sys::close_range::close_range;
use crate::sys::files::{self, OwnTable};
use crate::sys::process::{self, Image, NEVER_RAN};
use crate::sys::sandbox;
use crate::sys::signal::{self, Disposition};
use crate::{Errno, Error, Namespaces, Pid, RawFd, Signal, Step};

/// In an error, this takes the place of an operation's index if the init's own program could not be run.
pub(in crate::sandbox) const INIT_PROGRAM: usize = i32::MAX as usize;

/// The caller's descriptors that the init keeps.
#[derive(Clone, Copy)]
pub(in crate::sandbox) struct InitFds {
    /// A pidfd of the caller.
    pub(in crate::sandbox) caller: RawFd,
    pub(in crate::sandbox) socket: RawFd,
}

/// The init, as the setup process knows it.
pub(super) struct SandboxInit {
    pub(super) pid: Pid,
    pub(super) pidfd: RawFd,
    name: Result<Name, Error>,
}

/// A process id in decimal, followed by NULs.
type Name = [u8; 12];

/// What the init is told, and tells, before exec. It lies on the stack of the setup process, which sleeps meanwhile.
struct InitArgs {
    fds: InitFds,
    /// Its id in the pid namespace of `/proc`, which need not be the setup process's, or why it has failed.
    name: Cell<Result<Name, Error>>,
}

impl SandboxInit {
    /// Returns once the init runs its program in new `namespaces`, or has failed to.
    ///
    /// # Safety
    ///
    /// The stack is unused, and all signals are blocked.
    pub(super) unsafe fn start(
        stack: NonNull<[u8]>,
        namespaces: Namespaces,
        fds: InitFds,
    ) -> Result<Self, Error> {
        let name = Cell::new(Err(Error::new(Step::Sandbox, Errno::CANCELED)));
        let (args, pidfd) = (InitArgs { fds, name }, AtomicI32::new(-1));
        let flags = kernel::CLONE_VM | kernel::CLONE_VFORK | kernel::CLONE_PIDFD;
        let init = NewProcess {
            flags: (flags | namespaces.bits()).into(),
            exit_signal: kernel::SIGCHLD,
            stack,
            pidfd: &pidfd,
            parent_tid: None,
            child_tid: &AtomicU32::new(0),
            cgroup: 0,
            start: (entry, (&raw const args).cast()),
        };
        // SAFETY: the caller's promise, and we sleep until the init has left this memory.
        let pid = unsafe { init.clone() }.map_err(|errno| match errno {
            Errno::PERM | Errno::ACCESS | Errno::INVAL | Errno::NOSPC | Errno::USERS => {
                Error::new(Step::Namespaces, errno)
            }
            _ => Error::new(Step::Clone, errno),
        })?;
        let (pidfd, name) = (pidfd.load(Ordering::Relaxed), args.name.get());
        Ok(Self { pid, pidfd, name })
    }

    /// The error is the init's own, if it has failed.
    pub(super) fn name_in_proc(&self) -> Result<&[u8], Error> {
        let name = self.name.as_ref().map_err(|&error| error)?;
        Ok(name.split(|&byte| byte == 0).next().unwrap_or_default())
    }
}

/// # Safety
///
/// The calling process is new, and has a descriptor table of its own. Nothing else uses the [`InitArgs`] at `args` until exec.
unsafe extern "C" fn entry(args: *const c_void) -> ! {
    // SAFETY: the caller's promise.
    let (args, table) = unsafe { (&*args.cast::<InitArgs>(), OwnTable::assume()) };
    let Err(error) = run(args, &table);
    args.name.set(Err(error));
    process::exit(NEVER_RAN)
}

fn run(args: &InitArgs, table: &OwnTable) -> Result<Infallible, Error> {
    let mut name = Name::default();
    sandbox::read_link(kernel::AT_FDCWD, c"/proc/self", &mut name).during(Step::MapIds)?;
    prepare(args.fds, table).during(Step::Sandbox)?;
    args.name.set(Ok(name));
    Err(Error::new(Step::Sandbox, execute(table)).in_action(INIT_PROGRAM))
}

fn prepare(fds: InitFds, table: &OwnTable) -> Result<(), Errno> {
    // The kernel then reaps the orphans that it adopts.
    signal::set_disposition(Signal::CHILD.as_raw(), Disposition::Ignored)?;
    // A signal to the caller's group is not meant for it.
    process::setsid()?;
    // A working directory at the root moves along when the root is changed. Any other would keep the host's files.
    process::chdir(c"/")?;
    // Either may have the number that the other is to get.
    let caller = files::duplicate_from(fds.caller, 2)?;
    let socket = files::duplicate_from(fds.socket, 2)?;
    table.dup3(caller, CALLER, false)?;
    table.dup3(socket, SETUP, false)?;
    close_range(table, 2, RawFd::MAX, false)
}

/// Returns only on failure, with the first one's reason.
fn execute(table: &OwnTable) -> Errno {
    let run = |file| {
        let (argv, envp) = ([c"sandbox".as_ptr(), ptr::null()], [ptr::null()]);
        let errno = process::exec(Image::Open(file), argv.as_ptr(), envp.as_ptr());
        Err::<(), _>(errno)
    };
    let file = match sandbox::memfd_create(c"sandbox", kernel::MFD_EXEC) {
        // Before Linux 6.3 all of them may be executed, and the flag is unknown.
        Err(Errno::INVAL) => sandbox::memfd_create(c"sandbox", 0),
        file => file,
    };
    let from_memory = file.and_then(|file| write_program(file).and_then(|()| run(file)));
    // Some systems execute no file in memory. One that has no name leaves no trace either.
    for directory in [c"/tmp", c"/dev/shm", c"/var/tmp"] {
        let _ = unnamed_program(directory, table).and_then(run);
    }
    from_memory.err().unwrap_or(Errno::NOEXEC)
}

fn unnamed_program(directory: &CStr, table: &OwnTable) -> Result<RawFd, Errno> {
    const WRITER: RawFd = 9;
    let flags = kernel::O_TMPFILE | kernel::O_WRONLY | kernel::O_CLOEXEC;
    process::set_umask(0)?;
    let file = files::open(kernel::AT_FDCWD, directory, flags, 0o500)?;
    write_program(file)?;
    // A file cannot be executed while it is open for writing, and only `/proc` can open this one again.
    table.dup3(file, WRITER, true)?;
    table.close(file)?;
    let reader = files::open(kernel::AT_FDCWD, c"/proc/self/fd/9", kernel::O_CLOEXEC, 0)?;
    table.close(WRITER)?;
    Ok(reader)
}
