//! The first child after `unshare` is a pid namespace's first process, whose end closes it.

use crate::support::*;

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
