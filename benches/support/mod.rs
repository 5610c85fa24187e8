//! The ways to start a process that the benchmarks compare, and the conditions to do it in.

#![allow(dead_code)] // Each benchmark uses a part.

use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::io::Write;
use std::path::Path;
use std::process::Stdio;
use std::ptr;
use std::sync::OnceLock;

use rawspawn::{Pid, Resource, SpawnAttr};
use rustix::process::{getrlimit, setrlimit};
use rustix::thread::{CpuSet, sched_getaffinity, sched_getcpu, sched_setaffinity};

/// Starts a program with no arguments and no environment.
pub type Start = fn(&CStr) -> Pid;

pub const CORE_WAYS: [(&str, Start); 4] = [
    ("floor", floor),
    ("rawspawn", rawspawn),
    ("libc posix_spawn", libc_posix_spawn),
    ("fork + exec", fork_exec),
];

pub fn rawspawn(path: &CStr) -> Pid {
    rawspawn::spawn(path, &[], &SpawnAttr::new(), &[path], &[]).unwrap()
}

/// Bare vfork and execve, with no care for signals or errors.
pub fn floor(path: &CStr) -> Pid {
    let mut stack = std::mem::MaybeUninit::<[u128; 1024]>::uninit();
    let flags = libc::CLONE_VM | libc::CLONE_VFORK | libc::SIGCHLD;
    // SAFETY: we sleep while the child uses the stack, and the benchmarks catch no signals.
    pid(unsafe {
        let top = stack.as_mut_ptr().add(1).cast();
        libc::clone(exec, top, flags, path.as_ptr().cast_mut().cast())
    })
}

pub fn fork_exec(path: &CStr) -> Pid {
    // SAFETY: the child only executes the program.
    match unsafe { libc::fork() } {
        0 => pid(exec(path.as_ptr().cast_mut().cast())),
        child => pid(child),
    }
}

extern "C" fn exec(path: *mut c_void) -> c_int {
    let argv = [path.cast_const().cast::<c_char>(), ptr::null()];
    // SAFETY: the path is a C string, and both arrays end in null.
    unsafe {
        libc::execve(argv[0], argv.as_ptr(), argv[1..].as_ptr());
        libc::_exit(127)
    }
}

pub fn libc_posix_spawn(path: &CStr) -> Pid {
    libc_posix_spawn_with(path, None)
}

pub fn libc_posix_spawn_with(
    path: &CStr,
    actions: Option<&libc::posix_spawn_file_actions_t>,
) -> Pid {
    let argv = [path.as_ptr().cast_mut(), ptr::null_mut()];
    let (mut child, actions) = (0, actions.map_or(ptr::null(), ptr::from_ref));
    // SAFETY: both arrays end in null.
    let errno = unsafe {
        libc::posix_spawn(
            &mut child,
            argv[0],
            actions,
            ptr::null(),
            argv.as_ptr(),
            argv[1..].as_ptr(),
        )
    };
    assert_eq!(errno, 0);
    pid(child)
}

fn pid(raw: c_int) -> Pid {
    assert!(raw > 0, "{}", std::io::Error::last_os_error());
    Pid::from_raw(raw).unwrap()
}

pub fn reap(pid: Pid) {
    assert_eq!(rawspawn::wait(pid).unwrap().exit_status(), Some(0));
}

/// A static program that only exits, so that a run is all spawn.
pub fn tiny_program() -> &'static CStr {
    static PATH: OnceLock<CString> = OnceLock::new();
    PATH.get_or_init(|| {
        let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join("exit");
        let mut cc = std::process::Command::new("cc");
        cc.args(["-O2", "-static", "-nostartfiles", "-xc", "-", "-o"])
            .arg(&path);
        let mut cc = cc
            .stdin(Stdio::piped())
            .spawn()
            .expect("the benchmarks need cc");
        let source = b"void _exit(int); void _start(void) { _exit(0); }";
        cc.stdin.take().unwrap().write_all(source).unwrap();
        assert!(cc.wait().unwrap().success());
        CString::new(path.as_os_str().as_encoded_bytes()).unwrap()
    })
}

pub fn tiny_path() -> &'static str {
    tiny_program().to_str().unwrap()
}

/// Keeps the calling thread and its children on one CPU until it is dropped.
pub struct Pinned(CpuSet);

impl Pinned {
    pub fn new() -> Self {
        let (before, mut one) = (sched_getaffinity(None).unwrap(), CpuSet::new());
        one.set(sched_getcpu());
        sched_setaffinity(None, &one).unwrap();
        Self(before)
    }
}

impl Drop for Pinned {
    fn drop(&mut self) {
        sched_setaffinity(None, &self.0).unwrap();
    }
}

/// Memory of which every page has been written to.
pub fn touched_heap(mebibytes: usize) -> Vec<u8> {
    std::hint::black_box(vec![1; mebibytes << 20])
}

/// Raises the limit on descriptors as far as it goes, and returns it.
pub fn descriptor_limit() -> usize {
    let mut limit = getrlimit(Resource::Nofile);
    limit.current = limit.maximum;
    setrlimit(Resource::Nofile, limit).unwrap();
    limit.current.map_or(usize::MAX, |it| it as usize)
}

pub fn limit_descriptors(most: u64) {
    let mut limit = rustix::process::getrlimit(rustix::process::Resource::Nofile);
    limit.current = Some(most);
    rustix::process::setrlimit(rustix::process::Resource::Nofile, limit).unwrap();
}
