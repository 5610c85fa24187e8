//! `/bin/true` in a sandbox, against bubblewrap with the same layout.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use rawspawn::process::{Command, Sandbox};

use crate::LENGTH;
use crate::caller::become_ordinary_user;
use crate::race::{Side, duel, duel_cells};
use crate::support::touched_heap;

const FLAGS: &str = "--unshare-all --new-session --die-with-parent --clearenv";

const SMALL: &str = "--ro-bind /usr /usr --symlink usr/bin /bin --symlink usr/lib /lib --symlink usr/lib64 /lib64 \
    --proc /proc --dev /dev --tmpfs /tmp";

/// What the doc of `Sandbox::system` lists.
const IN_ROOT: &str = "usr bin sbin lib lib32 lib64 libx32";
const IN_ETC: &str = "alternatives ld.so.cache localtime timezone os-release protocols services fonts ssl/certs ssl/cert.pem \
    ssl/openssl.cnf pki/tls/certs pki/tls/cert.pem pki/tls/openssl.cnf pki/ca-trust pki/java ca-certificates/extracted crypto-policies";
const PREFIXES_IN_ETC: [&str; 2] = ["/etc/ld-musl-", "/etc/java"];
const OWN_FILES: [(&str, &str); 5] = [
    ("/etc/passwd", "sandbox:x:65534:65534::/tmp:/bin/sh\n"),
    ("/etc/group", "sandbox:x:65534:\n"),
    (
        "/etc/hosts",
        "127.0.0.1 localhost\n::1 localhost\n127.0.1.1 sandbox\n",
    ),
    (
        "/etc/nsswitch.conf",
        "passwd: files\ngroup: files\nhosts: files dns\n",
    ),
    ("/etc/resolv.conf", ""),
];
const REST_OF_SYSTEM: &str = "--proc /proc --dev /dev --size 1073741824 --tmpfs /tmp --hostname sandbox --setenv HOME /tmp \
    --setenv PATH /usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";

fn our_small() -> Command {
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

fn our_system() -> Command {
    let mut command = Command::new("/bin/true");
    command.sandbox(&Sandbox::system());
    command
}

fn bubblewrap(flags: &str) -> Command {
    let mut command = Command::new("bwrap");
    command.args(FLAGS.split_whitespace());
    command.args(flags.split_whitespace());
    command
}

fn their_small() -> Command {
    let mut command = bubblewrap(SMALL);
    command.arg("/bin/true");
    command
}

/// The binds and links of the system. Finding them is not timed, though rawspawn does that at each spawn.
fn flags_of_system() -> String {
    let listed = |top, names: &'static str| {
        names
            .split_whitespace()
            .map(move |name| Path::new(top).join(name))
    };
    let has_prefix = |path: &PathBuf| {
        PREFIXES_IN_ETC
            .iter()
            .any(|it| path.to_string_lossy().starts_with(it))
    };
    let in_etc = fs::read_dir("/etc").unwrap().map(|it| it.unwrap().path());
    let paths = listed("/", IN_ROOT)
        .chain(listed("/etc", IN_ETC))
        .chain(in_etc.filter(has_prefix));
    let mut flags = String::new();
    for path in paths {
        let Ok(real) = fs::canonicalize(&path) else {
            continue;
        };
        flags += &match fs::read_link(&path) {
            Ok(target) if real.starts_with("/usr") => {
                format!("--symlink {} {} ", target.display(), path.display())
            }
            _ => format!("--ro-bind {0} {0} ", path.display()),
        };
    }
    flags + REST_OF_SYSTEM
}

fn their_system(flags: &str) -> Command {
    let mut command = bubblewrap(flags);
    for (fd, (place, text)) in (3..).zip(OWN_FILES) {
        let (reader, mut writer) = io::pipe().unwrap();
        writer.write_all(text.as_bytes()).unwrap();
        command
            .fd(fd, reader)
            .args(["--file", &fd.to_string(), place]);
    }
    command.args(["--remount-ro", "/", "/bin/true"]);
    command
}

fn side(make: &dyn Fn() -> Command) -> Side<'_> {
    Side::new(
        "",
        || make().status().unwrap(),
        |status| assert!(status.success()),
    )
}

pub fn compare() {
    become_ordinary_user();
    if !their_small().status().is_ok_and(|status| status.success()) {
        return println!("\nThe sandbox is not measured: bubblewrap does not run.");
    }
    println!("\nA sandboxed `/bin/true` from an ordinary user, any CPU\n");
    println!(
        "| layout | caller's heap | rawspawn | bubblewrap | times as fast |\n|---|--:|--:|--:|--:|"
    );
    let flags = flags_of_system();
    print_rows("`/usr` alone", &our_small, &their_small);
    print_rows("`Sandbox::system()`", &our_system, &|| their_system(&flags));
}

fn print_rows(layout: &str, ours: &dyn Fn() -> Command, theirs: &dyn Fn() -> Command) {
    for mebibytes in [0, 1024] {
        let _heap = touched_heap(mebibytes);
        let rounds = (0..5).map(|_| duel(LENGTH / 8, [side(ours), side(theirs)]));
        println!("| {layout} | {mebibytes} MiB | {} |", duel_cells(rounds));
    }
}
