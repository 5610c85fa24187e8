//! Starting and watching processes.

use std::panic::{AssertUnwindSafe, catch_unwind};

use rustix::process::{WaitId, WaitIdOptions, WaitOptions, waitid, waitpid};

use super::*;

pub const PLAIN: SpawnAttr<'static> = SpawnAttr::new();
pub const TRUE: &CStr = c"/bin/true";
pub const MISSING: &CStr = c"/no/such/program";

/// What the probe sees when it is spawned so.
#[track_caller]
pub fn probe(actions: &[FileAction<'_>], attr: &SpawnAttr<'_>) -> Seen {
    let probe = Probe::new();
    probe.finish(spawn(Probe::program(), actions, attr, &probe.argv(), &[]).unwrap())
}

/// Spawns `path` with no arguments.
pub fn run(path: &CStr, actions: &[FileAction<'_>], attr: &SpawnAttr<'_>) -> Result<Pid, Error> {
    spawn(path, actions, attr, &[path], &[])
}

/// Makes the first spawn of a process, which shows whether memory is shared and takes no short cut.
pub fn warm_up() {
    assert_eq!(exit_status(run(TRUE, &[], &PLAIN).unwrap()), 0);
}

/// Why a spawn failed. It must have left no child.
#[track_caller]
pub fn failure<T: std::fmt::Debug>(result: Result<T, Error>) -> (Step, Errno) {
    let error = result.unwrap_err();
    assert_no_children();
    (error.step(), error.errno())
}

#[track_caller]
pub fn exit_status(pid: Pid) -> i32 {
    let status = wait(pid).unwrap();
    status.exit_status().unwrap_or_else(|| panic!("{status:?}"))
}

#[track_caller]
pub fn assert_no_children() {
    let all = WaitOptions::NOHANG | WaitOptions::from_bits_retain(libc::__WALL as u32);
    assert_eq!(
        rustix::process::wait(all).err(),
        Some(Errno::CHILD),
        "a child is left"
    );
}

/// Waits for a child to end, and leaves it a zombie.
pub fn await_end(pid: Pid) {
    waitid(
        WaitId::Pid(pid),
        WaitIdOptions::EXITED | WaitIdOptions::NOWAIT,
    )
    .unwrap();
}

/// Whether there is a child, ended or not.
pub fn has_children() -> bool {
    let peek = WaitIdOptions::EXITED | WaitIdOptions::NOWAIT | WaitIdOptions::NOHANG;
    waitid(WaitId::All, peek).is_ok()
}

/// Waits for what the library's thread does unannounced. The deadline only turns a hang into a failure.
#[track_caller]
pub fn eventually(mut holds: impl FnMut() -> bool) {
    let began = std::time::Instant::now();
    let patience = Duration::from_secs(runner::patience() / 2);
    while !holds() {
        assert!(began.elapsed() < patience, "it never came about");
        thread::sleep(Duration::from_millis(1));
    }
}

/// Returns once the children have been reaped by somebody else.
#[track_caller]
pub fn await_reaping() {
    eventually(|| !has_children());
}

/// Waits for a child to stop, and returns the signal.
#[track_caller]
pub fn await_stop(pid: Pid) -> i32 {
    let (_, status) = waitpid(Some(pid), WaitOptions::UNTRACED).unwrap().unwrap();
    status
        .stopping_signal()
        .unwrap_or_else(|| panic!("{status:?}"))
}

pub fn require_ptrace() {
    require_real_kernel("ptrace");
    let scope = fs::read_to_string(sandbox::proc().join("sys/kernel/yama/ptrace_scope"));
    if scope.is_ok_and(|scope| scope.trim() > "1") {
        skip("needs ptrace");
    }
}

/// Becomes the debugger of a descendant's thread. Once dead, that is hidden until we wait for it.
pub fn trace(thread: Pid) {
    // SAFETY: no memory is passed.
    ok(unsafe { libc::ptrace(libc::PTRACE_SEIZE, thread.as_raw_pid(), 0_usize, 0_usize) });
}

/// Runs `body` in a fork, which exits with 0 unless it panics.
pub fn in_fork(body: impl FnOnce()) -> Pid {
    // SAFETY: callers fork while no other thread holds a lock that `body` needs.
    unsafe {
        Pid::from_raw(ok(libc::fork())).unwrap_or_else(|| {
            libc::_exit(if catch_unwind(AssertUnwindSafe(body)).is_ok() {
                0
            } else {
                101
            })
        })
    }
}

/// A child that lives until it is dropped or killed.
pub struct Idler {
    pub pid: Pid,
    input: Option<io::PipeWriter>,
}

impl Idler {
    pub fn new(attr: &SpawnAttr<'_>) -> Self {
        let (reader, input) = io::pipe().unwrap();
        let pid = run(c"/bin/cat", &[dup2(reader.as_raw_fd(), 0)], attr).unwrap();
        let input = Some(input);
        Self { pid, input }
    }

    pub fn id(&self) -> i32 {
        self.pid.as_raw_pid()
    }
}

impl Drop for Idler {
    fn drop(&mut self) {
        self.input = None;
        wait(self.pid).unwrap();
    }
}

/// Sets the real and effective ids of every thread, and keeps root as the saved ones.
pub fn set_ids((uid, euid): (u32, u32), (gid, egid): (u32, u32)) {
    require_root();
    // SAFETY: no memory is passed.
    unsafe {
        ok(libc::setresgid(gid, egid, 0));
        ok(libc::setresuid(uid, euid, 0));
    }
}

/// Makes sure that permissions count.
pub fn drop_root() {
    if rustix::process::geteuid().is_root() {
        // SAFETY: no memory is passed.
        unsafe {
            ok(libc::setgid(NO_GROUP));
            ok(libc::setuid(NOBODY));
        }
        set_dumpable(true);
    }
}

pub fn dumpable() -> i32 {
    rustix::process::dumpable_behavior().unwrap() as i32
}

pub fn set_dumpable(dumpable: bool) {
    let behavior = i32::from(dumpable).try_into().unwrap();
    rustix::process::set_dumpable_behavior(behavior).unwrap();
}

/// The size of the address space, the heap and the stack aside.
pub fn mapped_bytes() -> usize {
    let maps = fs::read_to_string(sandbox::proc().join("self/maps")).unwrap();
    let size = |line: &str| {
        let (start, end) = line.split(' ').next().unwrap().split_once('-').unwrap();
        let address = |text| u64::from_str_radix(text, 16).unwrap();
        (address(end) - address(start)) as usize
    };
    maps.lines()
        .filter(|line| !line.ends_with(']'))
        .map(size)
        .sum()
}

/// The size of the whole address space, and of its resident part.
pub fn total_and_resident_bytes() -> [u64; 2] {
    let statm = fs::read_to_string(sandbox::proc().join("self/statm")).unwrap();
    let mut pages = statm.split(' ').map(|it| it.parse::<u64>().unwrap());
    [(); 2].map(|()| pages.next().unwrap() * 4096)
}

/// A cgroup made for one test.
pub struct Cgroup {
    pub path: std::path::PathBuf,
    pub directory: File,
}

impl Cgroup {
    pub fn new() -> Self {
        require_root();
        let mounts = fs::read_to_string(sandbox::proc().join("self/mounts")).unwrap();
        let mount = mounts
            .lines()
            .find(|line| line.split(' ').nth(2) == Some("cgroup2"));
        let mount = mount.unwrap_or_else(|| skip("needs cgroup2 to be mounted"));
        Self::inside(mount.split(' ').nth(1).unwrap().as_ref())
    }

    /// One that has `pids.max`.
    pub fn with_pids_controller() -> Self {
        Self::with_controller("pids")
    }

    pub fn with_controller(name: &str) -> Self {
        let cgroup = Self::new();
        let top = cgroup.path.parent().unwrap();
        let limit = cgroup.path.join(format!("{name}.max"));
        // Only the true root has no type. In a container's, this would spoil the other cgroups.
        if !limit.exists() && !top.join("cgroup.type").exists() {
            fs::write(top.join("cgroup.subtree_control"), format!("+{name}")).ok();
        }
        if !limit.exists() {
            drop(cgroup);
            leave_to_other_platforms(&format!("the {name} controller in cgroup2"));
        }
        cgroup
    }

    pub fn inside(parent: &std::path::Path) -> Self {
        let path = parent.join(Self::name());
        fs::create_dir(&path)
            .unwrap_or_else(|error| skip(&format!("cannot make a cgroup: {error}")));
        let directory = File::open(&path).unwrap();
        Self { path, directory }
    }

    pub fn set(&self, file: &str, value: &str) {
        fs::write(self.path.join(file), value).unwrap();
    }

    pub fn holds(&self, seen: &Seen) -> bool {
        seen["cgroup"].ends_with(&Self::name())
    }

    fn name() -> String {
        format!("rawspawn-test-{}", std::process::id())
    }
}

impl Drop for Cgroup {
    fn drop(&mut self) {
        fs::remove_dir(&self.path).ok();
    }
}

pub fn become_real_time(policy: i32, priority: i32) {
    require_root();
    // SAFETY: the kernel's `sched_param` is one int.
    if unsafe { libc::syscall(libc::SYS_sched_setscheduler, 0, policy, &raw const priority) } == -1
    {
        skip("needs real-time scheduling");
    }
}

/// Sets a soft limit.
pub fn set_limit(resource: Resource, soft: u64) {
    let mut limit = rustix::process::getrlimit(resource);
    limit.current = Some(soft);
    rustix::process::setrlimit(resource, limit).unwrap();
}

/// A fork that holds every descriptor of the caller's, without exec, until it is dropped.
pub struct LingeringFork(pub Pid);

impl LingeringFork {
    pub fn new() -> Self {
        Self(in_fork(|| {
            loop {
                rustix::event::pause();
            }
        }))
    }
}

impl Drop for LingeringFork {
    fn drop(&mut self) {
        rustix::process::kill_process(self.0, Signal::KILL).unwrap();
        wait(self.0).unwrap();
    }
}

/// Repeats `body` while another thread makes lingering forks, some of which catch its pipes.
pub fn amid_lingering_forks(mut body: impl FnMut()) {
    body();
    let forking = thread::spawn(|| {
        let fork = |_| {
            thread::yield_now();
            LingeringFork::new()
        };
        Vec::from_iter((0..runner::rounds() / 10 + 10).map(fork))
    });
    while !forking.is_finished() {
        body();
    }
    drop(forking.join().unwrap());
}

/// Longer than any test takes.
pub const AGES: Duration = Duration::from_secs(3600);

/// What the probe sees when its command is set up so.
#[track_caller]
pub fn probe_with(set_up: impl FnOnce(&mut Command) -> &mut Command) -> Seen {
    let probe = Probe::new();
    assert!(set_up(&mut probe.command()).status().unwrap().success());
    probe.seen()
}

pub fn sh(script: &str) -> Command {
    let mut command = Command::new("/bin/sh");
    command.args(["-c", script]);
    command
}

/// Makes `command` take the way of closures, which copies memory.
pub fn with_closure(command: &mut Command) -> &mut Command {
    // SAFETY: the closure does nothing.
    unsafe { command.pre_exec(|| Ok(())) }
}

/// A command that runs until its standard input is closed.
pub fn cat() -> Command {
    let mut command = Command::new("cat");
    command.stdin(Stdio::piped());
    command
}

/// Makes the next child's id `pid`. Call it in [`in_pid_namespace`].
pub fn recycle(pid: u32) {
    fs::write(
        sandbox::proc().join("sys/kernel/ns_last_pid"),
        (pid - 1).to_string(),
    )
    .unwrap();
}

/// Runs `body` as the first process of a namespace, which ends all that it leaves running.
pub fn in_pid_namespace(body: impl FnOnce()) {
    unshare_pids();
    assert_eq!(exit_status(in_fork(body)), 0);
}

/// Runs `body` in a pid namespace whose `/proc` shows nothing else, and whose orphans are reaped.
pub fn with_own_processes(body: impl FnOnce()) {
    sandbox::private_mounts();
    in_pid_namespace(|| {
        let flags = rustix::mount::MountFlags::empty();
        rustix::mount::mount("none", "/proc", "proc", flags, None).unwrap();
        let fork = in_fork(body);
        let mut ended = std::iter::from_fn(|| rustix::process::wait(WaitOptions::empty()).unwrap());
        let (_, status) = ended.find(|it| it.0 == fork).unwrap();
        assert_eq!(status.exit_status(), Some(0));
    });
}

/// Makes a pid namespace for the children to come.
pub fn unshare_pids() {
    require_root();
    // SAFETY: no memory is passed.
    if unsafe { libc::unshare(libc::CLONE_NEWPID) } == -1 {
        skip("needs a pid namespace");
    }
}
