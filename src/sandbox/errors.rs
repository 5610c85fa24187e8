//! From a failed step back to the user's words.

use core::fmt;
use std::format;
use std::string::String;

use super::Layout;
use super::builder::{Entry, Kind};
use super::child::Content;
use super::child::init::INIT_PROGRAM;
use crate::{Errno, Error, Step};

/// The part of a sandbox that failed, as that follows the step in a message, and the likely cause.
pub(crate) type Explanation = (String, Option<&'static str>);

/// Why no process is made.
pub(crate) enum Refusal {
    Mistake(&'static str),
    Failure(Error, Option<Explanation>),
}

impl From<&'static str> for Refusal {
    fn from(mistake: &'static str) -> Self {
        Self::Mistake(mistake)
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        Self::Failure(error, explain_step(&error))
    }
}

const CLOSED_DIRECTORY: &str =
    "a directory on the way to the source or the place is closed to this user";

impl Layout {
    /// `None` if `error` is not the sandbox's.
    pub(crate) fn explain(&self, error: &Error) -> Option<Explanation> {
        let index = error.action().filter(|_| error.step() == Step::Sandbox);
        let of_operation = index.and_then(|index| self.explain_operation(index, error.errno()));
        of_operation.or_else(|| explain_step(error))
    }

    /// For a source of the entry `origin` that the caller could not look up.
    pub(super) fn refuse_source(&self, origin: Option<usize>, error: Error) -> Refusal {
        let cause = match (error.step(), error.errno()) {
            (Step::MapIds, _) => return error.into(),
            (_, Errno::NOENT | Errno::NOTDIR | Errno::LOOP) => {
                Some("the source does not exist on the host")
            }
            (_, Errno::ACCESS) => Some(CLOSED_DIRECTORY),
            _ => None,
        };
        Refusal::Failure(error, Some((self.name_of(origin), cause)))
    }

    fn name_of(&self, origin: Option<usize>) -> String {
        match origin {
            Some(entry) => format!(" with {}", self.sandbox.entries[entry]),
            None => " with its root".into(),
        }
    }

    fn explain_operation(&self, index: usize, errno: Errno) -> Option<Explanation> {
        let cause = match (self.operations.get(index)?.content, errno) {
            (_, Errno::NOSYS) => {
                Some("a sandbox needs Linux 5.12, and no filter that refuses its calls")
            }
            (Content::Bind { .. }, Errno::STALE) => {
                Some("the source has no path on the host, or has been replaced during the spawn")
            }
            (_, Errno::ACCESS) => Some(CLOSED_DIRECTORY),
            (_, Errno::MFILE) => {
                Some("each source takes a descriptor, within the hard limit on those")
            }
            (Content::Proc { .. }, Errno::PERM) => Some(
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
            (_, Errno::NOSPC) => Some("a file system is full, or fs.mount-max is too low"),
            (_, Errno::EXIST) => Some("something else is at that place"),
            _ => None,
        };
        Some((self.name_of(self.origins[index]), cause))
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
            Kind::Hidden => write!(f, "hide({place:?})"),
            Kind::System | Kind::File(_) => f.write_str("system()"),
        }
    }
}

/// For an error that no operation has caused. It is `None` if that is not the sandbox's at all.
fn explain_step(error: &Error) -> Option<Explanation> {
    let is_ours = matches!(
        (error.step(), error.errno()),
        (Step::Sandbox | Step::Namespaces | Step::MapIds, _) | (Step::Cgroup, Errno::ACCESS)
    );
    is_ours.then(|| (String::new(), likely_cause(error)))
}

fn likely_cause(error: &Error) -> Option<&'static str> {
    let is_of_init = error.action() == Some(INIT_PROGRAM);
    Some(match (error.step(), error.errno()) {
        (_, Errno::FBIG) if is_of_init => {
            "the caller's RLIMIT_FSIZE is too low to write the program of process 1"
        }
        (_, Errno::ACCESS | Errno::PERM) if is_of_init => {
            "process 1 cannot run from memory, as when vm.memfd_noexec is 2, nor from /tmp, /dev/shm or /var/tmp"
        }
        (Step::Cgroup, _) => {
            "a sandbox enters its cgroup without privilege, so the caller's own user must be allowed to write cgroup.procs, even root"
        }
        (Step::MapIds, Errno::NOENT) => "a sandbox needs the caller to have a /proc",
        (Step::Namespaces, Errno::NOSPC | Errno::USERS) => {
            "user namespaces are forbidden by a limit in /proc/sys/user, or there are too many"
        }
        (_, Errno::OPNOTSUPP) => {
            "a sandbox cannot be made under an emulator, or by a thread that has changed its children's pid namespace"
        }
        (_, Errno::NOSYS) | (Step::Namespaces, Errno::INVAL) => {
            "a sandbox needs Linux 5.12 with all kinds of namespace, and no filter that refuses its calls"
        }
        (_, Errno::PERM | Errno::ACCESS) => {
            "user namespaces may be forbidden, as they are in a chroot, under Docker's default filter, \
             and while Ubuntu's kernel.apparmor_restrict_unprivileged_userns is 1"
        }
        _ => return None,
    })
}
