//! The first child after `unshare` is a pid namespace's first process, whose end closes it.

use std::sync::atomic::{AtomicBool, Ordering};

use crate::support::*;

const NS_GET_PID_FROM_PIDNS: u32 = 0x8004_b706;

/// Expects `spawn`, as the first spawn of this process, to give its program the id 1.
fn runs_as_the_first(spawn: impl FnOnce(&mut Command) -> io::Result<Child>) {
    require_real_kernel("pid namespaces that they can follow");
    unshare_pids();
    let child = spawn(sh("echo $$").stdout(Stdio::piped())).unwrap();
    assert_eq!(child.wait_with_output().unwrap().stdout, b"1\n");
}

#[apply(isolated)]
fn a_spawn_that_closes_descriptors_makes_the_first_process() {
    runs_as_the_first(|it| it.close_other_fds(true).spawn());
}

#[apply(isolated)]
fn a_spawner_makes_the_first_process() {
    runs_as_the_first(|it| it.spawn_with(&mut Spawner::new().unwrap()));
}

#[apply(isolated)]
fn a_start_makes_the_first_process() {
    // Only /proc tells that the namespace is empty. Without it, a spawn has to have come before.
    if !sandbox::has_proc() {
        warm_up();
    }
    runs_as_the_first(|it| it.start()?.finish());
}

#[apply(isolated)]
fn memory_is_shared_once_the_namespace_has_its_first_process() {
    static SHARED: AtomicBool = AtomicBool::new(false);
    require_real_kernel("pid namespaces that they can follow");
    unshare_pids();
    // From std, so that the library learns nothing by it.
    let mut first = std::process::Command::new("cat");
    let mut first = first.stdin(std::process::Stdio::piped()).spawn().unwrap();
    let mut command = sh("exit 7");
    let mark = || {
        SHARED.store(true, Ordering::Relaxed);
        Ok(())
    };
    // SAFETY: the closure only writes an atomic.
    let status = unsafe { command.pre_exec_vfork(mark) }.status().unwrap();
    assert_eq!(status.code(), Some(7));
    // Older kernels do not tell whose child the first process is.
    let namespace = File::open(sandbox::proc().join("self/ns/pid")).unwrap();
    // SAFETY: no memory is passed.
    let tells = unsafe { libc::ioctl(namespace.as_raw_fd(), NS_GET_PID_FROM_PIDNS as _, 1) } != -1;
    assert_eq!(SHARED.load(Ordering::Relaxed), tells && sandbox::has_proc());
    assert!(first.wait().unwrap().success());
}

#[apply(isolated)]
fn a_namespace_that_cannot_be_asked_about_is_not_used_up() {
    require_real_kernel("seccomp");
    sandbox::refuse_ioctl(NS_GET_PID_FROM_PIDNS);
    a_start_makes_the_first_process();
}

#[apply(isolated)]
fn a_kernel_that_poses_as_an_old_one_does_not_use_up_the_namespace() {
    const UNAME26: libc::c_ulong = 0x2_0000;
    require_real_kernel("pid namespaces that they can follow");
    // SAFETY: no memory is passed.
    if unsafe { libc::personality(UNAME26) } == -1 {
        skip("needs the personality UNAME26");
    }
    a_start_makes_the_first_process();
}
