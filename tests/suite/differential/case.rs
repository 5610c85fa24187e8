//! One random spawn: the state of the caller, and what it asks for.

use std::collections::BTreeSet;

use fastrand::Rng;

use crate::support::*;

/// What the probe saw, with its own id taken out, or why it did not run.
pub type Outcome = Result<Seen, Failure>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Failure {
    pub errno: i32,
    /// Whether it came from building the file actions, before the spawn.
    pub while_adding: bool,
}

#[derive(Clone, Debug)]
pub struct Case {
    table: Vec<(RawFd, Object, bool)>,
    ignored: SignalSet,
    caught: SignalSet,
    blocked: SignalSet,
    /// Whether the real ids differ from the effective ones, and the caller is dumpable then.
    split_ids: Option<bool>,

    pub program: &'static CStr,
    pub search_path: Option<&'static CStr>,
    pub searches: bool,
    pub actions: Vec<FileAction<'static>>,
    pub has_impossible_number: bool,
    pub flags: SpawnFlags,
    pub pgroup: i32,
    pub sigdefault: SignalSet,
    pub sigmask: SignalSet,
    pub policy: SchedPolicy,
    pub priority: i32,
}

#[derive(Clone, Copy, Debug)]
enum Object {
    File(&'static str),
    Directory,
    Pipe,
    Terminal,
}

/// Low ones, where our own descriptors land, and high ones, which a short table leaves out.
const NUMBERS: [RawFd; 20] = [
    0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 13, 16, 63, 64, 65, 100, 300, 301, 700,
];

/// Keeps the terminal within reach while a case owns the lower numbers.
const TERMINAL: RawFd = 900;

pub fn make_files() {
    for name in ["a", "b", "sub/a", "verdict"] {
        write_file(name, "text", 0o666);
    }
    write_file("private", "", 0o600);
    write_file("text", "exit 0\n", 0o755);
    write_file("denied/probe", "", 0o644);
    for (target, link) in [(Probe::path(), "sub/probe"), ("/proc/self/fd/300", "link")] {
        std::os::unix::fs::symlink(target, link).unwrap();
    }
}

impl Case {
    pub fn random(seed: u64, groups: [i32; 2]) -> Self {
        let random = &mut Rng::with_seed(seed);
        let objects = [
            Object::File("a"),
            Object::File("b"),
            Object::Directory,
            Object::Pipe,
            Object::Terminal,
        ];
        let density = random.f32();
        let mut table = Vec::new();
        for fd in NUMBERS {
            if random.f32() < density {
                table.push((fd, pick(random, &objects), random.bool()));
            }
        }
        let open: Vec<_> = table.iter().map(|it| it.0).collect();
        let mut actions: Vec<_> = (0..random.usize(..7))
            .map(|_| action(random, &open))
            .collect();
        if random.bool() {
            actions.push(FileAction::CloseFrom(pick(random, &NUMBERS)));
            actions.extend(random.bool().then(|| action(random, &[0, 1, 2])));
        }
        let has_impossible_number = random.u8(..50) == 0;
        if has_impossible_number {
            let fd = pick(random, &[-1, RawFd::MAX]);
            let choices = [
                dup2(fd, 1),
                dup2(1, fd),
                FileAction::Close(fd),
                FileAction::CloseFrom(fd),
            ];
            actions.push(pick(random, &choices));
        }

        // Each flag has one chance in four. glibc 2.36 has no cgroups, nor the other policies.
        let flags =
            SpawnFlags::from_bits_truncate(random.u16(..) & random.u16(..)) - SpawnFlags::SETCGROUP;
        let policy = pick(
            random,
            &[
                SchedPolicy::Other,
                SchedPolicy::Fifo,
                SchedPolicy::RoundRobin,
            ],
        );
        let fits_policy =
            i32::from(flags.contains(SpawnFlags::SETSCHEDULER) && policy != SchedPolicy::Other);
        let odd_programs = [
            c"probe",
            c"probe",
            c"sub/probe",
            c"./probe",
            c"text",
            c"a",
            c"missing",
            c"",
        ];
        let search_paths = [
            c"sub",
            c"missing:a:denied:sub",
            c":",
            c"denied:missing",
            c"missing:a",
            c".:sub",
        ];
        Self {
            table,
            // Ignoring SIGCHLD would lose us the exit status.
            ignored: signals(random).without(Signal::CHILD),
            caught: signals(random),
            blocked: signals(random),
            split_ids: (random.u8(..5) == 0).then(|| random.bool()),
            program: if random.u8(..4) == 0 {
                pick(random, &odd_programs)
            } else {
                Probe::program()
            },
            search_path: (random.u8(..8) != 0).then(|| pick(random, &search_paths)),
            searches: random.bool(),
            actions,
            has_impossible_number,
            flags,
            pgroup: pick(random, &[0, 0, 0, 0, groups[0], groups[0], groups[1], -1]),
            sigdefault: SignalSet::from_bits(random.u64(..)),
            sigmask: SignalSet::from_bits(random.u64(..)) - real_time(32) - real_time(33),
            policy,
            priority: if random.u8(..8) == 0 {
                random.i32(-1..=100)
            } else {
                fits_policy
            },
        }
    }

    pub fn has(&self, flag: SpawnFlags) -> bool {
        self.flags.contains(flag)
    }

    /// The numbers whose last word was an open action with `O_CLOEXEC`.
    pub fn opened_close_on_exec(&self) -> BTreeSet<RawFd> {
        let mut numbers = BTreeSet::new();
        for action in &self.actions {
            match *action {
                FileAction::Open { fd, flags, .. } if flags.contains(OFlags::CLOEXEC) => {
                    numbers.insert(fd)
                }
                FileAction::Open { fd, .. } | FileAction::Dup2 { to: fd, .. } => {
                    numbers.remove(&fd)
                }
                _ => false,
            };
        }
        numbers
    }

    /// Puts the calling process, which has one thread, in the state of the case.
    pub fn become_the_caller(&self, terminal: RawFd) {
        // SAFETY: no memory is passed, and there is no other thread to read the environment.
        unsafe {
            ok(libc::dup3(terminal, TERMINAL, libc::O_CLOEXEC));
            match self.search_path {
                Some(path) => std::env::set_var("PATH", path.to_str().unwrap()),
                None => std::env::remove_var("PATH"),
            }
        }
        (0..20).for_each(close);
        for &(fd, object, cloexec) in &self.table {
            let file: OwnedFd = match object {
                Object::File(name) => new_file(name).into(),
                Object::Directory => File::open("sub").unwrap().into(),
                Object::Pipe => io::pipe().unwrap().1.into(),
                Object::Terminal => the_terminal().try_clone_to_owned().unwrap(),
            };
            install(file, fd, cloexec);
        }
        catch(self.caught, do_nothing);
        ignore(self.ignored);
        set_mask(self.blocked);
        if let Some(dumpable) = self
            .split_ids
            .filter(|_| rustix::process::geteuid().is_root())
        {
            set_ids((NOBODY, 0), (NO_GROUP, 0));
            set_dumpable(dumpable);
        }
    }

    /// Runs the probe through `spawn`.
    pub fn observe(&self, spawn: impl FnOnce(&[&CStr]) -> Result<Pid, Failure>) -> Outcome {
        // The run before may have taken the terminal.
        set_mask(SignalSet::full());
        rustix::termios::tcsetpgrp(the_terminal(), rustix::process::getpgrp()).unwrap();
        set_mask(self.blocked);

        let probe = Probe::new();
        let pid = spawn(&probe.argv()).inspect_err(|_| assert_no_children())?;
        let seen = probe.finish(pid);
        Ok(Seen {
            env: seen.env.clone(),
            args: Vec::new(),
            facts: seen.anonymous(),
        })
    }

    /// The spawn, through the Rust interface.
    pub fn spawn(&self, spawner: Option<&mut Spawner>, argv: &[&CStr]) -> Result<Pid, Failure> {
        let attr = self.flags.iter().fold(PLAIN, |attr, flag| match flag {
            SpawnFlags::RESETIDS => attr.reset_ids(),
            SpawnFlags::SETPGROUP => attr.process_group(self.pgroup),
            SpawnFlags::SETSIGDEF => attr.default_signals(self.sigdefault),
            SpawnFlags::SETSIGMASK => attr.signal_mask(self.sigmask),
            SpawnFlags::SETSCHEDPARAM => attr.sched_priority(self.priority),
            SpawnFlags::SETSCHEDULER => attr.scheduler(self.policy, self.priority),
            SpawnFlags::SETSID => attr.setsid(),
            _ => unreachable!(),
        });
        let (file, path, actions, envp) =
            (self.program, self.search_path, &self.actions, &[c"A=1"]);
        let spawned = match (spawner, self.searches) {
            (None, false) => spawn(file, actions, &attr, argv, envp),
            (None, true) => spawnp(file, path, actions, &attr, argv, envp),
            (Some(spawner), false) => spawner.spawn(file, actions, &attr, argv, envp),
            (Some(spawner), true) => spawner.spawnp(file, path, actions, &attr, argv, envp),
        };
        spawned.map_err(|error| Failure {
            errno: error.errno().raw_os_error(),
            while_adding: false,
        })
    }
}

fn the_terminal() -> BorrowedFd<'static> {
    // SAFETY: `become_the_caller` opened it for good.
    unsafe { BorrowedFd::borrow_raw(TERMINAL) }
}

fn pick<T: Copy>(random: &mut Rng, choices: &[T]) -> T {
    choices[random.usize(..choices.len())]
}

/// About a quarter of the signals that a program may handle.
fn signals(random: &mut Rng) -> SignalSet {
    let reserved = set_of(&[Signal::KILL, Signal::STOP]) | real_time(32) | real_time(33);
    SignalSet::from_bits(random.u64(..) & random.u64(..)) - reserved
}

fn action(random: &mut Rng, likely_open: &[RawFd]) -> FileAction<'static> {
    let target = pick(random, &NUMBERS);
    let sources = if likely_open.is_empty() || random.u8(..8) == 0 {
        &NUMBERS
    } else {
        likely_open
    };
    let source = pick(random, sources);
    match random.u8(..32) {
        0..12 => dup2(source, target),
        12..14 => dup2(source, source),
        14..20 => FileAction::Close(target),
        20..27 => {
            let odd_paths = [
                c"missing",
                c"private",
                c"sub",
                c"link",
                c"/dev/fd/100",
                c"/dev/fd/4",
                c"/dev/stdout",
            ];
            let path = if random.u8(..4) == 0 {
                pick(random, &odd_paths)
            } else {
                c"a"
            };
            let flags = [
                OFlags::RDONLY,
                OFlags::RDWR | OFlags::APPEND,
                OFlags::CLOEXEC,
                OFlags::PATH,
            ];
            open(target, path, pick(random, &flags) | OFlags::NOCTTY)
        }
        27 => FileAction::Chdir(pick(random, &[c"sub", c"sub", c"missing", c"/dev/fd/300"])),
        28 => FileAction::Fchdir(source),
        29 => FileAction::Tcsetpgrp(source),
        _ => FileAction::CloseFrom(target),
    }
}
