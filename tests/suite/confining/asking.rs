//! Which spawns ask where their child will start. One that has asked finds the joined pid namespace, and so copies memory.
//!
//! All need `/proc`, since the filter that shows a copy refuses `clone3`, which is the other way to ask.

use std::sync::Barrier;

use super::*;

/// Whether a spawn with these options would copy memory. The caller can no longer do that afterwards.
fn copies(attr: &SpawnAttr<'_>) -> bool {
    sandbox::forbid_copying_memory();
    match run(TRUE, &[], attr) {
        Ok(child) => exit_status(child) != 0,
        Err(error) => (error.step(), error.errno()) == (Step::Clone, Errno::NOMEM),
    }
}

#[apply(isolated)]
fn a_process_that_was_seen_with_the_capability_asks_after_it_has_dropped_that() {
    require_proc();
    let namespace = PidNamespace::new();
    apart(|| {
        warm_up();
        namespace.join();
        drop_root();
        assert!(copies(&PLAIN));
    });
}

#[apply(isolated)]
fn a_thread_that_joined_before_the_process_dropped_root_asks_though_another_has_spawned() {
    require_proc();
    require_root();
    // The namespace comes from std, so that the library never sees root.
    let mut first = std::process::Command::new("unshare");
    let first = first.args(["--pid", "--fork", "sh", "-c", "echo; read _"]);
    let piped = std::process::Stdio::piped;
    let Ok(mut first) = first.stdin(piped()).stdout(piped()).spawn() else {
        skip("needs unshare");
    };
    read_line(first.stdout.as_mut().unwrap());
    let path = sandbox::proc().join(format!("{}/ns/pid_for_children", first.id()));
    let (namespace, step) = (File::open(path).unwrap(), Barrier::new(2));
    thread::scope(|scope| {
        scope.spawn(|| {
            // SAFETY: no memory is passed.
            ok(unsafe { libc::setns(namespace.as_raw_fd(), libc::CLONE_NEWPID) });
            step.wait();
            step.wait();
            assert!(copies(&PLAIN));
        });
        step.wait();
        drop_root();
        warm_up();
        step.wait();
    });
    first.wait().unwrap();
}

/// Enters a user namespace, gives its children a pid namespace with a first process, and then keeps only `kept`.
fn move_after_a_first_spawn(kept: CapabilitySet) -> std::process::Child {
    drop_root();
    warm_up();
    // SAFETY: no memory is passed.
    ok(unsafe { libc::unshare(libc::CLONE_NEWUSER | libc::CLONE_NEWPID) });
    set_capabilities(kept);
    let mut first = std::process::Command::new("cat");
    first.stdin(std::process::Stdio::piped()).spawn().unwrap()
}

fn require_both_kinds_of_namespace() {
    require_proc();
    require_namespaces();
}

#[apply(isolated)]
fn a_capability_that_comes_later_is_seen() {
    require_both_kinds_of_namespace();
    let mut first = move_after_a_first_spawn(CapabilitySet::SYS_ADMIN);
    assert!(copies(&PLAIN));
    first.wait().unwrap();
}

#[apply(isolated)]
fn a_spawn_with_an_option_that_protects_always_asks() {
    require_both_kinds_of_namespace();
    let mut first = move_after_a_first_spawn(CapabilitySet::empty());
    assert!(copies(&PLAIN.no_new_privs()));
    first.wait().unwrap();
}
