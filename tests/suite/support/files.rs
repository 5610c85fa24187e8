//! Files and descriptors.

use std::os::fd::{BorrowedFd, IntoRawFd};
use std::os::unix::fs::PermissionsExt;

use rustix::process::{Rlimit, getrlimit, setrlimit};

use super::*;

pub fn is_open(fd: RawFd) -> bool {
    // SAFETY: no memory is passed.
    unsafe { libc::fcntl(fd, libc::F_GETFD) != -1 }
}

pub fn is_cloexec(fd: RawFd) -> bool {
    // SAFETY: no memory is passed.
    ok(unsafe { libc::fcntl(fd, libc::F_GETFD) }) & libc::FD_CLOEXEC != 0
}

pub fn open_descriptors() -> Vec<RawFd> {
    let mut fds: Vec<RawFd> = match fs::read_dir(sandbox::proc().join("self/fd")) {
        Ok(entries) => entries
            .map(|entry| {
                entry
                    .unwrap()
                    .file_name()
                    .to_str()
                    .unwrap()
                    .parse()
                    .unwrap()
            })
            .collect(),
        Err(_) => (0..4096).collect(),
    };
    // valgrind keeps descriptors of its own, above the hard limit that it shows.
    let limit = getrlimit(Resource::Nofile).maximum.unwrap_or(u64::MAX);
    let is_valgrinds = |fd| limit > 1000 && (limit..limit + 12).contains(&(fd as u64));
    fds.retain(|&fd| is_open(fd) && !is_valgrinds(fd));
    fds.sort_unstable();
    fds
}

/// Which file a descriptor leads to, with its status flags and offset.
pub fn describe(fd: RawFd) -> String {
    assert!(is_open(fd), "{fd} is not open");
    // SAFETY: it is open.
    let fd = unsafe { BorrowedFd::borrow_raw(fd) };
    let stat = rustix::fs::fstat(fd).unwrap();
    let flags = rustix::fs::fcntl_getfl(fd).unwrap() - OFlags::LARGEFILE;
    let offset = rustix::fs::tell(fd).ok();
    format!("{}:{} {flags:?} at {offset:?}", stat.st_dev, stat.st_ino)
}

/// Whether a [description](describe) is of the file at `path`.
pub fn is_file(description: &str, path: &str) -> bool {
    let stat = rustix::fs::stat(path).unwrap();
    description.starts_with(&format!("{}:{} ", stat.st_dev, stat.st_ino))
}

/// Puts `file` under `number` for good.
pub fn install(file: impl Into<OwnedFd>, number: RawFd, cloexec: bool) {
    let fd = file.into().into_raw_fd();
    // SAFETY: a test owns all the descriptors of its process.
    unsafe {
        if fd != number {
            ok(libc::dup2(fd, number));
            close(fd);
        }
        ok(libc::fcntl(
            number,
            libc::F_SETFD,
            if cloexec { libc::FD_CLOEXEC } else { 0 },
        ));
    }
}

/// Opens the file `name`, creating it if need be.
pub fn new_file(name: &str) -> File {
    let mut options = File::options();
    options.read(true).write(true).create(true).truncate(false);
    options.open(name).unwrap()
}

pub fn close(fd: RawFd) {
    // SAFETY: a test owns all the descriptors of its process.
    unsafe { libc::close(fd) };
}

/// Runs `body` with descriptors 0, 1 and 2 closed.
pub fn without_standard_streams<T>(body: impl FnOnce() -> T) -> T {
    // SAFETY: no memory is passed.
    let saved = [0, 1, 2].map(|fd| ok(unsafe { libc::fcntl(fd, libc::F_DUPFD_CLOEXEC, 50) }));
    (0..3).for_each(close);
    let result = body();
    for (fd, saved) in (0..).zip(saved) {
        eventually(|| !is_open(fd));
        // SAFETY: the number is free.
        ok(unsafe { libc::dup2(saved, fd) });
        close(saved);
    }
    result
}

/// Sets the soft limit on descriptors, or skips the test if the hard one is too low.
pub fn limit_descriptors(limit: u64) {
    let maximum = getrlimit(Resource::Nofile).maximum;
    let current = Some(limit);
    if setrlimit(Resource::Nofile, Rlimit { current, maximum }).is_err() {
        skip(&format!("needs a hard limit of {limit} descriptors"));
    }
}

/// Opens close-on-exec descriptors until the table is full.
pub fn fill_table() -> Vec<File> {
    limit_descriptors(64);
    std::iter::from_fn(|| File::open("/dev/null").ok()).collect()
}

pub fn write_file(path: &str, content: &str, mode: u32) {
    if let Some((directory, _)) = path.rsplit_once('/') {
        fs::create_dir_all(directory).unwrap();
    }
    fs::write(path, content).unwrap();
    set_mode(path, mode);
}

pub fn make_fifo(path: &str, mode: u32) {
    // SAFETY: the name is a C string.
    ok(unsafe { libc::mkfifo(c_string(path).as_ptr(), mode) });
}

pub fn set_mode(path: &str, mode: u32) {
    fs::set_permissions(path, fs::Permissions::from_mode(mode)).unwrap();
}

/// Writes a program that only exits.
pub fn write_exiting(path: &str, status: i32) {
    write_file(path, &format!("#!/bin/sh\nexit {status}\n"), 0o755);
}

pub const fn open(fd: RawFd, path: &CStr, flags: OFlags) -> FileAction<'_> {
    let mode = Mode::from_bits_retain(0o644);
    FileAction::Open {
        fd,
        path,
        flags,
        mode,
    }
}

pub const fn dup2(from: RawFd, to: RawFd) -> FileAction<'static> {
    FileAction::Dup2 { from, to }
}

/// Two FIFOs that hold a child among its file actions.
pub struct Gate;

impl Gate {
    pub const ACTIONS: [FileAction<'static>; 2] = [
        open(30, c"arrived", OFlags::WRONLY.union(OFlags::CLOEXEC)),
        open(30, c"released", OFlags::RDONLY.union(OFlags::CLOEXEC)),
    ];

    pub fn new() -> Self {
        // valgrind halts every thread during a vfork. After one spawn, the library does without.
        if runner::is_emulated() {
            warm_up();
        }
        make_fifo("arrived", 0o666);
        make_fifo("released", 0o666);
        Self
    }

    pub fn await_arrival(&self) {
        File::open("arrived").unwrap();
    }

    pub fn release(&self) {
        File::options().write(true).open("released").unwrap();
    }

    /// Lets every child through, now and later.
    pub fn open_for_good(&self) {
        std::mem::forget(new_file("released"));
    }
}

/// A program whose `execve` blocks, for as long as this holds a lease on it.
pub struct StuckProgram(File);

impl StuckProgram {
    pub const PATH: &str = "./stuck";

    pub fn new(script: &str) -> Self {
        Self::with_content(&format!("#!/bin/sh\n{script}\n"))
    }

    pub fn with_content(content: &str) -> Self {
        write_file(Self::PATH, content, 0o755);
        // The kernel tells the holder when somebody wants the file.
        set_mask(mask().with(Signal::IO));
        let file = File::open(Self::PATH).unwrap();
        // SAFETY: no memory is passed.
        if unsafe { libc::fcntl(file.as_raw_fd(), libc::F_SETLEASE, libc::F_WRLCK) } == -1 {
            skip("needs a TMPDIR with file leases");
        }
        Self(file)
    }

    /// Waits until a child is stuck.
    pub fn await_child(&self) {
        await_signal(Signal::IO);
    }

    pub fn release(self) {
        // SAFETY: no memory is passed.
        ok(unsafe { libc::fcntl(self.0.as_raw_fd(), libc::F_SETLEASE, libc::F_UNLCK) });
    }
}

/// Whether `fd` is readable, or becomes so within `timeout`.
pub fn is_readable(fd: impl AsFd, timeout: Duration) -> bool {
    use rustix::event::{PollFd, PollFlags, poll};
    let timeout = timeout.try_into().unwrap();
    rustix::io::retry_on_intr(|| poll(&mut [PollFd::new(&fd, PollFlags::IN)], Some(&timeout)))
        == Ok(1)
}

/// Reads up to the end of a line, and no further.
pub fn read_line(mut reader: impl Read) -> String {
    let (mut line, mut byte) = (String::new(), [0]);
    while reader.read(&mut byte).unwrap() == 1 && byte != *b"\n" {
        line.push(byte[0].into());
    }
    line
}
