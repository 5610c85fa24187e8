//! From a sandbox to the engine's operations, and from a failed operation back to the user's words.

use core::fmt;
use std::ffi::OsStr;
use std::format;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf, absolute};
use std::string::{String, ToString};
use std::vec::Vec;

use super::{Entry, Kind, Sandbox};
use crate::Errno;
use crate::command::spec::INNER_NUL;
use crate::engine::sandbox::{Content, Operation, Text};
use crate::sys::sandbox::{NO_DEVICES, NO_SUID, READ_ONLY};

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
    pub(crate) sandbox: Sandbox,
    pub(super) operations: Vec<Operation>,
    /// For each operation, the index of the entry that it comes from. The default root comes from none.
    origins: Vec<Option<usize>>,
    pub(super) texts: Vec<u8>,
    pub(super) mistake: Option<&'static str>,
}

impl Layout {
    pub(crate) fn new(sandbox: &Sandbox) -> Self {
        let mut layout = Self {
            sandbox: sandbox.clone(),
            operations: Vec::new(),
            origins: Vec::new(),
            texts: Vec::new(),
            mistake: None,
        };
        if sandbox.hostname.len() > 64 || sandbox.hostname.as_bytes().contains(&0) {
            layout.mistake = Some("a sandbox's hostname has at most 64 bytes, and no nul");
        }
        let root = layout.tmpfs(None);
        layout.push(None, Path::new("/"), root);
        for (index, entry) in sandbox.entries.iter().enumerate() {
            layout.add(Some(index), entry);
        }
        layout
    }

    fn add(&mut self, origin: Option<usize>, Entry { place, kind }: &Entry) {
        let content = match kind {
            Kind::ReadOnly(source) => self.bind(source, READ_ONLY | NO_DEVICES),
            Kind::Writable(source) => self.bind(source, NO_DEVICES),
            Kind::Device(source) => self.bind(source, READ_ONLY),
            Kind::Symlink(target) => Content::Link {
                target: self.text(target),
            },
            Kind::Tmpfs(size) => self.tmpfs(Some(*size)),
            Kind::Directory => Content::Directory,
            Kind::Proc => Content::Proc,
            Kind::Dev => self.tmpfs(None),
        };
        self.push(origin, place, content);
        if let Kind::Dev = kind {
            self.push(origin, &place.join("pts"), Content::Terminals);
            let devices = DEVICES.map(|name| (name, Kind::Device(Path::new("/dev").join(name))));
            let links = DEVICE_LINKS.map(|(name, target)| (name, Kind::Symlink(target.into())));
            for (name, kind) in devices
                .into_iter()
                .chain(links)
                .chain([("shm", Kind::Tmpfs(SHARED_MEMORY))])
            {
                let place = place.join(name);
                self.add(origin, &Entry { place, kind });
            }
        }
    }

    fn push(&mut self, origin: Option<usize>, place: &Path, content: Content) {
        if place.as_os_str().is_empty() {
            self.mistake = Some("a place in a sandbox cannot be empty");
        }
        let place = PathBuf::from_iter(Path::new("/").join(place).components());
        let is_root = place.components().eq([Component::RootDir]);
        if is_root && !matches!(content, Content::Directory | Content::Link { .. }) {
            self.operations.clear();
            self.origins.clear();
        }
        let place = self.text(&place);
        self.operations.push(Operation { place, content });
        self.origins.push(origin);
    }

    fn bind(&mut self, source: &Path, flags: u32) -> Content {
        // The child has left the caller's working directory by the time that it looks.
        let source = absolute(source).unwrap_or_else(|_| {
            self.mistake = Some(
                "a source in a sandbox is empty, or is relative and the working directory is gone",
            );
            PathBuf::new()
        });
        let (source, flags) = (self.text(&source), flags | NO_SUID);
        Content::Bind { source, flags }
    }

    /// One without a size holds only places, and is sealed when they have been made.
    fn tmpfs(&mut self, size: Option<u64>) -> Content {
        if size == Some(0) {
            self.mistake = Some("a tmpfs needs a size, since to the kernel 0 is no limit");
        }
        // The kernel rounds up, and the largest sizes would wrap round to none.
        let bytes = size.unwrap_or(64 << 20).min(1 << 42);
        // Even an empty file takes the kernel's memory.
        let inodes = (4096 + bytes / 512).min(1 << 21);
        let [size_text, inodes] =
            [bytes, inodes].map(|number| self.text(number.to_string().as_ref()));
        Content::Tmpfs {
            size: size_text,
            inodes,
            is_sealed: size.is_none(),
        }
    }

    fn text(&mut self, text: &Path) -> Text {
        let (start, bytes) = (self.texts.len(), text.as_os_str().as_bytes());
        if bytes.contains(&0) {
            self.mistake = Some(INNER_NUL);
        }
        self.texts.extend_from_slice(bytes);
        self.texts.push(0);
        Text(start)
    }

    pub(super) fn path(&self, Text(start): Text) -> &Path {
        let bytes = self.texts[start..].split(|&byte| byte == 0).next();
        OsStr::from_bytes(bytes.unwrap_or_default()).as_ref()
    }

    /// The call that the operation with this index comes from, and why it is likely to have failed.
    pub(crate) fn explain(
        &self,
        index: usize,
        errno: Errno,
    ) -> Option<(String, Option<&'static str>)> {
        let is_out_of_reach = |source| self.path(source).metadata().is_err();
        let cause = match (self.operations.get(index)?.content, errno) {
            (_, Errno::NOSYS) => {
                Some("a sandbox needs Linux 5.12, and no filter that refuses its calls")
            }
            (Content::Bind { source, .. }, Errno::NOENT | Errno::NOTDIR | Errno::LOOP)
                if is_out_of_reach(source) =>
            {
                Some("the source does not exist on the host")
            }
            (_, Errno::ACCESS) => {
                Some("a directory on the way to the source or the place is closed to this user")
            }
            (Content::Proc, Errno::PERM) => Some(
                "parts of the caller's /proc are masked, as in Docker without --security-opt systempaths=unconfined",
            ),
            (_, Errno::PERM) => {
                Some("a security module or a filter forbids mounting, as AppArmor and Docker may")
            }
            (_, Errno::INVAL) if index == 0 => {
                Some("the new root is no directory, or the caller's root is an initramfs")
            }
            (_, Errno::ROFS) => Some("the place does not exist, and lies in a read-only part"),
            (_, Errno::NOENT | Errno::LOOP) => {
                Some("the place leads through a symbolic link that goes nowhere inside")
            }
            (_, Errno::NOTDIR | Errno::ISDIR | Errno::INVAL) => {
                Some("a file and a directory cannot stand in for each other")
            }
            (_, Errno::BUSY) => Some("the place leads back to the root, which only \"/\" can name"),
            (_, Errno::EXIST) => Some("something else is at that place"),
            _ => None,
        };
        let call = match self.origins[index] {
            Some(entry) => self.sandbox.entries[entry].to_string(),
            None => "its root".into(),
        };
        Some((format!(" with {call}"), cause))
    }
}

impl fmt::Display for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let place = &self.place;
        match &self.kind {
            Kind::ReadOnly(source) => write!(f, "read_only({source:?}, {place:?})"),
            Kind::Writable(source) => write!(f, "writable({source:?}, {place:?})"),
            Kind::Device(source) => write!(f, "device({source:?}, {place:?})"),
            Kind::Symlink(target) => write!(f, "symlink({target:?}, {place:?})"),
            Kind::Tmpfs(size) => write!(f, "tmpfs({place:?}, {size})"),
            Kind::Directory => write!(f, "directory({place:?})"),
            Kind::Proc => write!(f, "proc({place:?})"),
            Kind::Dev => write!(f, "dev({place:?})"),
        }
    }
}
