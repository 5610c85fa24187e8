//! A child that blocks before exec, in another pid namespace, holds up and changes nothing but its own thread.

use std::mem::ManuallyDrop;
use std::os::unix::fs::FileExt;
use std::sync::mpsc;

use libc::c_long;

use super::*;

/// The calls in which a thread may wait for its child. Once the child runs, `clone` blocks only for `CLONE_VFORK`.
const WAITS: &[c_long] = &[
    libc::SYS_clone,
    libc::SYS_clone3,
    libc::SYS_futex,
    SYS_FUTEX_TIME64,
    #[cfg(not(any(target_arch = "aarch64", target_arch = "riscv64")))]
    libc::SYS_poll,
    libc::SYS_ppoll,
    sandbox::SYS_PPOLL_TIME64,
    libc::SYS_read,
    libc::SYS_wait4,
    libc::SYS_waitid,
];
/// The calls in which it waits its turn for a lock that has to survive a fork.
const SLEEPS: &[c_long] = &[
    libc::SYS_nanosleep,
    libc::SYS_clock_nanosleep,
    SYS_CLOCK_NANOSLEEP_TIME64,
];
// Only 32-bit architectures have calls with these numbers.
const SYS_CLOCK_NANOSLEEP_TIME64: c_long = 407;
const SYS_FUTEX_TIME64: c_long = 422;

const WRITE: OFlags = OFlags::WRONLY.union(OFlags::CLOEXEC);
const READ: OFlags = OFlags::RDONLY.union(OFlags::CLOEXEC);

/// The FIFOs that a child opens, in order. They are those of a [`Gate`].
type Fifos = &'static [(&'static CStr, OFlags)];
const READER: Fifos = &[(c"arrived", WRITE), (c"released", READ)];
const WRITER: Fifos = &[(c"released", WRITE)];

/// How a thread came by the pid namespace of its children.
#[derive(Clone, Copy)]
enum Namespace {
    /// Its first process is the caller's child.
    Unshared,
    /// Its first process is somebody else's child.
    Joined,
}

#[derive(Clone, Copy)]
enum Through {
    Core,
    Spawner,
}

/// Where the child opens its FIFOs.
#[derive(Clone, Copy, PartialEq)]
enum OpensIn {
    Actions,
    ActionsBesideClosure,
    Closure,
}

#[derive(Clone, Copy)]
struct Case(Namespace, Through, OpensIn);

impl Case {
    /// Runs `body` in a fork, with two namespaces to join.
    fn run(self, body: fn(Self, &'static [PidNamespace; 2])) {
        // After a failure a blocked child would keep these from ending. The runner kills them.
        let namespaces = Box::leak(Box::new([PidNamespace::new(), PidNamespace::new()]));
        apart(|| {
            assert_eq!(dumpable(), 1);
            body(self, namespaces);
        });
    }

    fn spawn_and_wait(self, fifos: Fifos, to_join: &PidNamespace) {
        let Self(namespace, through, opens) = self;
        let _first_process = match namespace {
            Namespace::Unshared => {
                unshare_pids();
                Some(ManuallyDrop::new(Idler::new(&PLAIN)))
            }
            Namespace::Joined => {
                to_join.join();
                None
            }
        };
        let (for_actions, for_closure): (Fifos, Fifos) = match opens {
            OpensIn::Closure => (&[], fifos),
            _ => (fifos, &[]),
        };
        let actions = Vec::from_iter(for_actions.iter().map(|it| open(30, it.0, it.1)));
        let closure = || {
            for &(path, flags) in for_closure {
                rustix::fs::open(path, flags, Mode::empty())?;
            }
            Ok(())
        };
        let attr = match opens {
            OpensIn::Actions => PLAIN,
            // SAFETY: the closure makes only system calls.
            _ => unsafe { PLAIN.pre_exec_vfork(&closure) },
        };
        let child = match through {
            Through::Core => run(TRUE, &actions, &attr),
            Through::Spawner => Spawner::new()
                .unwrap()
                .spawn(TRUE, &actions, &attr, &[TRUE], &[]),
        };
        assert_eq!(exit_status(child.unwrap()), 0);
    }
}

/// A thread that makes one spawn.
struct Spawning {
    thread: thread::JoinHandle<()>,
    /// Its file `syscall` in `/proc`.
    current_call: File,
}

impl Spawning {
    fn start(case: Case, fifos: Fifos, to_join: &'static PidNamespace) -> Self {
        let (sender, receiver) = mpsc::channel();
        let thread = thread::spawn(move || {
            let path = sandbox::proc().join("thread-self/syscall");
            sender.send(File::open(path).unwrap()).unwrap();
            case.spawn_and_wait(fifos, to_join);
        });
        let current_call = receiver.recv().unwrap();
        Self {
            thread,
            current_call,
        }
    }

    /// Returns when the child is held at the `gate`, and the thread has gone on to wait for it.
    fn held_at(gate: &Gate, case: Case, to_join: &'static PidNamespace) -> Self {
        let spawning = Self::start(case, READER, to_join);
        gate.await_arrival();
        eventually(|| spawning.is_blocked_in(WAITS));
        spawning
    }

    fn is_blocked_in(&self, calls: &[c_long]) -> bool {
        let mut line = [0; 256];
        // A thread that has ended cannot be read, and one that is not blocked reads as "running".
        let length = self.current_call.read_at(&mut line, 0).unwrap_or(0);
        let line = str::from_utf8(&line[..length]).unwrap();
        let number = line.split(' ').next().and_then(|it| it.parse().ok());
        number.is_some_and(|number| calls.contains(&number))
    }

    fn finish(self) {
        self.thread.join().unwrap();
    }
}

fn two_spawns_open_the_ends_of_a_fifo(case: Case, [one, other]: &'static [PidNamespace; 2]) {
    let reader = Spawning::held_at(&Gate::new(), case, one);
    let writer = Spawning::start(case, WRITER, other);
    eventually(|| {
        assert!(
            !writer.is_blocked_in(SLEEPS),
            "the second spawn waits for the first, which waits for its child"
        );
        writer.thread.is_finished()
    });
    writer.finish();
    reader.finish();
}

fn a_fork_meanwhile_is_dumpable(case: Case, [namespace, _]: &'static [PidNamespace; 2]) {
    let gate = Gate::new();
    let spawning = Spawning::held_at(&gate, case, namespace);
    // SAFETY: this ends the process.
    let fork = in_fork(|| unsafe { libc::_exit(dumpable()) });
    let meanwhile = (dumpable(), exit_status(fork));
    gate.release();
    spawning.finish();
    assert_eq!(meanwhile, (1, 1), "whether caller and fork were dumpable");
    assert_eq!(dumpable(), 1);
}

fn clearing_dumpable_meanwhile_stands(case: Case, [namespace, _]: &'static [PidNamespace; 2]) {
    let gate = Gate::new();
    let spawning = Spawning::held_at(&gate, case, namespace);
    set_dumpable(false);
    gate.release();
    spawning.finish();
    assert_eq!(dumpable(), 0, "the spawn undid PR_SET_DUMPABLE");
}

/// Makes a test of `$body` for each namespace, front and named place to open.
macro_rules! cases {
    ($body:ident: $($name:ident = $opens:ident),*) => {
        mod $body {$(
            mod $name {
                use super::super::*;
                cases!(@one $body, $opens, unshared_through_the_core, Unshared, Core);
                cases!(@one $body, $opens, unshared_through_a_spawner, Unshared, Spawner);
                cases!(@one $body, $opens, joined_through_the_core, Joined, Core);
                cases!(@one $body, $opens, joined_through_a_spawner, Joined, Spawner);
            }
        )*}
    };
    (@one $body:ident, $opens:ident, $name:ident, $namespace:ident, $through:ident) => {
        #[apply(isolated)]
        fn $name() {
            Case(Namespace::$namespace, Through::$through, OpensIn::$opens).run($body);
        }
    };
}

cases!(two_spawns_open_the_ends_of_a_fifo: plain = Actions, with_a_closure = ActionsBesideClosure, in_closures = Closure);
cases!(a_fork_meanwhile_is_dumpable: plain = Actions, with_a_closure = ActionsBesideClosure);
cases!(clearing_dumpable_meanwhile_stands: plain = Actions, with_a_closure = ActionsBesideClosure);
