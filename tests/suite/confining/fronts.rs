//! One face for every way to start a program, so that a test is written once.

use rawspawn::job::Pipeline;
use rawspawn::process::{ExitStatus, RunOptions, SpawnError};

use super::*;

/// Options that both the core and the commands have.
#[derive(Clone, Copy, Debug, Default)]
pub struct Asked<'a> {
    pub namespaces: Option<Namespaces>,
    pub map_ids: Option<(u32, u32)>,
    pub joined: &'a [File],
    pub uid: Option<u32>,
    pub capabilities: Option<CapabilitySet>,
    pub landlock: Option<&'a OwnedFd>,
    pub seccomp: Option<&'a [BpfInstruction]>,
    pub closure: Option<fn() -> Result<(), Errno>>,
    pub close_other_fds: bool,
}

/// `asked!(uid: 0; joined: &files)` wraps the values before the semicolon in `Some`.
macro_rules! asked {
    ($($option:ident: $value:expr),* $(; $($field:ident: $plain:expr),*)?) => {
        Asked { $($option: Some($value),)* $($($field: $plain,)*)? ..Asked::default() }
    };
}
pub(super) use asked;

impl Asked<'_> {
    pub fn attr(&self) -> SpawnAttr<'_> {
        let mut attr = PLAIN;
        attr = self.namespaces.map_or(attr, |it| attr.namespaces(it));
        attr = self.map_ids.map_or(attr, |it| attr.map_ids(it.0, it.1));
        attr = self.uid.map_or(attr, |it| attr.uid(it));
        attr = self.capabilities.map_or(attr, |it| attr.capabilities(it));
        attr = self.landlock.map_or(attr, |it| attr.landlock(it.as_fd()));
        attr = self.seccomp.map_or(attr, |it| attr.seccomp(it));
        for namespace in self.joined {
            attr = attr.join_namespace(namespace.as_fd());
        }
        // SAFETY: the tests' closures keep to system calls and atomics.
        (self.closure.as_ref()).map_or(attr, |it| unsafe { attr.pre_exec_vfork(it) })
    }

    pub fn command(&self, argv: &[&CStr]) -> Command {
        let mut words = argv.iter().map(|it| it.to_str().unwrap());
        let mut command = Command::new(words.next().unwrap());
        command.args(words).close_other_fds(self.close_other_fds);
        self.namespaces.map(|it| command.namespaces(it));
        self.map_ids.map(|it| command.map_ids(it.0, it.1));
        self.uid.map(|it| command.uid(it));
        self.capabilities.map(|it| command.capabilities(it));
        self.landlock
            .map(|it| command.landlock(it.try_clone().unwrap()));
        self.seccomp.map(|it| command.seccomp(it));
        for namespace in self.joined {
            command.join_namespace(namespace.try_clone().unwrap());
        }
        if let Some(closure) = self.closure {
            // SAFETY: as above.
            unsafe { command.pre_exec_vfork(move || Ok(closure()?)) };
        }
        command
    }

    pub fn makes(&self, kind: Namespaces) -> bool {
        self.namespaces.is_some_and(|it| it.contains(kind))
    }

    /// The fronts that can do this. Only a clone makes the first process of a pid namespace.
    pub fn fronts(&self) -> impl Iterator<Item = Front> + use<> {
        let needs_clone = self.makes(Namespaces::PID);
        FRONTS
            .iter()
            .copied()
            .filter(move |it| it.shares_memory() || !needs_clone)
    }

    /// Whether the child may get less privilege than this caller, so that a dumpable one copies.
    pub fn may_weaken(&self) -> bool {
        let drops = self.makes(Namespaces::USER) || self.capabilities.is_some();
        let joins = self.joined.iter().any(|it| name_of(it).starts_with("user"));
        is_root() && drops || joins || self.uid.is_some()
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Front {
    Core,
    Spawner,
    Command,
    CommandWithSpawner,
    Start,
    Run,
    Pipeline,
    #[cfg(feature = "tokio")]
    Tokio,
    #[cfg(feature = "tokio")]
    TokioAsync,
    /// With a `pre_exec` closure.
    Fork,
    /// `Command::exec`, in a fork of the test.
    Exec,
}

pub const FRONTS: &[Front] = &[
    Front::Core,
    Front::Spawner,
    Front::Command,
    Front::CommandWithSpawner,
    Front::Start,
    Front::Run,
    Front::Pipeline,
    #[cfg(feature = "tokio")]
    Front::Tokio,
    #[cfg(feature = "tokio")]
    Front::TokioAsync,
    Front::Fork,
    Front::Exec,
];

pub fn sharing_fronts() -> impl Iterator<Item = Front> {
    FRONTS.iter().copied().filter(|it| it.shares_memory())
}

/// All but [`Front::Exec`].
pub fn spawning_fronts() -> impl Iterator<Item = Front> {
    FRONTS.iter().copied().filter(|&it| it != Front::Exec)
}

impl Front {
    pub fn shares_memory(self) -> bool {
        !matches!(self, Self::Fork | Self::Exec)
    }

    #[track_caller]
    pub fn probe(self, asked: Asked<'_>) -> Seen {
        let probe = Probe::new();
        assert_eq!(self.run(asked, &arguments(&probe)).unwrap().code(), Some(0));
        probe.seen()
    }

    /// Runs the program to its end.
    pub fn run(self, asked: Asked<'_>, argv: &[&CStr]) -> Result<ExitStatus, Failure> {
        let actions = &[FileAction::CloseFrom(3)][..asked.close_other_fds.into()];
        let pid = match self {
            Self::Core => spawn(argv[0], actions, &asked.attr(), argv, &[]),
            Self::Spawner => Spawner::new()?.spawn(argv[0], actions, &asked.attr(), argv, &[]),
            _ => return Ok(self.run_command(asked.command(argv))?),
        };
        Ok(status_of(pid?))
    }

    pub fn run_command(self, mut command: Command) -> io::Result<ExitStatus> {
        let options = RunOptions::new();
        match self {
            Self::Core | Self::Spawner => unreachable!(),
            Self::Command => command.spawn_detailed()?.wait(),
            Self::CommandWithSpawner => command.spawn_with(&mut Spawner::new()?)?.wait(),
            Self::Start => command.start()?.finish()?.wait(),
            Self::Run => Ok(command.run(options)?.status),
            Self::Pipeline => Ok(Pipeline::new().pipe(command).run(options)?.status),
            #[cfg(feature = "tokio")]
            Self::Tokio | Self::TokioAsync => crate::asynchronous::block_on(async {
                let mut command = rawspawn::tokio::Command::from(command);
                match self {
                    Self::Tokio => command.spawn_detailed()?.wait().await,
                    _ => command.spawn_async().await?.wait().await,
                }
            }),
            Self::Fork => with_closure(&mut command).spawn_detailed()?.wait(),
            Self::Exec => exec_in_fork(command),
        }
    }
}

fn exec_in_fork(mut command: Command) -> io::Result<ExitStatus> {
    let (reader, mut writer) = io::pipe()?;
    let status = status_of(in_fork(move || {
        let failure = Failure::from(command.exec());
        write!(writer, "{}", failure.errno.raw_os_error()).unwrap();
    }));
    let errno = read_line(reader).parse();
    errno.map_or(Ok(status), |it| Err(io::Error::from_raw_os_error(it)))
}

pub fn status_of(pid: Pid) -> ExitStatus {
    ExitStatus::from_raw(wait(pid).unwrap().as_raw())
}

pub fn arguments(probe: &Probe) -> [&CStr; 4] {
    let [_, mode, report] = probe.argv();
    [Probe::program(), mode, report, ASK]
}

/// Runs `body` for each front, which must leave the caller as it was.
pub fn on_fronts(fronts: impl IntoIterator<Item = Front>, mut body: impl FnMut(Front)) {
    // tokio's first runtime opens descriptors for good.
    #[cfg(feature = "tokio")]
    drop(crate::asynchronous::one_thread());
    let caller = || {
        let mut facts = Seen::with_confinement().facts;
        // The log grows, and libc installs handlers of its own with the first thread.
        facts.retain(|key, _| !["fd 1", "fd 2", "caught"].contains(&key.as_str()));
        facts
    };
    for front in fronts {
        println!("{front:?}");
        let (descriptors, before) = (open_descriptors(), caller());
        body(front);
        assert_no_children();
        // Without pidfds, the library's thread may hold a waker, and so a runtime's descriptor.
        eventually(|| open_descriptors() == descriptors);
        assert_eq!(caller(), before);
    }
}

#[derive(Debug)]
pub struct Failure {
    /// Some fronts give a plain `io::Error`.
    step: Option<Step>,
    errno: Errno,
}

impl Failure {
    #[track_caller]
    pub fn assert_is(&self, step: Step, errno: Errno) {
        assert_eq!((self.step.unwrap_or(step), self.errno), (step, errno));
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let (step, errno) = (Some(error.step()), error.errno());
        Self { step, errno }
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        let inner = error.get_ref();
        let of_stage = inner.and_then(|it| it.downcast_ref::<job::PipelineError>());
        let detailed = inner.and_then(|it| it.downcast_ref::<SpawnError>());
        let detailed = detailed.or(of_stage.map(|it| it.error()));
        let code = detailed.map_or(error.raw_os_error(), SpawnError::raw_os_error);
        assert!(
            code.is_some() || error.kind() == io::ErrorKind::InvalidInput,
            "{error}"
        );
        Self {
            step: detailed.map(SpawnError::step),
            errno: code.map_or(Errno::INVAL, Errno::from_raw_os_error),
        }
    }
}
