//! What confines a process, and the means to confine one.

use std::collections::BTreeMap;

use landlock::{AccessFs, PathBeneath, PathFd, Ruleset, RulesetAttr, RulesetCreatedAttr};
use libc::{BPF_JEQ, BPF_RET, c_long};

use super::sandbox::{NUMBER, jump, load, statement};
use super::*;

/// After the probe's own arguments, this makes it add the [`facts`].
pub const ASK: &CStr = c"--confinement";

/// Each kind of namespace, with its name in `/proc`.
pub const KINDS: [(Namespaces, &str); 7] = [
    (Namespaces::USER, "user"),
    (Namespaces::PID, "pid"),
    (Namespaces::MOUNT, "mnt"),
    (Namespaces::NET, "net"),
    (Namespaces::UTS, "uts"),
    (Namespaces::IPC, "ipc"),
    (Namespaces::CGROUP, "cgroup"),
];

/// A call that nothing makes but [`facts`] and the tests.
pub const RARE_CALL: c_long = libc::SYS_times;

pub fn make_rare_call() -> Result<(), Errno> {
    // SAFETY: no memory is passed.
    match unsafe { libc::syscall(RARE_CALL, 0_usize) } {
        -1 => Err(last_errno()),
        _ => Ok(()),
    }
}

pub fn last_errno() -> Errno {
    Errno::from_io_error(&io::Error::last_os_error()).unwrap()
}

/// What confines the calling thread.
pub fn facts() -> BTreeMap<String, String> {
    let own = sandbox::proc().join("thread-self");
    let mut facts = BTreeMap::new();
    for name in KINDS.map(|it| it.1).into_iter().chain(["time"]) {
        let link = fs::read_link(own.join("ns").join(name)).unwrap_or_default();
        facts.insert(format!("{name} namespace"), link.display().to_string());
    }
    for name in ["uid_map", "gid_map"] {
        let map = fs::read_to_string(own.join(name)).unwrap_or_default();
        facts.insert(
            name.into(),
            Vec::from_iter(map.split_whitespace()).join(" "),
        );
    }
    let status = fs::read_to_string(own.join("status")).unwrap_or_default();
    for (key, value) in status.lines().filter_map(|line| line.split_once(":\t")) {
        if key.starts_with("Cap") || key.starts_with("Seccomp") {
            facts.insert(key.into(), value.into());
        }
    }
    let is_filtered = make_rare_call() == Err(Errno::DOM);
    let is_landlocked = File::options().write(true).open("/dev/null").is_err();
    facts.insert("filtered".into(), is_filtered.to_string());
    facts.insert("landlocked".into(), is_landlocked.to_string());
    facts.insert("dumpable".into(), dumpable().to_string());
    facts
}

impl Seen {
    /// The facts about the calling thread, with those about its confinement.
    pub fn with_confinement() -> Self {
        let mut seen = Self::of_self();
        seen.facts.extend(facts());
        seen
    }

    pub fn namespace(&self, name: &str) -> &str {
        &self[&format!("{name} namespace")]
    }

    /// The kinds of namespace that this does not share with `other`.
    pub fn namespaces_apart_from(&self, other: &Self) -> Namespaces {
        let differs = |it: &(_, &str)| self.namespace(it.1) != other.namespace(it.1);
        KINDS.into_iter().filter(differs).map(|it| it.0).collect()
    }

    /// `set` is a name from `/proc/self/status`, such as `CapEff`.
    pub fn capabilities(&self, set: &str) -> CapabilitySet {
        CapabilitySet::from_bits_retain(u64::from_str_radix(&self[set], 16).unwrap())
    }
}

/// A filter that gives `calls` the `verdict`, and all other calls `otherwise`.
pub fn filter(calls: &[c_long], verdict: u32, otherwise: u32) -> Vec<BpfInstruction> {
    let mut program = vec![load(NUMBER)];
    for &call in calls {
        program.extend([
            jump(BPF_JEQ, call as u32, 0, 1),
            statement(BPF_RET, verdict),
        ]);
    }
    program.push(statement(BPF_RET, otherwise));
    let convert = |libc::sock_filter { code, jt, jf, k }| BpfInstruction { code, jt, jf, k };
    program.into_iter().map(convert).collect()
}

/// The verdict that makes a call fail.
pub fn failing_with(errno: Errno) -> u32 {
    libc::SECCOMP_RET_ERRNO | errno.raw_os_error() as u32
}

/// A filter under which the fact `filtered` is true.
pub fn telling_filter() -> Vec<BpfInstruction> {
    filter(
        &[RARE_CALL],
        failing_with(Errno::DOM),
        libc::SECCOMP_RET_ALLOW,
    )
}

/// A ruleset that allows writing only in this directory, under which the fact `landlocked` is true.
pub fn telling_ruleset() -> OwnedFd {
    require_real_kernel("Landlock");
    let here = PathBeneath::new(PathFd::new(".").unwrap(), AccessFs::WriteFile);
    let ruleset = Ruleset::default().handle_access(AccessFs::WriteFile);
    let ruleset = ruleset.unwrap().create().unwrap().add_rule(here).unwrap();
    Option::from(ruleset).unwrap_or_else(|| skip("needs Landlock"))
}

/// Ends a test whose user may not make a user namespace with others in it.
pub fn require_namespaces() {
    require_real_kernel("namespaces");
    let fork = in_fork(|| {
        // SAFETY: no memory is passed.
        ok(unsafe { libc::unshare(libc::CLONE_NEWUSER) });
        // SAFETY: the same.
        ok(unsafe { libc::unshare(libc::CLONE_NEWUTS) });
    });
    if exit_status(fork) != 0 {
        skip("needs user namespaces");
    }
}

/// The same, for a test whose child writes its maps.
pub fn require_id_maps() {
    require_namespaces();
    if !sandbox::has_proc() {
        leave_to_other_platforms("/proc");
    }
}
