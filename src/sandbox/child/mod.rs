//! The parts of a sandbox that run in other processes than the caller. They keep to the rules in `engine::child`.
//!
//! The program is to be the caller's own child, and yet not process 1 of its pid namespace. So the caller makes a short-lived
//! *setup process*. That starts process 1, the *init*, joins its namespaces, and clones the child there on the caller's behalf.
//! The child builds its root, and from then on is like any other.

#![allow(unsafe_code)]

mod filter;
pub(super) mod init;
mod init_program;
mod places;
mod root;
pub(super) mod setup;

use core::ffi::CStr;
use core::sync::atomic::{AtomicBool, AtomicI32, AtomicU32, Ordering::Relaxed};

use self::filter::Circumstances;
use crate::confine::Confinement;
use crate::error::During;
use crate::sys::files::{self, FileKind, FileStatus, OwnTable};
use crate::sys::{process, sandbox as calls};
use crate::{Errno, Error, Limit, Namespaces, RawFd, Resource, SpawnAttr, Step};

/// What the child is to build. The plan's options give the namespaces and the ids, which are the same inside as on the host.
pub(super) struct Blueprint<'a> {
    /// The first one is the root.
    pub(super) operations: &'a [Operation],
    /// The strings that the operations refer to, each with its NUL.
    pub(super) texts: &'a [u8],
    pub(super) hostname: &'a [u8],
    /// Whether the program may be able to open a terminal of the host's.
    pub(super) shows_terminals: bool,
    /// The child sets this when it mounts something inside a writable directory of the host's.
    pub(super) guards_host_files: &'a AtomicBool,
}

/// Where a string starts among the texts.
#[derive(Clone, Copy)]
pub(super) struct Text(pub(super) usize);

pub(super) struct Operation {
    pub(super) place: Text,
    pub(super) content: Content,
    /// The child keeps the descriptor of the mount here, between two passes.
    pub(super) mount: AtomicI32,
    /// And here the device number of a file system that it has made.
    pub(super) device: AtomicU32,
}

/// What an operation puts at its place.
#[derive(Clone, Copy)]
pub(super) enum Content {
    /// The host's tree at `source`, with these flags set on all its mounts. The caller has found that `file` there.
    Bind {
        source: Text,
        file: FileStatus,
        flags: u32,
    },
    /// If it `is_sealed`, it becomes read-only after the last operation.
    Tmpfs {
        size: Text,
        inodes: Text,
        is_sealed: bool,
    },
    Proc {
        atime_flags: u32,
    },
    Terminals,
    /// It is sealed too. Its kind is that of what it covers.
    Empty,
    Directory,
    File {
        text: Text,
    },
    Link {
        target: Text,
    },
}

impl<'a> Blueprint<'a> {
    fn text(&self, Text(start): Text) -> Result<&'a CStr, Errno> {
        let rest = self.texts.get(start..).unwrap_or_default();
        CStr::from_bytes_until_nul(rest).map_err(|_| Errno::INVAL)
    }
}

/// The child's first steps for a sandbox. It is in the new namespaces, and has every capability there.
#[cfg_attr(rawspawn_export_child, unsafe(export_name = "rawspawn_set_up"))]
pub(super) fn set_up(
    blueprint: &Blueprint<'_>,
    attr: &SpawnAttr<'_>,
    confinement: &Confinement,
    table: &OwnTable,
) -> Result<(), Error> {
    // Each source takes a descriptor for a while, and what we make is to have the same mode for every caller.
    let limit = process::limit(Resource::Nofile).during(Step::Sandbox)?;
    let soft = limit.hard;
    process::set_limit(&Limit { soft, ..limit }).during(Step::Sandbox)?;
    let umask = process::set_umask(0).during(Step::Sandbox)?;

    calls::set_hostname(blueprint.hostname).during(Step::Sandbox)?;
    if attr.creates(Namespaces::NET) {
        let socket = calls::internet_socket().during(Step::Sandbox)?;
        let raised = calls::raise_loopback(socket);
        raised.and(table.close(socket)).during(Step::Sandbox)?;
    }
    root::build_root(blueprint, attr, confinement, table)?;

    process::set_umask(umask).during(Step::Sandbox)?;
    process::set_limit(&limit).during(Step::Sandbox)
}

/// Its last step, when the descriptors that are `kept` are those of the program.
#[cfg_attr(rawspawn_export_child, unsafe(export_name = "rawspawn_seal"))]
pub(super) fn seal(
    blueprint: &Blueprint<'_>,
    attr: &SpawnAttr<'_>,
    kept: &[RawFd],
) -> Result<(), Errno> {
    filter::install(&Circumstances {
        has_foreign_terminal: blueprint.shows_terminals
            || kept.iter().any(|&fd| may_be_foreign_terminal(fd)),
        has_own_network: attr.creates(Namespaces::NET),
        guards_host_files: blueprint.guards_host_files.load(Relaxed),
    })
}

fn may_be_foreign_terminal(fd: RawFd) -> bool {
    match files::status(fd).map(|status| status.kind) {
        Ok(FileKind::CharacterDevice) => {}
        Ok(_) | Err(Errno::BADF) => return false,
        Err(_) => return true,
    }
    // Only to a terminal's own session, or through its master, does the kernel tell the session.
    let is_ours = || calls::terminal_session(fd).is_ok_and(|id| Ok(id) == process::id());
    !matches!(calls::ask_for_termios(fd), Err(Errno::NOTTY | Errno::INVAL)) && !is_ours()
}
