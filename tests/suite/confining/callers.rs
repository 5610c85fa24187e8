//! States of a caller that could defeat an option. Each function puts a process that is root into one, for good.

use rustix::thread::{
    LinkNameSpaceType, configure_capability_in_ambient_set, move_into_link_name_space,
};

use super::*;

pub const OTHER_USER: u32 = 4321;
pub const ID_CHANGES: CapabilitySet = CapabilitySet::SETUID.union(CapabilitySet::SETGID);

/// As an ordinary user's program that is set-user-ID and set-group-ID to another ordinary user.
pub fn become_set_id() {
    // SAFETY: no memory is passed.
    unsafe {
        ok(libc::setresgid(NO_GROUP, OTHER_USER, OTHER_USER));
        ok(libc::setresuid(NOBODY, OTHER_USER, OTHER_USER));
    }
}

pub fn call_seteuid() {
    set_ids((0, NOBODY), (0, 0));
}

/// An ordinary user whose programs inherit `set`.
pub fn become_user_with_ambient(set: CapabilitySet) {
    drop_root_but_keep(set);
    let mut sets = rustix::thread::capabilities(None).unwrap();
    sets.inheritable = set;
    rustix::thread::set_capabilities(None, sets).unwrap();
    for capability in set {
        configure_capability_in_ambient_set(capability, true).unwrap();
    }
}

/// Root without `CAP_KILL`. A program that it starts gets that back, unless it has left the bounding set too.
pub fn give_up_kill() {
    set_capabilities(rustix::thread::capabilities(None).unwrap().permitted - CapabilitySet::KILL);
}

pub fn set_securebits(bits: libc::c_ulong) {
    // SAFETY: no memory is passed.
    ok(unsafe { libc::prctl(libc::PR_SET_SECUREBITS, bits) });
}

/// A pid namespace with a process in it, which ends with all in it when this is dropped.
pub struct PidNamespace {
    file: File,
    _first: Idler,
}

impl PidNamespace {
    pub fn new() -> Self {
        require_root();
        require_namespaces();
        let first = Idler::new(&PLAIN.namespaces(Namespaces::PID));
        let file = File::open(sandbox::proc().join(format!("{}/ns/pid", first.pid))).unwrap();
        Self {
            file,
            _first: first,
        }
    }

    /// From now on the calling thread's children start there.
    pub fn join(&self) {
        move_into_link_name_space(self.file.as_fd(), Some(LinkNameSpaceType::ProcessID)).unwrap();
    }
}

pub fn has_pidfds() -> bool {
    rustix::process::pidfd_open(
        rustix::process::getpid(),
        rustix::process::PidfdFlags::empty(),
    )
    .is_ok()
}

/// Ends a test for which the library has to see that children start in another pid namespace.
pub fn require_sight_of_pid_namespaces() {
    if !sandbox::has_proc() && !has_pidfds() {
        leave_to_other_platforms("both /proc and the newer calls");
    }
}
