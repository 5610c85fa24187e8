//! Why a spawn failed.

use core::fmt;

use crate::{Errno, FileAction};

/// As std words it.
pub(crate) const INNER_NUL: &str = "nul byte found in provided data";

/// Declares [`Step`] with its wording and its decoding, so that the three cannot drift apart.
macro_rules! steps {
    ($($(#[$doc:meta])* $name:ident => $wording:literal,)*) => {
        /// The part of a spawn that failed.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Step {
            $($(#[$doc])* $name,)*
        }

        impl Step {
            const ALL: &[Self] = &[$(Self::$name,)*];

            /// What follows "cannot" in a message.
            pub(crate) fn wording(self) -> &'static str {
                match self {
                    $(Self::$name => $wording,)*
                }
            }
        }
    };
}

steps! {
    /// Getting ready in the caller: checking input, or finding memory or descriptors.
    Prepare => "prepare the spawn",
    /// Creating the process.
    Clone => "create the process",
    /// Getting a pidfd for the child.
    Pidfd => "get a pidfd",
    /// Entering the cgroup.
    Cgroup => "enter the cgroup",
    /// Setting the actions or the mask of signals.
    Signals => "set up signals",
    /// Starting a session.
    Session => "start a session",
    /// Joining or starting a process group.
    ProcessGroup => "set the process group",
    /// Acquiring a controlling terminal.
    ControllingTerminal => "acquire the controlling terminal",
    /// Setting a resource limit.
    Limit => "set a resource limit",
    /// Setting the scheduling policy or priority.
    Scheduler => "set the scheduling policy or priority",
    /// Setting the nice value.
    Nice => "set the nice value",
    /// Setting the CPU affinity.
    Affinity => "set the CPU affinity",
    /// Changing the root directory.
    Chroot => "change the root directory",
    /// Setting the supplementary groups.
    Groups => "set the supplementary groups",
    /// Setting the group id.
    Gid => "set the group id",
    /// Setting the user id.
    Uid => "set the user id",
    /// Arranging the parent-death signal.
    ParentDeathSignal => "set the parent-death signal",
    /// Setting the umask.
    Umask => "set the umask",
    /// Giving up new privileges.
    NoNewPrivs => "give up new privileges",
    /// Opening a file.
    Open => "open the file",
    /// Closing a descriptor.
    Close => "close the descriptor",
    /// Copying a descriptor to its number.
    Dup2 => "duplicate the descriptor",
    /// Changing the working directory by path.
    Chdir => "change the working directory",
    /// Changing the working directory by descriptor.
    Fchdir => "change to the open directory",
    /// Closing many descriptors.
    CloseFrom => "close the other descriptors",
    /// Taking the terminal's foreground.
    Tcsetpgrp => "take the terminal's foreground",
    /// A `pre_exec` or `pre_exec_vfork` closure.
    PreExec => "complete a pre_exec closure",
    /// Finding or executing the program.
    Exec => "execute the program",
    /// Learning how the child fared. The child has been killed.
    Report => "read the child's report",
    /// Creating namespaces.
    Namespaces => "create the namespaces",
    /// Writing the id maps of a new user namespace.
    MapIds => "map the ids",
    /// Entering an existing namespace.
    JoinNamespace => "join the namespace",
    /// Setting the capabilities.
    Capabilities => "set the capabilities",
    /// Enforcing the Landlock ruleset.
    Landlock => "enforce the Landlock ruleset",
    /// Installing the seccomp filter.
    Seccomp => "install the seccomp filter",
    /// Becoming a subreaper.
    Subreaper => "become a subreaper",
    /// Feeding, reading or ending a child that has started, in [`communicate`](crate::communicate()).
    Communicate => "communicate with the child",
    /// Setting up a sandbox: its first process, its files, its name or its network.
    Sandbox => "set up the sandbox",
}

impl FileAction<'_> {
    /// The step that an error in this action names.
    pub(crate) fn step(&self) -> Step {
        match self {
            Self::Open { .. } => Step::Open,
            Self::Close(_) => Step::Close,
            Self::Dup2 { .. } => Step::Dup2,
            Self::Chdir(_) => Step::Chdir,
            Self::Fchdir(_) => Step::Fchdir,
            Self::CloseFrom(_) => Step::CloseFrom,
            Self::Tcsetpgrp(_) => Step::Tcsetpgrp,
        }
    }
}

/// A failed spawn: the step, the file action if it was one, and the errno.
///
/// No child is left behind, though the steps before the failed one have run and may have created
/// files. With the `std` feature it converts to an `io::Error` with the same `raw_os_error`, which
/// leaves no room for the step.
///
/// ```
/// use rawspawn::{Errno, FileAction, SpawnAttr, Step, spawn};
///
/// let actions = [FileAction::Close(0), FileAction::Chdir(c"/no/such/place")];
/// let error = spawn(c"/bin/sh", &actions, &SpawnAttr::new(), &[c"sh"], &[]).unwrap_err();
/// assert_eq!((error.step(), error.action(), error.errno()), (Step::Chdir, Some(1), Errno::NOENT));
/// assert!(error.to_string().starts_with("cannot change the working directory (file action 1): "));
/// ```
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Error {
    /// Wider than an `Errno`, since a `pre_exec` closure may fail with any number.
    code: i32,
    step: Step,
    action: Option<u32>,
}

impl Error {
    pub(crate) fn new(step: Step, errno: Errno) -> Self {
        Self::from_code(step, errno.raw_os_error())
    }

    pub(crate) fn from_code(step: Step, code: i32) -> Self {
        let action = None;
        Self { code, step, action }
    }

    pub(crate) fn in_action(self, index: usize) -> Self {
        let action = u32::try_from(index).ok();
        Self { action, ..self }
    }

    /// The kernel's reason, which C's `posix_spawn` would return.
    pub fn errno(&self) -> Errno {
        match self.code {
            1..4096 => Errno::from_raw_os_error(self.code),
            _ => Errno::INVAL,
        }
    }

    /// What was being done.
    pub fn step(&self) -> Step {
        self.step
    }

    /// The index of the [`FileAction`](crate::FileAction) that failed, if one did.
    pub fn action(&self) -> Option<usize> {
        self.action.map(|index| index as usize)
    }

    /// The form in which an error travels from the child.
    pub(crate) fn to_words(self) -> [u32; 3] {
        let action = self.action.unwrap_or(u32::MAX);
        [self.code as u32, self.step as u32, action]
    }

    pub(crate) fn from_words([code, step, action]: [u32; 3]) -> Option<Self> {
        Some(Self {
            code: code as i32,
            step: *Step::ALL.get(step as usize)?,
            action: (action != u32::MAX).then_some(action),
        })
    }
}

/// Names the step that a system call belongs to.
pub(crate) trait During<T> {
    fn during(self, step: Step) -> Result<T, Error>;
}

impl<T> During<T> for Result<T, Errno> {
    fn during(self, step: Step) -> Result<T, Error> {
        self.map_err(|errno| Error::new(step, errno))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "cannot {}", self.step.wording())?;
        if let Some(index) = self.action {
            write!(f, " (file action {index})")?;
        }
        write!(f, ": {}", self.errno())
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Error")
            .field("step", &self.step)
            .field("action", &self.action)
            .field("errno", &self.errno())
            .finish()
    }
}

impl core::error::Error for Error {}

#[cfg(feature = "std")]
impl From<Error> for std::io::Error {
    fn from(error: Error) -> Self {
        Self::from_raw_os_error(error.code)
    }
}
