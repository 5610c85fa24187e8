//! A program that tries to change files from inside. The suite runs it for `--meddler`.

use std::os::unix::fs::{PermissionsExt, lchown, symlink};
use std::path::Path;

use rustix::fs::{CWD, RenameFlags, renameat, renameat_with};
use rustix::mount::{MountFlags, UnmountFlags, mount, unmount};

use super::*;

/// What the meddler prints for a change that it has made.
pub(super) const DONE: &str = "0";

/// The name of what `create` makes in a directory.
pub(super) const CREATED: &str = "created";

/// Has the meddler try `action` on each path in turn. The result has `DONE` or an errno's number for each.
#[track_caller]
pub(super) fn meddle(sandbox: &Sandbox, action: &str, paths: &[impl AsRef<str>]) -> Vec<String> {
    let sandbox = sandbox.clone().read_only(Probe::path(), "/meddler");
    let mut command = confined(Command::new("/meddler"), &sandbox);
    command.args(["--meddler", action]);
    command.args(paths.iter().map(AsRef::as_ref));
    let said = printed(command.run(DEFAULTS).unwrap());
    said.lines().map(String::from).collect()
}

/// Expects `action` to fail so on each of `paths`.
#[track_caller]
pub(super) fn assert_stopped(sandbox: &Sandbox, action: &str, paths: &[&str], errno: Errno) {
    let expected = vec![errno.raw_os_error().to_string(); paths.len()];
    let results = meddle(sandbox, action, paths);
    assert_eq!(results, expected, "{action} {paths:?}");
}

/// Makes a tree the property of the sandbox's user, so that only the sandbox can protect it.
pub(super) fn hand_over(path: impl AsRef<Path>) {
    let path = path.as_ref();
    if !is_root() {
        return;
    }
    lchown(path, Some(NOBODY), Some(NO_GROUP)).unwrap();
    if path.symlink_metadata().unwrap().is_dir() {
        for entry in fs::read_dir(path).unwrap() {
            hand_over(entry.unwrap().path());
        }
    }
}

/// `suite --meddler ACTION PATH...`
pub fn main(args: &[&CStr]) {
    let action = args[0].to_str().unwrap();
    for path in &args[1..] {
        match attempt(action, path.to_str().unwrap()) {
            Ok(()) => println!("{DONE}"),
            Err(error) => println!("{}", error.raw_os_error().unwrap()),
        }
    }
}

fn attempt(action: &str, path: &str) -> io::Result<()> {
    let beside = format!("{path}.other");
    let is_directory = fs::symlink_metadata(path)?.is_dir();
    match action {
        "write" => File::options().append(true).open(path)?.write_all(b"more"),
        "create" => fs::write(format!("{path}/{CREATED}"), ""),
        "chmod" => fs::set_permissions(path, fs::Permissions::from_mode(0o700)),
        "rename" => fs::rename(path, beside),
        "remove" if is_directory => fs::remove_dir(path),
        "remove" => fs::remove_file(path),
        "replace" if is_directory => {
            fs::create_dir_all(&beside)?;
            let flags = RenameFlags::EXCHANGE;
            Ok(renameat_with(CWD, &beside, CWD, path, flags)?)
        }
        "replace" => {
            symlink("elsewhere", &beside)?;
            fs::rename(beside, path)
        }
        "move-in-and-out" => move_in_and_out(path.as_ref()),
        "rename-after-unshare" => rename_after_unshare(path.as_ref()),
        "rename-after-clone" => rename_after_clone(path.as_ref()),
        _ => panic!("no such action: {action}"),
    }
}

/// Renames and links between `directory` and its parent. `mv` would hide an `EXDEV` by copying.
fn move_in_and_out(directory: &Path) -> io::Result<()> {
    let parent = directory.parent().unwrap();
    fs::write(parent.join("first"), "travelled")?;
    fs::rename(parent.join("first"), directory.join("second"))?;
    fs::hard_link(directory.join("second"), parent.join("third"))?;
    fs::hard_link(parent.join("third"), directory.join("linked"))?;
    fs::rename(directory.join("second"), parent.join("moved"))
}

const OWN_MOUNTS: i32 = libc::CLONE_NEWUSER | libc::CLONE_NEWNS;

fn rename_after_unshare(path: &Path) -> io::Result<()> {
    // SAFETY: no memory is passed.
    if unsafe { libc::unshare(OWN_MOUNTS) } == -1 {
        return Err(io::Error::last_os_error());
    }
    rename_without_mounts(path)
}

fn rename_after_clone(path: &Path) -> io::Result<()> {
    let flags = (OWN_MOUNTS | libc::SIGCHLD) as usize;
    // SAFETY: this is a fork of a process that has one thread.
    match unsafe { libc::syscall(libc::SYS_clone, flags, 0_usize, 0_usize, 0_usize, 0_usize) } {
        -1 => Err(io::Error::last_os_error()),
        0 => {
            let error = rename_without_mounts(path).err();
            std::process::exit(error.map_or(0, |it| it.raw_os_error().unwrap()))
        }
        child => match exit_status(Pid::from_raw(child as i32).unwrap()) {
            0 => Ok(()),
            errno => Err(io::Error::from_raw_os_error(errno)),
        },
    }
}

/// The kernel holds a name only for the mounts in the renamer's namespace, so this drops them all first. It needs a `/tmp`.
fn rename_without_mounts(path: &Path) -> io::Result<()> {
    let parent = File::open(path.parent().unwrap())?;
    let name = path.file_name().unwrap().to_str().unwrap();
    mount("none", "/tmp", "tmpfs", MountFlags::empty(), None)?;
    std::env::set_current_dir("/tmp")?;
    rustix::process::pivot_root(".", ".")?;
    unmount(".", UnmountFlags::DETACH)?;
    Ok(renameat(&parent, name, &parent, format!("{name}.other"))?)
}
