//! A sandbox as users describe it.

use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf, absolute};
use std::string::String;
use std::vec::Vec;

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
/// out. A file whose place is a link that leads nowhere covers the link, which is an error in a `writable` directory. A mount at `/` replaces the root, with all that came before it, [`system`](Self::system) too.
///
/// The program cannot rename or remove a place in a `writable` directory, nor any directory or link on the way to it. So a
/// `read_only` place there protects the host's files, if you name it after the `writable` directory.
///
/// ```no_run
/// use rawspawn::process::{Command, RunOptions, Sandbox};
///
/// let sandbox = Sandbox::system().writable("project", "/project").hide("/project/.env");
/// let done = Command::new("cat").arg("/project/.env").sandbox(&sandbox).run(RunOptions::new())?.check()?;
/// assert_eq!(done.stdout, b"");
/// # Ok::<(), std::io::Error>(())
/// ```
///
/// No method fails. A mistake is the error of the spawn, which names the method, its paths and the likely cause.
#[derive(Clone, Debug)]
#[must_use = "the methods return the changed sandbox"]
#[doc(alias = "bubblewrap", alias = "bwrap")]
pub struct Sandbox {
    pub(super) entries: Vec<Entry>,
    pub(super) hostname: OsString,
    pub(super) shares_network: bool,
}

#[derive(Clone, Debug)]
pub(super) struct Entry {
    pub(super) place: PathBuf,
    pub(super) kind: Kind,
}

#[derive(Clone, Debug)]
pub(super) enum Kind {
    ReadOnly(PathBuf),
    Writable(PathBuf),
    Device(PathBuf),
    Symlink(PathBuf),
    Tmpfs(u64),
    Directory,
    Proc,
    Dev,
    Hidden,
    System,
    /// A part of the system, with this text.
    File(String),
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

    /// A sandbox in which the host's programs work. A later call can cover any part. It has:
    ///
    /// - `/usr`, `/bin`, `/sbin`, `/lib`, `/lib32`, `/lib64` and `/libx32`, read-only and as the host lays them out.
    /// - From the host's `/etc`, read-only: `alternatives`, `ld.so.cache`, `ld-musl-*`, `localtime`, `timezone`, `os-release`, `protocols`,
    ///   `services`, `fonts`, `java*`, and for TLS `ssl/{certs,cert.pem,openssl.cnf}`, `pki/tls/{certs,cert.pem,openssl.cnf}`,
    ///   `pki/{ca-trust,java}`, `ca-certificates/extracted` and `crypto-policies`.
    /// - Its own `passwd`, `group`, `hosts`, `nsswitch.conf` and `resolv.conf` there. The user and the group are called `sandbox`.
    ///   With [`share_network`](Self::share_network), it gets what the host's `hosts` and `resolv.conf` say at the spawn.
    /// - A [`proc`](Self::proc), a [`dev`](Self::dev), and a `/tmp` that holds 1 GiB in memory.
    /// - The usual `PATH`, and `/tmp` as `HOME`, unless the command sets them. `env_remove` takes one away, but not beside `env_clear`.
    ///
    /// What the host lacks at the spawn is left out. Tools in `/opt` or in a home directory need a `read_only` of their own.
    /// A mount on a link such as `/bin` replaces that, unless an earlier call has gone through it. The mount then follows it.
    pub fn system() -> Self {
        Self::new().with("/", Kind::System)
    }

    /// Shows the host's file or directory `source` at `place`, read-only all the way down, through any mounts inside it.
    /// Devices in it cannot be opened, and set-user-ID bits count for nothing.
    ///
    /// A Unix socket or a FIFO in it still works, and may lead to a service of the host's. The `source` means what it means to the
    /// caller at the spawn, and so may be `/dev/fd/7`. A relative one starts at the working directory that the caller has when
    /// the command is given the sandbox.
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
    /// `/proc` are covered, as they are in Docker. If the program's user is the host's root under another number, it is read-only.
    pub fn proc(self, place: impl AsRef<Path>) -> Self {
        self.with(place, Kind::Proc)
    }

    /// Puts a small, read-only `/dev` at `place`. It has `null`, `zero`, `full`, `random`, `urandom` and `tty`, pseudo-terminals
    /// of its own, and a `shm` of 64 MiB. A program with a controlling terminal finds that as `console`.
    /// The links `fd`, `stdin`, `stdout` and `stderr` need a [`proc`](Self::proc) at `/proc`.
    pub fn dev(self, place: impl AsRef<Path>) -> Self {
        self.with(place, Kind::Dev)
    }

    /// Covers what earlier calls have put at `place` with an empty, read-only file or directory, which cannot be renamed or
    /// removed. The host's is untouched. For a link, that covers its target, or the link itself if it leads nowhere or to a device.
    /// Other paths to the same content, such as a copy in `.git`, stay open. If the host replaces the file meanwhile, as editors do, the new one shows.
    ///
    /// If nothing is at `place`, nothing happens, and in a [`writable`](Self::writable) directory the program may then make it, as it
    /// may a link's missing target. To prevent that, create it on the host first.
    pub fn hide(self, place: impl AsRef<Path>) -> Self {
        self.with(place, Kind::Hidden)
    }

    /// Sets the machine's name inside, which is `sandbox` by default. One of more than 64 bytes is invalid.
    pub fn hostname(mut self, name: impl AsRef<OsStr>) -> Self {
        self.hostname = name.as_ref().into();
        self
    }

    /// Lets the program use the caller's network. That includes the services on `localhost`, and Unix sockets with abstract
    /// names, such as that of an X server. It also allows the other [kinds of socket](crate::sandboxes#calls-that-are-refused).
    /// To look names up it needs `/etc/resolv.conf`, which [`system`](Self::system) provides.
    pub fn share_network(mut self, share: bool) -> Self {
        self.shares_network = share;
        self
    }

    /// What the environment starts with, sorted by name.
    pub(crate) fn variables(&self) -> &'static [(&'static str, &'static str)] {
        match self.entries.first().map(|entry| &entry.kind) {
            Some(Kind::System) => &super::system::VARIABLES,
            _ => &[],
        }
    }

    /// A copy whose sources no longer depend on the working directory. One that cannot be made so stays relative.
    pub(crate) fn anchored(&self) -> Self {
        let mut copy = self.clone();
        for entry in &mut copy.entries {
            if let Kind::ReadOnly(source) | Kind::Writable(source) | Kind::Device(source) =
                &mut entry.kind
            {
                *source = absolute(&source).unwrap_or(source.clone());
            }
        }
        copy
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
