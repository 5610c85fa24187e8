//! The probe: a program that writes down what it sees of itself.

use std::collections::BTreeMap;
use std::os::unix::ffi::OsStrExt;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU32, Ordering};

use rustix::{process, thread};

use super::*;

static PROGRAM: OnceLock<&'static CStr> = OnceLock::new();

pub fn set_program(path: &'static CStr) {
    PROGRAM.set(path).unwrap();
}

/// `probe --probe FILE [WORDS]`
pub fn report(args: &[&CStr], env: &[&CStr]) {
    let mut entries = Vec::new();
    let mut add =
        |key: &str, value: &[u8]| entries.extend([key.as_bytes(), b"=", value, b"\0"].concat());
    for (key, value) in Seen::of_self().facts {
        add(&key, value.as_bytes());
    }
    if args.get(3) == Some(&confinement::ASK) {
        for (key, value) in confinement::facts() {
            add(&key, value.as_bytes());
        }
    }
    args.iter().for_each(|arg| add("arg", arg.to_bytes()));
    env.iter()
        .for_each(|variable| add("env", variable.to_bytes()));
    fs::write(std::ffi::OsStr::from_bytes(args[2].to_bytes()), entries).unwrap();
}

/// One run of the probe.
pub struct Probe {
    report: CString,
}

impl Probe {
    pub fn new() -> Self {
        static COUNT: AtomicU32 = AtomicU32::new(0);
        let count = COUNT.fetch_add(1, Ordering::Relaxed);
        let name = format!("report-{}-{count}", std::process::id());
        let report = c_string(std::env::current_dir().unwrap().join(name));
        Self { report }
    }

    pub fn program() -> &'static CStr {
        PROGRAM.get().unwrap()
    }

    pub fn path() -> &'static str {
        Self::program().to_str().unwrap()
    }

    pub fn argv(&self) -> [&CStr; 3] {
        [c"probe", c"--probe", &self.report]
    }

    pub fn command(&self) -> Command {
        let mut command = Command::new(Self::path());
        command.args(self.argv()[1..].iter().map(|arg| arg.to_str().unwrap()));
        command
    }

    /// Waits for the probe, which runs as `pid`.
    #[track_caller]
    pub fn finish(&self, pid: Pid) -> Seen {
        assert_eq!(exit_status(pid), 0);
        self.seen()
    }

    #[track_caller]
    pub fn seen(&self) -> Seen {
        let seen = self.peek().expect("the probe has not run");
        fs::remove_file(self.report.to_str().unwrap()).ok();
        seen
    }

    /// The report, if there is one. It stays for [`seen`](Self::seen).
    pub fn peek(&self) -> Option<Seen> {
        let bytes = fs::read(self.report.to_str().unwrap()).ok()?;
        let mut seen = Seen::default();
        for entry in bytes.strip_suffix(b"\0").unwrap().split(|&byte| byte == 0) {
            let (key, value) = entry.split_at(entry.iter().position(|&byte| byte == b'=').unwrap());
            let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
            match key {
                b"arg" => seen.args.push(CString::new(&value[1..]).unwrap()),
                b"env" => seen.env.push(CString::new(&value[1..]).unwrap()),
                _ => drop(seen.facts.insert(text(key), text(&value[1..]))),
            }
        }
        Some(seen)
    }
}

/// What a process sees of itself.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Seen {
    pub facts: BTreeMap<String, String>,
    pub args: Vec<CString>,
    pub env: Vec<CString>,
}

impl Seen {
    /// The facts about the calling thread.
    pub fn of_self() -> Self {
        let mut facts = BTreeMap::new();
        let mut note = |key: &str, value: &dyn std::fmt::Display| {
            facts.insert(key.to_owned(), value.to_string());
        };
        for fd in open_descriptors() {
            note(&format!("fd {fd}"), &describe(fd));
        }
        note("blocked", &mask().bits());
        note("ignored", &signals_where(|it| it == libc::SIG_IGN).bits());
        note("caught", &signals_where(|it| it > libc::SIG_IGN).bits());
        note(
            "cwd",
            &std::env::current_dir().unwrap_or_default().display(),
        );
        note("root", &rustix::fs::stat("/").unwrap().st_ino);
        let umask = process::umask(Mode::empty());
        process::umask(umask);
        note("umask", &umask.bits());
        note("nice", &process::getpriority_process(None).unwrap());
        note("no_new_privs", &thread::no_new_privs().unwrap());
        let death_signal = process::parent_process_death_signal().unwrap();
        note("death_signal", &death_signal.map_or(0, Signal::as_raw));
        let affinity = thread::sched_getaffinity(None).unwrap();
        let cpus = (0..thread::CpuSet::MAX_CPU).filter(|&cpu| affinity.is_set(cpu));
        note("cpus", &format!("{:?}", Vec::from_iter(cpus)));
        for resource in [Resource::Nofile, Resource::Fsize, Resource::Core] {
            let limit = process::getrlimit(resource);
            note(
                &format!("{resource:?}"),
                &format!("{:?}", (limit.current, limit.maximum)),
            );
        }
        let groups = process::getgroups().unwrap();
        note(
            "groups",
            &format!("{:?}", Vec::from_iter(groups.iter().map(|it| it.as_raw()))),
        );
        let cgroups = fs::read_to_string(sandbox::proc().join("self/cgroup")).unwrap_or_default();
        note(
            "cgroup",
            &cgroups
                .lines()
                .find(|it| it.starts_with("0::"))
                .unwrap_or(""),
        );
        let foreground = File::open("/dev/tty").map(rustix::termios::tcgetpgrp);
        note(
            "foreground",
            &foreground.map_or(-1, |group| Pid::as_raw(group.ok())),
        );

        let ([mut uid, mut euid, mut suid], [mut gid, mut egid, mut sgid]) = ([0; 3], [0; 3]);
        let mut priority = 0_i32;
        // SAFETY: each pointer is to a variable of the size that the call writes.
        unsafe {
            ok(libc::getresuid(&mut uid, &mut euid, &mut suid));
            ok(libc::getresgid(&mut gid, &mut egid, &mut sgid));
            ok(libc::syscall(
                libc::SYS_sched_getparam,
                0,
                &raw mut priority,
            ));
            note("policy", &libc::syscall(libc::SYS_sched_getscheduler, 0));
            note("pid", &libc::getpid());
            note("ppid", &libc::getppid());
            note("pgid", &libc::getpgid(0));
            note("sid", &libc::getsid(0));
            note("alarm", &libc::alarm(0));
        }
        note("priority", &priority);
        note("pending", &pending().bits());
        note("uids", &format!("{uid} {euid} {suid}"));
        note("gids", &format!("{gid} {egid} {sgid}"));
        Self {
            facts,
            ..Self::default()
        }
    }

    #[track_caller]
    pub fn number(&self, key: &str) -> i32 {
        self[key].parse().unwrap()
    }

    #[track_caller]
    pub fn signals(&self, key: &str) -> SignalSet {
        SignalSet::from_bits(self[key].parse().unwrap())
    }

    /// The open descriptors, lowest first.
    pub fn fds(&self) -> Vec<RawFd> {
        let numbers = self.facts.keys().filter_map(|key| key.strip_prefix("fd "));
        let mut fds: Vec<RawFd> = numbers.map(|number| number.parse().unwrap()).collect();
        fds.sort_unstable();
        fds
    }

    /// The descriptor as [`describe`] puts it.
    #[track_caller]
    pub fn fd(&self, fd: RawFd) -> &str {
        &self[&format!("fd {fd}")]
    }

    /// The facts, with the process's own id written as "self", so that two runs compare equal.
    pub fn anonymous(mut self) -> BTreeMap<String, String> {
        let pid = self["pid"].to_owned();
        for key in ["pid", "pgid", "sid", "foreground"] {
            if self[key] == pid {
                self.facts.insert(key.into(), "self".into());
            }
        }
        self.facts
    }
}

impl std::ops::Index<&str> for Seen {
    type Output = str;

    #[track_caller]
    fn index(&self, key: &str) -> &str {
        let fact = self.facts.get(key);
        fact.unwrap_or_else(|| panic!("no {key} in {:#?}", self.facts))
    }
}
