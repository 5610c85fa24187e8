//! Starting a sandbox's process 1. Its program is in `sys::keeper`.

use core::cell::Cell;
use core::ffi::{CStr, c_void};
use core::ptr::{self, NonNull};
use core::sync::atomic::{AtomicI32, AtomicU32, Ordering};

use linux_raw_sys::general as kernel;

use super::close_range::close_range;
use crate::engine::context::Setup;
use crate::error::During;
use crate::sys::clone::NewProcess;
use crate::sys::files::{self, OwnTable};
use crate::sys::keeper::{CALLER, RELAY, write_program};
use crate::sys::process::{self, Image, NEVER_RAN};
use crate::sys::sandbox;
use crate::sys::signal::{self, Disposition};
use crate::{Errno, Error, Pid, RawFd, Signal, Step};

/// The keeper, as the relay knows it. The descriptors are the relay's, and last as long as it does.
pub(super) struct Keeper {
    pub(super) pid: Pid,
    pub(super) pidfd: RawFd,
    pub(super) socket: RawFd,
    name: Name,
}

/// A process id in decimal, followed by NULs.
type Name = [u8; 12];

/// What the keeper is told, and tells, before exec. It lies on the stack of the relay, which sleeps meanwhile.
struct Brief {
    caller: RawFd,
    socket: RawFd,
    /// Its id in the pid namespace of `/proc`, which need not be the relay's.
    name: Cell<Name>,
    error: Cell<Option<Error>>,
}

impl Keeper {
    /// Returns once the keeper runs its program, in the namespaces of `setup`.
    ///
    /// # Safety
    ///
    /// The stack is unused, and all signals are blocked.
    pub(super) unsafe fn start(
        stack: NonNull<[u8]>,
        setup: &Setup<'_>,
        table: &OwnTable,
    ) -> Result<Self, Error> {
        let [socket, theirs] = sandbox::socket_pair().during(Step::Sandbox)?;
        let brief = Brief {
            caller: setup
                .parent_pidfd
                .ok_or(Errno::BADF)
                .during(Step::Sandbox)?,
            socket: theirs,
            name: Cell::default(),
            error: Cell::new(None),
        };
        let pidfd = AtomicI32::new(-1);
        let keeper = NewProcess {
            flags: (kernel::CLONE_VM
                | kernel::CLONE_VFORK
                | kernel::CLONE_PIDFD
                | setup.namespaces.bits())
            .into(),
            exit_signal: kernel::SIGCHLD,
            stack,
            pidfd: &pidfd,
            child_tid: &AtomicU32::new(0),
            cgroup: 0,
            start: (entry, (&raw const brief).cast()),
        };
        // SAFETY: the caller's promise, and we sleep until the keeper has left this memory.
        let pid = unsafe { keeper.legacy_clone() }.map_err(|errno| match errno {
            Errno::PERM | Errno::ACCESS | Errno::INVAL | Errno::NOSPC | Errno::USERS => {
                Error::new(Step::Namespaces, errno)
            }
            _ => Error::new(Step::Clone, errno),
        })?;
        // With the other end closed here, the keeper's death shows on the socket.
        if let Some(error) = brief
            .error
            .get()
            .or(table.close(theirs).during(Step::Sandbox).err())
        {
            sandbox::kill_and_reap(pid);
            return Err(error);
        }
        let (pidfd, name) = (pidfd.load(Ordering::Relaxed), brief.name.get());
        Ok(Self {
            pid,
            pidfd,
            socket,
            name,
        })
    }

    pub(super) fn name_in_proc(&self) -> &[u8] {
        self.name
            .split(|&byte| byte == 0)
            .next()
            .unwrap_or_default()
    }
}

/// # Safety
///
/// The calling process is new, and has a descriptor table of its own. Nothing else uses the [`Brief`] at `brief` until exec.
unsafe extern "C" fn entry(brief: *const c_void) -> ! {
    // SAFETY: the caller's promise.
    let (brief, table) = unsafe { (&*brief.cast::<Brief>(), OwnTable::assume()) };
    let mut name = Name::default();
    let error = match sandbox::read_link(kernel::AT_FDCWD, c"/proc/self", &mut name) {
        Ok(_) => {
            brief.name.set(name);
            Error::new(
                Step::Sandbox,
                prepare(brief, &table).map_or_else(|errno| errno, |()| execute(&table)),
            )
        }
        Err(errno) => Error::new(Step::MapIds, errno),
    };
    brief.error.set(Some(error));
    process::exit(NEVER_RAN)
}

fn prepare(brief: &Brief, table: &OwnTable) -> Result<(), Errno> {
    // The kernel then reaps the orphans that it adopts.
    signal::set_disposition(Signal::CHILD.as_raw(), Disposition::Ignored)?;
    // A signal to the caller's group is not meant for it.
    process::setsid()?;
    // A working directory at the root moves along when the root is changed. Any other would keep the host's files.
    process::chdir(c"/")?;
    // Either may have the number that the other is to get.
    let (caller, socket) = (
        files::duplicate_from(brief.caller, 2)?,
        files::duplicate_from(brief.socket, 2)?,
    );
    table.dup3(caller, CALLER, false)?;
    table.dup3(socket, RELAY, false)?;
    close_range(table, 2, RawFd::MAX, false)
}

/// Returns only on failure, with the first one's reason.
fn execute(table: &OwnTable) -> Errno {
    let run = |file| {
        let (argv, envp) = ([c"sandbox".as_ptr(), ptr::null()], [ptr::null()]);
        Err::<(), _>(process::exec(
            Image::Open(file),
            argv.as_ptr(),
            envp.as_ptr(),
        ))
    };
    let from_memory = sandbox::executable_memory(c"sandbox")
        .and_then(|file| write_program(file).and_then(|()| run(file)));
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
