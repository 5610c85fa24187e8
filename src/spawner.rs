//! The core front, with what each spawn needs made only once.

use core::ffi::CStr;
use core::fmt;

use crate::engine::Reserve;
use crate::error::During;
use crate::spawn::Request;
use crate::{Error, FileAction, OwnedFd, Pid, Program, SpawnAttr, Step};

/// Makes repeated spawns faster, by keeping a few descriptors from one to the next.
///
/// The results are those of the free functions. The gain is twofold. The pipe by which a child
/// reports failure is made only once. And a spawn that closes the other descriptors ([`FileAction::CloseFrom`],
/// `Command::close_other_fds`) takes the same time however many are open, even when up to eight of
/// those that it passes on have high numbers. For that, **make it early**, while low numbers are free.
///
/// It holds ten close-on-exec descriptors, which no file action can see, and nothing of the
/// caller's once a spawn has returned. Give each thread its own. It works on after a `fork`.
///
/// Passing on a high descriptor closes a copy of it in the caller, and closing any copy of a file
/// drops the process's `fcntl` locks on it. A file that is locked is therefore passed the slow way;
/// do not let another thread take the first lock on it during the spawn.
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
    /// Makes the pipe and takes the numbers.
    ///
    /// # Errors
    ///
    /// `EMFILE` or `ENFILE` if ten descriptors are not to be had.
    pub fn new() -> Result<Self, Error> {
        let reserve = Reserve::new().during(Step::Prepare)?;
        Ok(Self { reserve })
    }

    /// Does what [`spawn`](crate::spawn()) does.
    ///
    /// # Errors
    ///
    /// The same.
    pub fn spawn(
        &mut self,
        path: &CStr,
        actions: &[FileAction<'_>],
        attr: &SpawnAttr<'_>,
        argv: &[&CStr],
        envp: &[&CStr],
    ) -> Result<Pid, Error> {
        let request = Request::new(Program::Path(path), actions, attr);
        request.using(&mut self.reserve).spawn(argv, envp)
    }

    /// Does what [`spawnp`](crate::spawnp) does.
    ///
    /// # Errors
    ///
    /// The same.
    pub fn spawnp(
        &mut self,
        file: &CStr,
        search_path: Option<&CStr>,
        actions: &[FileAction<'_>],
        attr: &SpawnAttr<'_>,
        argv: &[&CStr],
        envp: &[&CStr],
    ) -> Result<Pid, Error> {
        let request = Request::new(Program::Search { file, search_path }, actions, attr);
        request.using(&mut self.reserve).spawn(argv, envp)
    }

    /// Does what [`spawn_pidfd`](crate::spawn_pidfd) does.
    ///
    /// # Errors
    ///
    /// The same.
    pub fn spawn_pidfd(
        &mut self,
        program: Program<'_>,
        actions: &[FileAction<'_>],
        attr: &SpawnAttr<'_>,
        argv: &[&CStr],
        envp: &[&CStr],
    ) -> Result<(Pid, OwnedFd), Error> {
        let request = Request::new(program, actions, attr);
        request.using(&mut self.reserve).spawn_pidfd(argv, envp)
    }
}

impl fmt::Debug for Spawner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Spawner").finish_non_exhaustive()
    }
}
