//! `/bin/true` in a sandbox, against bubblewrap with the same layout.

use rawspawn::process::{Command, Sandbox};
use rustix::process::{DumpableBehavior, geteuid, set_dumpable_behavior};

use crate::LENGTH;
use crate::race::{Side, duel, duel_cells};
use crate::support::touched_heap;

const FLAGS: &str = "--unshare-all --new-session --die-with-parent --clearenv --ro-bind /usr /usr --symlink usr/bin /bin \
    --symlink usr/lib /lib --symlink usr/lib64 /lib64 --proc /proc --dev /dev --tmpfs /tmp /bin/true";

fn ours() -> Command {
    let sandbox = Sandbox::new()
        .read_only("/usr", "/usr")
        .symlink("usr/bin", "/bin");
    let sandbox = sandbox
        .symlink("usr/lib", "/lib")
        .symlink("usr/lib64", "/lib64");
    let mut command = Command::new("/bin/true");
    command.sandbox(&sandbox.proc("/proc").dev("/dev").tmpfs("/tmp", 64 << 20));
    command
}

fn theirs() -> Command {
    let mut command = Command::new("bwrap");
    command.args(FLAGS.split_whitespace());
    command
}

pub fn compare() {
    if geteuid().is_root() {
        // SAFETY: no memory is passed.
        let results = unsafe { [libc::setgid(65534), libc::setuid(65534)] };
        assert_eq!(results, [0, 0]);
        set_dumpable_behavior(DumpableBehavior::Dumpable).unwrap();
        std::env::set_current_dir("/").unwrap();
    }
    if !theirs().status().is_ok_and(|status| status.success()) {
        return println!("\nThe sandbox is not measured: bubblewrap does not run.");
    }
    println!("\nA sandboxed `/bin/true` from an ordinary user, any CPU\n");
    println!("| caller's heap | rawspawn | bubblewrap | times as fast |\n|--:|--:|--:|--:|");
    for mebibytes in [0, 1024] {
        let _heap = touched_heap(mebibytes);
        let side = |make: fn() -> Command| {
            Side::new(
                "",
                move || make().status().unwrap(),
                |status| assert!(status.success()),
            )
        };
        let rounds = (0..5).map(|_| duel(LENGTH / 8, [side(ours), side(theirs)]));
        println!("| {mebibytes} MiB | {} |", duel_cells(rounds));
    }
}
