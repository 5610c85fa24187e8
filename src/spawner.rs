//! The core front, with what each spawn needs made only once.

use core::ffi::CStr;
use core::fmt;

use crate::engine::{Plan, Reserve};
use crate::error::During;
use crate::spawn::{run_with, with_pidfd};
use crate::{Error, FileAction, OwnedFd, Pid, Program, SpawnAttr, Step};

/// Makes repeated spawns faster, by keeping a few descriptors from one to the next.
///
/// A program that uses `Command` will find `process::reserve_descriptors` simpler. This
/// type is for the core, and for libraries, which should not reserve descriptors for the whole process.
///
/// The results are those of the free functions, and there are two gains. A child reports a failure
/// through the memory that it shares with the caller, so no pipe is made. And a spawn that closes the
/// other descriptors ([`FileAction::CloseFrom`], `Command::close_other_fds`) takes the same time however
/// many are open, even when up to eight of those that it passes on have high numbers. For that,
/// **make it early**, while low numbers are free.
///
/// It holds nine close-on-exec descriptors, which no file action can see, and nothing of the
/// caller's once a spawn has returned. Give each thread its own. It still works after a `fork`.
///
/// Passing on a high descriptor closes a copy of it in the caller. That would end the process's `fcntl`
/// locks on the file, or its `F_NOTIFY` watch on a directory, so locked files and directories are
/// passed the slow way. Do not let another thread take the first lock on such a file during the spawn.
///
/// ```
/// use rawspawn::{FileAction, SpawnAttr, Spawner, wait};
///
/// let mut spawner = Spawner::new()?;
/// for _ in 0..3 {
///     let actions = [FileAction::CloseFrom(3)];
///     let pid = spawner.spawn(c"/bin/true", &actions, &SpawnAttr::new(), &[c"true"], &[])?;
///     assert_eq!(wait(pid)?.exit_status(), Some(0));
/// }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Spawner {
    pub(crate) reserve: Reserve,
}

impl Spawner {
    /// Reserves a few low descriptor numbers. Call it early, while they are still free.
    ///
    /// # Errors
    ///
    /// `EMFILE` or `ENFILE` if nine descriptors are not to be had.
    pub fn new() -> Result<Self, Error> {
        let reserve = Reserve::new(Reserve::FOR_ONE_SPAWN).during(Step::Prepare)?;
        Ok(Self { reserve })
    }

    /// Does what [`spawn`](crate::spawn()) does.
    ///
    /// # Errors
    ///
    /// As for that function.
    pub fn spawn(
        &mut self,
        path: &CStr,
        actions: &[FileAction<'_>],
        attr: &SpawnAttr<'_>,
        argv: &[&CStr],
        envp: &[&CStr],
    ) -> Result<Pid, Error> {
        let plan = Plan::new(Program::Path(path), actions, attr);
        Ok(run_with(&plan, Some(&self.reserve), argv, envp)?.pid)
    }

    /// Does what [`spawnp`](crate::spawnp) does.
    ///
    /// # Errors
    ///
    /// As for that function.
    pub fn spawnp(
        &mut self,
        file: &CStr,
        search_path: Option<&CStr>,
        actions: &[FileAction<'_>],
        attr: &SpawnAttr<'_>,
        argv: &[&CStr],
        envp: &[&CStr],
    ) -> Result<Pid, Error> {
        let plan = Plan::new(Program::Search { file, search_path }, actions, attr);
        Ok(run_with(&plan, Some(&self.reserve), argv, envp)?.pid)
    }

    /// Does what [`spawn_pidfd`](crate::spawn_pidfd) does.
    ///
    /// # Errors
    ///
    /// As for that function.
    pub fn spawn_pidfd(
        &mut self,
        program: Program<'_>,
        actions: &[FileAction<'_>],
        attr: &SpawnAttr<'_>,
        argv: &[&CStr],
        envp: &[&CStr],
    ) -> Result<(Pid, OwnedFd), Error> {
        let plan = Plan::new(program, actions, attr).needing_pidfd();
        with_pidfd(run_with(&plan, Some(&self.reserve), argv, envp)?)
    }
}

impl fmt::Debug for Spawner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Spawner").finish_non_exhaustive()
    }
}
