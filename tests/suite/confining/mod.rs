//! Namespaces, capabilities, Landlock, seccomp, and closures in shared memory.

mod asking;
mod blocked_children;
mod callers;
mod capabilities;
mod closures;
mod death;
mod defeats;
mod explanations;
mod fronts;
mod hazard;
mod joining;
mod joining_with_options;
mod namespaces;
mod restrictions;
pub mod sandboxed;
mod table;
mod together;

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use linux_raw_sys::ioctl::NS_GET_NSTYPE;
use rustix::process::{getegid, geteuid};

use self::callers::*;
use self::fronts::*;
use crate::support::confinement::*;
use crate::support::*;

/// Makes two tests of a function: one as root, and one as an ordinary user.
macro_rules! as_each_user {
    ($(#[$meta:meta])* fn $name:ident() $body:block) => {
        $(#[$meta])*
        fn $name() $body
        mod $name {
            use $crate::support::{drop_root, isolated, require_root};
            isolated!(fn as_root() { require_root(); super::$name() });
            isolated!(fn as_ordinary_user() { drop_root(); super::$name() });
        }
    };
}
use as_each_user;

fn is_root() -> bool {
    geteuid().is_root()
}

/// `kinds`, and a user namespace if this user needs one for them.
fn within_reach(kinds: Namespaces) -> Namespaces {
    match is_root() {
        true => kinds,
        false => kinds | Namespaces::USER,
    }
}

/// Whether Yama keeps a user's processes from tracing each other, for all that the library can see.
fn may_have_yama() -> bool {
    let scope = fs::read_to_string("/proc/sys/kernel/yama/ptrace_scope");
    scope.map_or(!sandbox::has_proc(), |scope| scope.trim() != "0")
}

/// Runs `body` in a fork, so that what it changes does not last.
#[track_caller]
fn apart(body: impl FnOnce()) {
    assert_eq!(exit_status(in_fork(body)), 0);
}

/// Hands `check` what the probe sees on each front, and shows that memory is shared.
fn confine(asked: Asked<'_>, check: impl Fn(&Seen)) {
    require_real_kernel("a child that shares memory");
    on_fronts(asked.fronts(), |front| check(&front.probe(asked)));
    // An ordinary user would have to be non-dumpable to share here, and then could map no ids.
    if asked.makes(Namespaces::USER) && !is_root() && may_have_yama() {
        return;
    }
    if !asked.joined.iter().all(tells_its_kind) {
        return;
    }
    apart(|| {
        if asked.may_weaken() {
            set_dumpable(false);
        }
        let sharing = || asked.fronts().filter(|it| it.shares_memory());
        on_fronts(sharing(), |front| assert!(shares_memory(front, asked)));
        // This needs no closure to tell, and it takes `clone3` away.
        sandbox::forbid_copying_memory();
        on_fronts(sharing(), |front| check(&front.probe(asked)));
    });
}

/// Whether the caller sees what the child writes.
fn shares_memory(front: Front, mut asked: Asked<'_>) -> bool {
    static WRITTEN: AtomicBool = AtomicBool::new(false);
    asked.closure = Some(|| {
        WRITTEN.store(true, Relaxed);
        Ok(())
    });
    assert!(front.run(asked, &[TRUE]).unwrap().success());
    WRITTEN.swap(false, Relaxed)
}

/// Expects each front to fail so, and the program not to run.
fn assert_refused(asked: Asked<'_>, step: Step, errno: Errno) {
    on_fronts(asked.fronts(), |front| {
        let probe = Probe::new();
        front
            .run(asked, &arguments(&probe))
            .unwrap_err()
            .assert_is(step, errno);
        assert_eq!(probe.peek(), None);
    });
}

fn assert_invalid(asked: Asked<'_>) {
    assert_refused(asked, Step::Prepare, Errno::INVAL);
    let error = asked.command(&[TRUE]).spawn().unwrap_err();
    assert_eq!(error.kind(), io::ErrorKind::InvalidInput);
}

/// Expects the detailed message to say more than the step and the errno, and `word` in that.
#[track_caller]
fn assert_explained(asked: Asked<'_>, word: &str) {
    let message = asked
        .command(&[TRUE])
        .spawn_detailed()
        .unwrap_err()
        .to_string();
    let (_, details) = message.split_once("(os error").expect(&message);
    assert!(details.contains(word), "{message}");
}

/// Becomes an ordinary user who still has `kept`, as a server that binds a low port does.
fn drop_root_but_keep(kept: CapabilitySet) {
    require_root();
    rustix::thread::set_keep_capabilities(true).unwrap();
    drop_root();
    rustix::thread::set_keep_capabilities(false).unwrap();
    set_capabilities(kept);
}

fn set_capabilities(set: CapabilitySet) {
    let sets = rustix::thread::CapabilitySets {
        effective: set,
        permitted: set,
        inheritable: CapabilitySet::empty(),
    };
    rustix::thread::set_capabilities(None, sets).unwrap();
}

/// New namespaces of these `kinds`, in the order of [`KINDS`], which no process is in.
fn make_namespaces(kinds: Namespaces) -> Vec<File> {
    require_namespaces();
    let (reader, mut writer) = io::pipe().unwrap();
    let maker = in_fork(move || {
        // SAFETY: no memory is passed.
        ok(unsafe { libc::unshare(kinds.bits() as _) });
        writeln!(writer, "made").unwrap();
        loop {
            rustix::event::pause();
        }
    });
    let _maker = LingeringFork(maker);
    assert_eq!(read_line(reader), "made");
    let named = KINDS.into_iter().filter(|it| kinds.contains(it.0));
    let path = |name| sandbox::proc().join(format!("{maker}/ns/{name}"));
    named.map(|it| File::open(path(it.1)).unwrap()).collect()
}

/// A child that joins a namespace of an unknown kind gets a copy of memory.
fn tells_its_kind(namespace: &File) -> bool {
    // SAFETY: no memory is passed.
    unsafe { libc::ioctl(namespace.as_raw_fd(), NS_GET_NSTYPE as _) != -1 }
}

/// Where only the child finds out the kinds, it may be refused a privilege before it sees what is wrong.
fn require_kinds_or_root() {
    if !is_root() && !tells_its_kind(&own_namespace("uts")) {
        leave_to_other_platforms("a way to ask for a namespace's kind");
    }
}

/// The namespace as the probe would name it.
fn name_of(namespace: &File) -> String {
    let link = sandbox::proc().join(format!("self/fd/{}", namespace.as_raw_fd()));
    fs::read_link(link).unwrap().display().to_string()
}

fn own_namespace(name: &str) -> File {
    File::open(sandbox::proc().join("self/ns").join(name)).unwrap()
}
