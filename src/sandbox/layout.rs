//! From a sandbox to the operations that build it, for one spawn.

use core::sync::atomic::{AtomicI32, AtomicU32};
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::string::ToString;
use std::sync::Arc;
use std::vec::Vec;

use super::Refusal;
use super::builder::{Entry, Kind, Sandbox};
use super::child::{Content, Operation, Text};
use super::sources::{self, Source};
use super::system;
use crate::error::{During, INNER_NUL};
use crate::sys::sandbox::{NO_DEVICES, NO_SUID, READ_ONLY};
use crate::{BorrowedFd, Errno, Step};

const DEVICES: [&str; 6] = ["null", "zero", "full", "random", "urandom", "tty"];
const DEVICE_LINKS: [(&str, &str); 5] = [
    ("fd", "/proc/self/fd"),
    ("stdin", "/proc/self/fd/0"),
    ("stdout", "/proc/self/fd/1"),
    ("stderr", "/proc/self/fd/2"),
    ("ptmx", "pts/ptmx"),
];
const SHARED_MEMORY: u64 = 64 << 20;

pub(crate) struct Layout {
    pub(super) sandbox: Arc<Sandbox>,
    pub(super) operations: Vec<Operation>,
    /// For each operation, the index of the entry that it comes from. The default root comes from none.
    pub(super) origins: Vec<Option<usize>>,
    pub(super) texts: Vec<u8>,
    pub(super) shows_terminals: bool,
    /// The entry that is being added.
    origin: Option<usize>,
    ids: (u32, u32),
    terminal: Option<PathBuf>,
}

impl Layout {
    /// `terminal` is the program's controlling terminal.
    pub(super) fn new(
        sandbox: &Arc<Sandbox>,
        ids: (u32, u32),
        terminal: Option<BorrowedFd<'_>>,
    ) -> Result<Self, Refusal> {
        if sandbox.hostname.len() > 64 || sandbox.hostname.as_bytes().contains(&0) {
            return Err("a sandbox's hostname has at most 64 bytes, and no nul".into());
        }
        let mut layout = Self {
            sandbox: sandbox.clone(),
            operations: Vec::new(),
            origins: Vec::new(),
            texts: Vec::new(),
            shows_terminals: false,
            origin: None,
            ids,
            terminal: terminal.and_then(Source::of_terminal).map(|it| it.path),
        };
        let replaces_root = |entry: &Entry| match entry.kind {
            Kind::Directory | Kind::Symlink(_) | Kind::Hidden | Kind::System => false,
            _ => absolute_place(&entry.place) == Path::new("/"),
        };
        let last_root = sandbox.entries.iter().rposition(replaces_root);
        if last_root.is_none() {
            let root = layout.tmpfs(None)?;
            layout.push(Path::new("/"), root)?;
        }
        let entries = sandbox.entries.iter().enumerate();
        for (index, entry) in entries.skip(last_root.unwrap_or(0)) {
            layout.origin = Some(index);
            layout.add(&entry.place, &entry.kind)?;
            if let Kind::Device(source) = &entry.kind {
                layout.shows_terminals |= sources::may_show_terminals(source);
            }
        }
        Ok(layout)
    }

    fn add(&mut self, place: &Path, kind: &Kind) -> Result<(), Refusal> {
        let content = match kind {
            Kind::ReadOnly(source) => self.bind(source, READ_ONLY | NO_DEVICES)?,
            Kind::Writable(source) => self.bind(source, NO_DEVICES)?,
            Kind::Device(source) => self.bind(source, READ_ONLY)?,
            Kind::Symlink(target) => Content::Link {
                target: self.text(target)?,
            },
            Kind::Tmpfs(size) => self.tmpfs(Some(*size))?,
            Kind::Directory => Content::Directory,
            Kind::Proc => Content::Proc {
                atime_flags: sources::atime_flags_of_proc()?,
            },
            Kind::Hidden => Content::Empty,
            Kind::File(text) => Content::File {
                text: self.text(text.as_ref())?,
            },
            Kind::Dev => return self.add_dev(place),
            Kind::System => {
                let parts = system::parts(&self.sandbox, self.ids);
                let parts = parts.map_err(|it| Errno::from_io_error(&it).unwrap_or(Errno::IO));
                let parts = parts.during(Step::Sandbox);
                for (place, kind) in parts.map_err(|it| self.refuse_source(self.origin, it))? {
                    self.add(&place, &kind)?;
                }
                return Ok(());
            }
        };
        self.push(place, content)
    }

    fn add_dev(&mut self, dev: &Path) -> Result<(), Refusal> {
        let tmpfs = self.tmpfs(None)?;
        self.push(dev, tmpfs)?;
        self.push(&dev.join("pts"), Content::Terminals)?;
        for name in DEVICES {
            self.add(&dev.join(name), &Kind::Device(Path::new("/dev").join(name)))?;
        }
        for (name, target) in DEVICE_LINKS {
            self.add(&dev.join(name), &Kind::Symlink(target.into()))?;
        }
        // `ttyname` needs a name that leads to it, and `pts` is not the host's.
        if let Some(terminal) = self.terminal.clone() {
            self.add(&dev.join("console"), &Kind::Device(terminal))?;
        }
        self.add(&dev.join("shm"), &Kind::Tmpfs(SHARED_MEMORY))
    }

    fn push(&mut self, place: &Path, content: Content) -> Result<(), Refusal> {
        if place.as_os_str().is_empty() {
            return Err("a place in a sandbox cannot be empty".into());
        }
        let place = self.text(&absolute_place(place))?;
        self.operations.push(Operation {
            place,
            content,
            mount: AtomicI32::new(-1),
            device: AtomicU32::new(0),
        });
        self.origins.push(self.origin);
        Ok(())
    }

    fn bind(&mut self, source: &Path, flags: u32) -> Result<Content, Refusal> {
        // Its only errors are mistakes, which come before the host's.
        self.text(source)?;
        if source.is_relative() {
            let mistake =
                "a source in a sandbox is empty, or is relative and the working directory is gone";
            return Err(mistake.into());
        }
        let found = Source::at(source).map_err(|error| self.refuse_source(self.origin, error))?;
        Ok(Content::Bind {
            source: self.text(&found.path)?,
            file: found.file,
            flags: flags | NO_SUID,
        })
    }

    /// One without a size holds only places, and is sealed when they have been made.
    fn tmpfs(&mut self, size: Option<u64>) -> Result<Content, Refusal> {
        if size == Some(0) {
            return Err("a tmpfs needs a size, since to the kernel 0 is no limit".into());
        }
        // The kernel rounds up, and the largest sizes would wrap round to none.
        let bytes = size.unwrap_or(64 << 20).min(1 << 42);
        // Even an empty file takes the kernel's memory.
        let inodes = (4096 + bytes / 512).min(1 << 21);
        Ok(Content::Tmpfs {
            size: self.text(bytes.to_string().as_ref())?,
            inodes: self.text(inodes.to_string().as_ref())?,
            is_sealed: size.is_none(),
        })
    }

    fn text(&mut self, text: &Path) -> Result<Text, Refusal> {
        let (start, bytes) = (self.texts.len(), text.as_os_str().as_bytes());
        if bytes.contains(&0) {
            return Err(INNER_NUL.into());
        }
        self.texts.extend_from_slice(bytes);
        self.texts.push(0);
        Ok(Text(start))
    }

    pub(super) fn path(&self, Text(start): Text) -> &Path {
        let bytes = self.texts[start..].split(|&byte| byte == 0).next();
        OsStr::from_bytes(bytes.unwrap_or_default()).as_ref()
    }
}

pub(super) fn absolute_place(place: &Path) -> PathBuf {
    PathBuf::from_iter(Path::new("/").join(place).components())
}
