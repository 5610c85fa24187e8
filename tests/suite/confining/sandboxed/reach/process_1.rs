//! Process 1: its program by itself, and the wait for its end.

use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;

use rustix::process::{PidfdFlags, pidfd_open};

use super::surroundings::command_fronts;
use super::*;

const WORD: usize = size_of::<usize>();

/// The little-endian number of `size` bytes at `offset`.
fn field(bytes: &[u8], offset: usize, size: usize) -> usize {
    let bytes = bytes[offset..][..size].iter().rev();
    bytes.fold(0, |number, &byte| number << 8 | usize::from(byte))
}

fn program_headers(image: &[u8]) -> impl Iterator<Item = &[u8]> {
    let (size, count) = (
        field(image, 30 + 3 * WORD, 2),
        field(image, 32 + 3 * WORD, 2),
    );
    image[field(image, 24 + WORD, WORD)..]
        .chunks(size)
        .take(count)
}

/// The ELF file that the library holds, out of this suite's own executable.
fn image() -> Vec<u8> {
    let suite = std::env::var_os("RAWSPAWN_TEST_BINARY").unwrap_or(Probe::path().into());
    let suite = fs::read(suite).unwrap();
    let is_image = |rest: &&[u8]| {
        rest[0] == 0x7f
            && rest[..7] == suite[..7]
            && (0x40_0000..0x40_0200).contains(&field(rest, 24, WORD))
    };
    let starts = (WORD..suite.len() - 64).step_by(WORD);
    let image = starts.map(|start| &suite[start..]).find(is_image).unwrap();
    let p_filesz = field(program_headers(image).next().unwrap(), 4 * WORD, WORD);
    image[..p_filesz].into()
}

/// Without that header, all that a 32-bit process can read is executable too.
#[apply(isolated)]
fn its_image_asks_for_a_stack_that_is_not_executable() {
    let image = image();
    let stack = program_headers(&image).find(|it| field(it, 0, 4) == libc::PT_GNU_STACK as usize);
    let p_flags = field(stack.unwrap(), if WORD == 8 { 4 } else { 24 }, 4);
    assert_eq!(p_flags as u32, libc::PF_R | libc::PF_W);
}

#[apply(as_each_user)]
fn it_runs_where_no_memory_may_be_both_written_and_executed() {
    const PR_SET_MDWE: i32 = 65;
    let (sandbox, refuse_exec_gain) = (system(), 1_usize);
    // SAFETY: no memory is passed.
    if unsafe { libc::prctl(PR_SET_MDWE, refuse_exec_gain, 0_usize, 0_usize, 0_usize) } == -1 {
        leave_to_other_platforms("PR_SET_MDWE");
    }
    assert_eq!(ask(&sandbox, "echo $$"), "2");
}

/// The image as a plain process, in the suite's emulator if there is one.
struct Alone {
    process: std::process::Child,
    socket: UnixStream,
}

impl Alone {
    /// Takes it as far as the wait for the program's id.
    fn start(caller: &Idler) -> Self {
        let (socket, theirs) = UnixStream::pair().unwrap();
        theirs.set_nonblocking(true).unwrap();
        let emulator = std::env::var("RAWSPAWN_TEST_EMULATOR").unwrap_or_default();
        let mut words = emulator.split_whitespace().chain(["./image"]);
        let mut command = std::process::Command::new(words.next().unwrap());
        command.args(words).gid(NO_GROUP);
        command.stdin(pidfd_open(caller.pid, PidfdFlags::empty()).unwrap());
        command.stdout(OwnedFd::from(theirs));
        let close_stderr = || {
            close(2);
            Ok(())
        };
        // SAFETY: the closure makes only a system call.
        let process = unsafe { command.pre_exec(close_stderr) }.spawn().unwrap();
        drop(command);

        let mut alone = Self { process, socket };
        alone.socket.read_exact(&mut [0]).unwrap();
        assert!(alone.is_dumpable());
        alone.socket.write_all(&[0]).unwrap();
        alone.socket.read_exact(&mut [0]).unwrap();
        assert!(!alone.is_dumpable());
        alone
    }

    fn entry(&self, name: &str) -> std::path::PathBuf {
        sandbox::proc().join(format!("{}/{name}", self.process.id()))
    }

    /// If it is not, its files in `/proc` belong to root's group.
    fn is_dumpable(&self) -> bool {
        fs::metadata(self.entry("environ")).unwrap().gid() == NO_GROUP
    }

    /// Returns once it has a pidfd of `program`, and sleeps.
    fn watch(&mut self, program: &Idler) {
        self.socket.write_all(&program.id().to_ne_bytes()).unwrap();
        self.socket.shutdown(std::net::Shutdown::Write).unwrap();
        let line = format!("\nPid:\t{}\n", program.id());
        eventually(|| {
            assert_eq!(self.process.try_wait().unwrap(), None);
            let entries = fs::read_dir(self.entry("fdinfo")).unwrap();
            let mut texts = entries.flat_map(|it| fs::read_to_string(it?.path()));
            let has_pidfd = texts.any(|text| text.contains(&line));
            let status = fs::read_to_string(self.entry("status")).unwrap();
            has_pidfd && status.contains("(sleeping)")
        });
    }

    fn await_exit(mut self) {
        assert_eq!(self.process.wait().unwrap().signal(), None);
    }
}

#[apply(isolated)]
fn its_image_runs_by_itself_until_the_program_or_the_caller_has_ended() {
    require_root();
    if pidfd_open(rustix::process::getpid(), PidfdFlags::empty()).is_err() {
        leave_to_other_platforms("pidfds");
    }
    fs::write("image", image()).unwrap();
    set_mode("image", 0o755);
    for first_to_end in 0..2 {
        let mut both = vec![Idler::new(&PLAIN), Idler::new(&PLAIN)];
        let mut alone = Alone::start(&both[0]);
        alone.watch(&both[1]);
        drop(both.remove(first_to_end));
        alone.await_exit();
    }

    // The caller ends before there is a program.
    let caller = Idler::new(&PLAIN);
    let alone = Alone::start(&caller);
    drop(caller);
    alone.await_exit();

    // No id comes, or that of no process.
    let caller = Idler::new(&PLAIN);
    for sent in [&[][..], &i32::MAX.to_ne_bytes()] {
        let mut alone = Alone::start(&caller);
        alone.socket.write_all(sent).unwrap();
        alone.socket.shutdown(std::net::Shutdown::Write).unwrap();
        alone.await_exit();
    }
}

fn sleepers() -> Vec<Pid> {
    let is_sleeper = |id: &String| {
        fs::read(format!("/proc/{id}/cmdline")).is_ok_and(|it| it == b"sleep\x003600\0")
    };
    let ids = entries_of("/proc").into_iter().filter(is_sleeper);
    Vec::from_iter(ids.flat_map(|id| Pid::from_raw(id.parse().ok()?)))
}

/// A dead process stays until its debugger has waited for it, and process 1 cannot end before.
#[apply(isolated)]
fn a_wait_lasts_as_long_as_process_1() {
    // Longer than the library waits for any other process to die. A slow machine cannot make this fail.
    const HELD_FOR: Duration = Duration::from_secs(2);
    let sandbox = furnished();
    require_ptrace();
    with_own_processes(|| {
        let (gate, mut opener) = io::pipe().unwrap();
        let (returns, mut returned) = io::pipe().unwrap();
        let mut callers = Vec::new();
        for front in command_fronts() {
            callers.push(in_fork(|| {
                let mut command = inside(&sandbox, "sleep 3600 >&- 2>&- & read _ <&3");
                command.fd(3, gate.try_clone().unwrap());
                let status = front.run_command(command);
                let line = format!("{front:?}: {status:?}; ");
                returned.write_all(line.as_bytes()).unwrap();
                assert!(status.unwrap().success());
            }));
        }
        eventually(|| sleepers().len() == callers.len());
        let held = sleepers();
        for &sleeper in &held {
            trace(sleeper);
        }
        opener.write_all(&vec![b'\n'; callers.len()]).unwrap();
        for &sleeper in &held {
            await_end(sleeper);
        }
        if is_readable(&returns, HELD_FOR) {
            writeln!(returned).unwrap();
            panic!("a wait gave up: {}", read_line(returns));
        }
        for sleeper in held {
            while wait(sleeper).unwrap().terminating_signal().is_none() {}
        }
        for caller in callers {
            assert_eq!(exit_status(caller), 0);
        }
    });
}
