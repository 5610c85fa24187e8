//! A `Sandbox`, where the calls of the relay and of process 1 fail too. The program must not run in less than all of it.

use super::*;
use crate::confining::sandboxed::{confined, require_sandboxes, system};

/// It uses only what is built into the shell, so that it starts no other program.
const CHECK: &str = r#"[ $$ = 2 -a ! -e /etc -a -c /dev/null -a -L /link -a -d /made -a ! -w /made -a -w /tmp -a ! -w /usr ] || exit
    read name </proc/sys/kernel/hostname; [ $name = sandbox ] || exit
    while read key value; do [ $key != CapBnd: -o "$value" = 0000000000000000 ] || exit; done </proc/self/status
    : >/work/confined"#;

fn run(_: &Probe, _: &mut Spawner) -> io::Result<()> {
    marker(WINDOW_CLOSES);
    let sandbox = system()
        .proc("/proc")
        .dev("/dev")
        .tmpfs("/tmp", 4096)
        .symlink("usr", "/link");
    let mut command = confined(
        sh(CHECK),
        &sandbox.directory("/made").writable(".", "/work"),
    );
    marker(WINDOW_OPENS);
    let spawned = command.spawn();
    marker(WINDOW_CLOSES);
    let status = spawned.and_then(|mut child| child.wait());
    let was_confined = fs::remove_file("confined").is_ok();
    assert!(was_confined || fs::exists("fault").unwrap(), "{status:?}");
    match status {
        // Process 1 exits when a call fails, and the kernel then kills the rest, or makes no more.
        Ok(status) => assert!(
            was_confined || status.signal() == Some(libc::SIGKILL),
            "{status}"
        ),
        Err(_) => assert!(!was_confined),
    }
    Ok(())
}

fn fail_each_call_of_a_sandbox() {
    require_sandboxes();
    warm_up();
    fail_each_call_with(
        &Scenario {
            run,
            check: |_| {},
            execs: Some(1),
            start_runtime: None,
        },
        &[Errno::NOMEM],
    );
}

#[apply(isolated)]
fn in_a_copy_of_memory() {
    require_root();
    fail_each_call_of_a_sandbox();
}

#[apply(isolated)]
fn in_the_callers_memory() {
    drop_root();
    fail_each_call_of_a_sandbox();
}
