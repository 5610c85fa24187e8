//! Why exec failed, as far as the files show it afterwards.
//!
//! The errno alone misleads: `ENOENT` may be about an interpreter, and `ENOEXEC` has many causes.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::string::String;
use std::sync::Arc;
use std::vec::Vec;
use std::{env, env::consts::ARCH, format};

use rustix::fs::{ResolveFlags, StatVfsMountFlags, fgetxattr, fstatvfs, open, openat2};

use super::elf::Elf;
use crate::command::strings::os_str;
use crate::engine::DEFAULT_PATH;
use crate::sandbox::Layout;
use crate::sys::threads;
use crate::{CapabilitySet, Errno, Mode, OFlags};

/// How the child looked for its program.
pub(crate) struct Lookup {
    pub(crate) program: PathBuf,
    pub(crate) search_path: Option<OsString>,
    pub(crate) directory: Option<PathBuf>,
    pub(crate) root: Option<PathBuf>,
    pub(crate) sandbox: Option<Arc<Layout>>,
}

/// What is wrong with a file that exists, and the errno that exec gives for that.
type Flaw = (Errno, String);

type Start = (Vec<u8>, Option<OsString>, Option<CapabilitySet>);

/// The kernel follows no more interpreters than this.
const DEEPEST: usize = 5;
/// How many bytes of a file the kernel looks at to learn how to run it.
const FIRST_READ: usize = 256;

impl Lookup {
    pub(super) fn diagnose(&self, errno: Errno) -> Option<String> {
        let of_link = self.broken_link().filter(|_| errno == Errno::NOENT);
        match (&self.sandbox, of_link.or_else(|| self.find_cause(errno))) {
            (Some(_), Some(cause)) => Some(format!("inside the sandbox, {cause}")),
            (Some(_), None) if errno == Errno::NOENT => {
                Some("it was looked for inside the sandbox".into())
            }
            (_, cause) => cause,
        }
    }

    /// A sandbox often has a program's name and lacks what that leads to, such as `/etc/alternatives`.
    fn broken_link(&self) -> Option<String> {
        let layout = self.sandbox.as_ref()?;
        let describe = |path: PathBuf| {
            let whole = self.directory.as_deref().unwrap_or("/".as_ref());
            let whole = whole.join(&path);
            let target = layout.link_at(&whole)?;
            let is_broken = layout.on_host(&whole).err() == Some(Errno::NOENT);
            is_broken
                .then(|| format!("{path:?} is a symbolic link to {target:?}, which leads nowhere"))
        };
        match self.program.as_os_str().as_bytes().contains(&b'/') {
            true => describe(self.program.clone()),
            false => self.candidates().find_map(describe),
        }
    }

    fn search_path(&self) -> &OsStr {
        self.search_path.as_deref().unwrap_or(os_str(DEFAULT_PATH))
    }

    fn candidates(&self) -> impl Iterator<Item = PathBuf> {
        env::split_paths(self.search_path()).map(|directory| directory.join(&self.program))
    }

    fn find_cause(&self, errno: Errno) -> Option<String> {
        let is_of_lookup = matches!(errno, Errno::NOENT | Errno::NOTDIR | Errno::ACCESS);
        if !is_of_lookup && !matches!(errno, Errno::NOEXEC | Errno::PERM) {
            return None;
        }
        let name = self.program.as_os_str().as_bytes();
        if name.is_empty() || name.contains(&b'/') {
            let flaw = self.examine(&self.program, errno, 0);
            return flaw.filter(|flaw| flaw.0 == errno).map(|flaw| flaw.1);
        }
        let (search_path, paths) = (self.search_path(), self.candidates());
        let is_absent = |path: &PathBuf| {
            let opened = self.open(path, OFlags::PATH);
            matches!(opened, Err(Errno::NOENT | Errno::NOTDIR | Errno::ACCESS))
        };
        let found = Vec::from_iter(paths.filter(|path| !is_absent(path)));
        if found.is_empty() {
            return Some(match self.search_path {
                Some(_) => format!("it was not found in PATH, which is {search_path:?}"),
                None => format!("PATH is not set, and it was not found in {search_path:?}"),
            });
        }
        // The search went on after a flaw, so its errno may be that of a later directory.
        let flaws = found.iter().filter_map(|path| self.examine(path, errno, 0));
        flaws.min_by_key(|flaw| flaw.0 != errno).map(|flaw| flaw.1)
    }

    fn examine(&self, path: &Path, errno: Errno, depth: usize) -> Option<Flaw> {
        // Opening a FIFO or a device for real could block, or do something.
        let file = self.open(path, OFlags::PATH).ok()?;
        if depth > DEEPEST {
            return None;
        }
        let metadata = file.metadata().ok()?;
        let mode = metadata.permissions().mode() & 0o777;
        let is_noexec =
            fstatvfs(&file).is_ok_and(|mount| mount.f_flag.contains(StatVfsMountFlags::NOEXEC));
        let denial = if metadata.is_dir() {
            "is a directory"
        } else if !metadata.is_file() {
            "is not a regular file"
        } else if mode & 0o111 == 0 {
            "has no execute permission"
        } else if is_noexec {
            "is on a file system that is mounted noexec"
        } else {
            let is_for_some = errno == Errno::ACCESS && mode & 0o111 != 0o111;
            let flaw = self.examine_content(path, errno, depth);
            let text =
                format!("{path:?} has mode {mode:o}, so not every user has execute permission");
            let flaw = flaw.filter(|flaw| flaw.0 == errno || !is_for_some);
            return flaw.or(is_for_some.then_some((errno, text)));
        };
        Some((Errno::ACCESS, format!("{path:?} {denial}")))
    }

    fn examine_content(&self, path: &Path, errno: Errno, depth: usize) -> Option<Flaw> {
        // Closing the file in the caller's table would release the caller's record locks on it.
        let (start, loader, capabilities) =
            threads::with_own_descriptors(|| self.read_start(path))??;
        let start = &start[..];
        if let Some(line) = start.strip_prefix(b"#!") {
            return self.examine_script(path, line, errno, depth);
        }
        if let (Errno::PERM, Some(needed)) = (errno, capabilities) {
            let text = format!(
                "{path:?} has the file capabilities {needed:?}, and does not run unless the option \
                 `capabilities` and the caller's bounding set allow them all"
            );
            return Some((errno, text));
        }
        let reason = match Elf::parse(start) {
            // It may be one that this kernel can run as well, so the errno has to agree.
            Some(elf) if errno == Errno::NOEXEC => match elf.other_processor() {
                Some(name) => format!("is for another processor ({name}), and not for {ARCH}"),
                None => "is an ELF file that is damaged, or is no program for this kernel".into(),
            },
            Some(_) => {
                let program = format!("the program {path:?}");
                return self.examine_helper(&program, "loader", &loader?, errno, depth);
            }
            None if start.starts_with("\u{feff}#!".as_bytes()) => {
                "has a byte-order mark before its #! line".into()
            }
            None if start.is_empty() => "is empty, so it has no #! line".into(),
            None => "has no #! line, and is not an ELF program".into(),
        };
        Some((Errno::NOEXEC, format!("{path:?} {reason}")))
    }

    /// As much of the file as the kernel reads at first, the loader that it names, and the capabilities that it needs.
    fn read_start(&self, path: &Path) -> Option<Start> {
        let file = self.open(path, OFlags::NONBLOCK | OFlags::NOCTTY).ok()?;
        let mut start = std::vec![0; FIRST_READ];
        let length = file.read_at(&mut start, 0).ok()?;
        start.truncate(length);
        let loader = Elf::parse(&start).and_then(|elf| elf.loader(&file));
        Some((start, loader, needed_capabilities(&file)))
    }

    fn examine_script(&self, path: &Path, line: &[u8], errno: Errno, depth: usize) -> Option<Flaw> {
        let is_blank = |byte: &&u8| b" \t".contains(byte);
        let mut from_name = line.iter().skip_while(is_blank);
        if line.len() + "#!".len() == FIRST_READ && !from_name.any(|byte| b" \t\n\0".contains(byte))
        {
            let text = format!(
                "the #! line of {path:?} is too long: the interpreter's path must end within its first 255 bytes"
            );
            return Some((Errno::NOEXEC, text));
        }
        let line = line.split(|byte| b"\n\0".contains(byte)).next()?;
        let mut words = line.split(|byte| is_blank(&byte));
        let Some(interpreter) = words.find(|word| !word.is_empty()) else {
            let text = format!("the #! line of {path:?} names no interpreter");
            return Some((Errno::NOEXEC, text));
        };
        let script = format!("the script {path:?}");
        let name = OsStr::from_bytes(interpreter);
        match self.examine_helper(&script, "interpreter", name, errno, depth)? {
            (Errno::NOENT, _) if interpreter.ends_with(b"\r") => {
                let text = format!(
                    "the #! line of {path:?} ends in a carriage return, as lines do on Windows"
                );
                Some((Errno::NOENT, text))
            }
            flaw => Some(flaw),
        }
    }

    /// Examines the file at `path`, which the kernel runs in order to run `owner`.
    fn examine_helper(
        &self,
        owner: &str,
        role: &str,
        path: &OsStr,
        errno: Errno,
        depth: usize,
    ) -> Option<Flaw> {
        match self.open(path.as_ref(), OFlags::PATH) {
            Err(missing @ (Errno::NOENT | Errno::NOTDIR)) => {
                let text = format!("{owner} exists, but its {role} {path:?} does not");
                Some((missing, text))
            }
            _ => {
                let (errno, text) = self.examine(path.as_ref(), errno, depth + 1)?;
                Some((errno, format!("the {role} of {owner} cannot run: {text}")))
            }
        }
    }

    /// Opens `path` from the child's root and working directory.
    fn open(&self, path: &Path, flags: OFlags) -> Result<File, Errno> {
        let path = self.directory.as_deref().unwrap_or("".as_ref()).join(path);
        let (flags, mode) = (flags | OFlags::CLOEXEC, Mode::empty());
        let opened = match (&self.root, &self.sandbox) {
            (_, Some(layout)) => open(layout.on_host(&path)?, flags, mode),
            (Some(root), _) => {
                let root = open(root, OFlags::PATH | OFlags::CLOEXEC, mode)?;
                openat2(root, path, flags, mode, ResolveFlags::IN_ROOT)
            }
            (None, None) => open(path, flags, mode),
        };
        opened.map(File::from)
    }
}

/// The file's permitted capabilities, if it is marked as unable to run without them.
fn needed_capabilities(file: &File) -> Option<CapabilitySet> {
    const IS_EFFECTIVE: u32 = 1;
    let mut words = [[0; 4]; 6];
    fgetxattr(file, c"security.capability", words.as_flattened_mut()).ok()?;
    let [flags, low, _, high, ..] = words.map(u32::from_le_bytes);
    let permitted = CapabilitySet::from_bits_retain(u64::from(high) << 32 | u64::from(low));
    (flags & IS_EFFECTIVE != 0).then_some(permitted)
}
