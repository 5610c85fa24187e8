//! A spawn that the caller does not wait for.

use core::fmt;
use core::time::Duration;
use std::io;
use std::sync::{Arc, OnceLock};

use rustix::event::epoll::{self, EventData, EventFlags};
use rustix::event::{EventfdFlags, eventfd};
use rustix::fd::{AsFd, AsRawFd};

use super::child::Child;
use crate::runtime::background::Task;
use crate::{BorrowedFd, Errno, OwnedFd, RawFd};

/// A child on its way to its program. See [`Command::start`](super::Command::start).
///
/// For an event loop it is a descriptor ([`AsFd`]) that becomes readable when the outcome is
/// known. Confirm that with [`is_ready`](Self::is_ready): the descriptor also wakes once a second,
/// so that another thread's fork cannot keep it silent. Asking for it starts the crate's background
/// thread, which sees to that.
///
/// Dropping it is like dropping a [`Child`]: the process goes on, and nobody reaps it.
#[must_use = "the child has to be waited for"]
pub struct Starting {
    /// Made on demand. `None` inside if that failed, and then the bare pipe has to do.
    readiness: OnceLock<Option<Readiness>>,
    child: Child,
}

impl Starting {
    pub(super) fn new(mut child: Child) -> Self {
        child.process.keep_group();
        let readiness = OnceLock::new();
        Self { readiness, child }
    }

    /// The process id. The child may not be in its process group yet.
    #[must_use]
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Whether [`finish`](Self::finish) would return at once.
    pub fn is_ready(&mut self) -> bool {
        // `finish` reaps a child that failed, which may report before it exits.
        let outcome = self.child.process.exec_outcome();
        let is_ready =
            outcome.is_some_and(|outcome| outcome.is_ok() || self.child.process.has_ended());
        if let (false, Some(Some(readiness))) = (is_ready, self.readiness.get()) {
            let _ = rustix::io::read(&*readiness.ticks, &mut [0; 8]);
        }
        is_ready
    }

    /// Waits until the child runs its program, and returns it.
    ///
    /// # Errors
    ///
    /// Those of [`Command::spawn`](super::Command::spawn). The child has then been reaped.
    pub fn finish(mut self) -> io::Result<Child> {
        match self.child.process.await_exec(None) {
            Some(Err(error)) => Err(error.into_plain()),
            _ => Ok(self.child),
        }
    }

    /// Takes the child without waiting for the outcome. If it fails to reach its program, it exits
    /// with status 127.
    pub fn into_child(mut self) -> Child {
        self.child.process.ignore_exec_outcome();
        self.child
    }
}

impl AsFd for Starting {
    fn as_fd(&self) -> BorrowedFd<'_> {
        let startup = self.child.process.startup.as_ref();
        let pipe = startup.and_then(|startup| startup.pipe());
        let pipe = pipe.expect("a start fails without a pipe").as_fd();
        match self.readiness.get_or_init(|| Readiness::new(pipe).ok()) {
            Some(readiness) => readiness.epoll.as_fd(),
            None => pipe,
        }
    }
}

impl AsRawFd for Starting {
    fn as_raw_fd(&self) -> RawFd {
        self.as_fd().as_raw_fd()
    }
}

impl fmt::Debug for Starting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Starting")
            .field("id", &self.id())
            .finish_non_exhaustive()
    }
}

/// Readable when the error pipe is, and once a second.
///
/// The pipe ends when the child executes its program, unless another thread forked while the caller
/// had the writing end open. No descriptor is immune to that, hence the ticks.
struct Readiness {
    epoll: OwnedFd,
    ticks: Arc<OwnedFd>,
}

impl Readiness {
    fn new(pipe: BorrowedFd<'_>) -> Result<Self, Errno> {
        const PERIOD: Duration = Duration::from_secs(1);
        let epoll = epoll::create(epoll::CreateFlags::CLOEXEC)?;
        let ticks = Arc::new(eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?);
        for fd in [pipe, ticks.as_fd()] {
            epoll::add(&epoll, fd, EventData::new_u64(0), EventFlags::IN)?;
        }
        let weak = Arc::downgrade(&ticks);
        let tick = move || {
            let _ = rustix::io::write(weak.upgrade()?, &1_u64.to_ne_bytes());
            Some(PERIOD)
        };
        Task::new(tick).submit(PERIOD);
        Ok(Self { epoll, ticks })
    }
}
