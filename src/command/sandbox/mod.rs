//! A sandbox as users describe it.

mod admission;
mod layout;
mod view;

use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};
use std::vec::Vec;

pub(crate) use self::admission::Admission;
pub(crate) use self::layout::Layout;

/// A world of its own for a program, which is closed unless you open it. Give it to
/// [`Command::sandbox`](crate::process::Command::sandbox). [The manual](crate::sandboxes) has a whole example, and says what a
/// sandbox holds against.
///
/// A new sandbox has an empty, read-only root, and no network but loopback. Its program sees no other process, has no
/// capabilities and can gain none. Each method that names a *place*, which is a path inside, puts something there. They are
/// applied in the order of the calls, so a later one may cover or fill an earlier one.
///
/// Missing parents of a place are made. In a [`writable`](Self::writable) directory they stay on the host afterwards, and in a
/// [`read_only`](Self::read_only) one they are an error. A place is looked up inside, so that `..` and symbolic links cannot lead
/// out. A mount at `/` replaces the root, with all that came before it.
///
/// ```no_run
/// use rawspawn::process::{Command, RunOptions, Sandbox};
///
/// let sandbox = Sandbox::new()
///     .read_only("/usr", "/usr")
///     .symlink("usr/bin", "/bin")
///     .symlink("usr/lib", "/lib")
///     .symlink("usr/lib64", "/lib64")
///     .tmpfs("/tmp", 64 << 20);
/// let done = Command::new("ls").arg("/").sandbox(&sandbox).run(RunOptions::new())?.check()?;
/// assert_eq!(done.stdout, b"bin\nlib\nlib64\ntmp\nusr\n");
/// # Ok::<(), std::io::Error>(())
/// ```
///
/// No method fails. A mistake is the error of the spawn, which names the method, its paths and the likely cause.
#[derive(Clone, Debug)]
#[must_use = "the methods return the changed sandbox"]
#[doc(alias = "bubblewrap", alias = "bwrap")]
pub struct Sandbox {
    entries: Vec<Entry>,
    hostname: OsString,
    shares_network: bool,
}

#[derive(Clone, Debug)]
struct Entry {
    place: PathBuf,
    kind: Kind,
}

#[derive(Clone, Debug)]
enum Kind {
    ReadOnly(PathBuf),
    Writable(PathBuf),
    Device(PathBuf),
    Symlink(PathBuf),
    Tmpfs(u64),
    Directory,
    Proc,
    Dev,
}

impl Sandbox {
    /// A sandbox with nothing in it.
    pub fn new() -> Self {
        Self {
            entries: Vec::new(),
            hostname: "sandbox".into(),
            shares_network: false,
        }
    }

    /// Shows the host's file or directory `source` at `place`, read-only all the way down, through any mounts inside it.
    /// Devices in it cannot be opened, and set-user-ID bits count for nothing.
    ///
    /// A Unix socket or a FIFO in it still works, and may lead to a service of the host's. A relative `source` starts at the
    /// working directory that the caller has when the command is given the sandbox.
    pub fn read_only(self, source: impl AsRef<Path>, place: impl AsRef<Path>) -> Self {
        self.with(place, Kind::ReadOnly(source.as_ref().into()))
    }

    /// Like [`read_only`](Self::read_only), but the program can change there whatever its user may. Distrust what it leaves,
    /// symbolic links above all: on the host they lead to the host's files, also as the `source` of a later sandbox.
    pub fn writable(self, source: impl AsRef<Path>, place: impl AsRef<Path>) -> Self {
        self.with(place, Kind::Writable(source.as_ref().into()))
    }

    /// Like [`read_only`](Self::read_only), but devices can be opened, for writing too, if the program's user may do that.
    pub fn device(self, source: impl AsRef<Path>, place: impl AsRef<Path>) -> Self {
        self.with(place, Kind::Device(source.as_ref().into()))
    }

    /// Makes a symbolic link at `place`. It is an error if anything but that same link is there.
    pub fn symlink(self, target: impl AsRef<Path>, place: impl AsRef<Path>) -> Self {
        self.with(place, Kind::Symlink(target.as_ref().into()))
    }

    /// Makes a directory at `place`, unless there is one. It is as writable as what it lies in.
    pub fn directory(self, place: impl AsRef<Path>) -> Self {
        self.with(place, Kind::Directory)
    }

    /// Puts an empty, writable file system in memory at `place`. It holds `bytes`, rounded up to whole pages, and then gives
    /// `ENOSPC`. Files are limited too: to 4,096 and one more for each 512 bytes, and to two million. A size of 0 is invalid.
    pub fn tmpfs(self, place: impl AsRef<Path>, bytes: u64) -> Self {
        self.with(place, Kind::Tmpfs(bytes))
    }

    /// Puts a `/proc` at `place`, which shows the sandbox's own processes. The kernel refuses that if parts of the caller's
    /// `/proc` are covered, as they are in Docker.
    pub fn proc(self, place: impl AsRef<Path>) -> Self {
        self.with(place, Kind::Proc)
    }

    /// Puts a small, read-only `/dev` at `place`. It has `null`, `zero`, `full`, `random`, `urandom` and `tty`, pseudo-terminals
    /// of its own, and a `shm` of 64 MiB. Its links `fd`, `stdin`, `stdout` and `stderr` need a [`proc`](Self::proc) at `/proc`.
    pub fn dev(self, place: impl AsRef<Path>) -> Self {
        self.with(place, Kind::Dev)
    }

    /// Sets the machine's name inside, which is `sandbox` by default. One of more than 64 bytes is invalid.
    pub fn hostname(mut self, name: impl AsRef<OsStr>) -> Self {
        self.hostname = name.as_ref().into();
        self
    }

    /// Lets the program use the caller's network. That includes the services on `localhost`, and Unix sockets with abstract
    /// names, such as that of an X server. To look names up, it needs `/etc/resolv.conf` too.
    pub fn share_network(mut self, share: bool) -> Self {
        self.shares_network = share;
        self
    }

    fn with(mut self, place: impl AsRef<Path>, kind: Kind) -> Self {
        let place = place.as_ref().into();
        self.entries.push(Entry { place, kind });
        self
    }
}

impl Default for Sandbox {
    fn default() -> Self {
        Self::new()
    }
}
