//! The same layouts, given to bubblewrap and to us.

use super::*;

/// All that a program sees, but for the differences that `docs/sandbox.md` lists.
const LOOK: &str = r#"
    find / -path /usr -prune -o -path /bin -prune -o -path /sbin -prune -o -path '/lib*' -prune -o -path /proc -prune \
        -o -path /dev/core -o -printf '%p %y %l %s\n' | sed -E 's/( d .*) [0-9]+$/\1/' | sort
    for place in /tmp /data /work /work/inner /usr /dev/shm; do touch $place/new 2>&- && rm $place/new && echo can write $place; done
    cut -d' ' -f2,4 /proc/self/mounts 2>&- | grep -E '^/(usr|data|work|tmp|proc)' | sed -E 's/,(rel|no)atime.*//' | sort
    grep -E '^(Cap|NoNewPrivs|Uid|Gid)' /proc/self/status 2>&-
    cut -d: -f1 /proc/net/dev 2>&-; ls /proc/self/fd 2>&-; hostname; pwd; echo $$; env | sort
"#;

/// Reads bubblewrap's flags.
fn ours(flags: &[&str]) -> Sandbox {
    let (mut sandbox, mut flags) = (system().hostname("box"), flags);
    loop {
        (sandbox, flags) = match *flags {
            ["--ro-bind", source, place, ref rest @ ..] => (sandbox.read_only(source, place), rest),
            ["--bind", source, place, ref rest @ ..] => (sandbox.writable(source, place), rest),
            ["--dev-bind", source, place, ref rest @ ..] => (sandbox.device(source, place), rest),
            ["--symlink", target, place, ref rest @ ..] => (sandbox.symlink(target, place), rest),
            ["--tmpfs", place, ref rest @ ..] => (sandbox.tmpfs(place, 1 << 20), rest),
            ["--dir", place, ref rest @ ..] => (sandbox.directory(place), rest),
            ["--proc", place, ref rest @ ..] => (sandbox.proc(place), rest),
            ["--dev", place, ref rest @ ..] => (sandbox.dev(place), rest),
            ["--share-net", ref rest @ ..] => (sandbox.share_network(true), rest),
            [] => return sandbox,
            _ => panic!("{flags:?}"),
        };
    }
}

fn theirs(flags: &[&str]) -> Command {
    let mut command = Command::new("bwrap");
    command.args([
        "--unshare-all",
        "--new-session",
        "--clearenv",
        "--hostname",
        "box",
        "--chdir",
        "/",
    ]);
    command.args(["--setenv", "PATH", "/usr/bin:/bin:/usr/sbin:/sbin"]);
    for directory in system_directories() {
        command.args(["--ro-bind", directory, directory]);
    }
    command
        .args(flags)
        .args(["--remount-ro", "/", "/bin/sh", "-c", LOOK]);
    command
}

#[apply(isolated)]
fn a_program_sees_the_same_as_under_bubblewrap() {
    require_sandboxes();
    if Command::new("bwrap").arg("--version").output().is_err() {
        skip("needs bubblewrap");
    }
    drop_root();
    write_file("data/file", "text", 0o644);
    make_shared("work/inner");
    for layout in [
        "",
        "--proc /proc --dev /dev --tmpfs /tmp",
        "--proc /proc --share-net --ro-bind data /data --bind work /work --ro-bind data /work/inner",
        "--dir /var/empty --symlink ../data /var/link --ro-bind data/file /etc/deep/file --dev-bind /dev/null /dev/null",
        "--proc /proc --bind work /data --tmpfs /data --ro-bind data/file /data/file --tmpfs /tmp --dir /tmp/a/b",
    ] {
        let flags = Vec::from_iter(layout.split_whitespace());
        let expected = printed(theirs(&flags).run(DEFAULTS).unwrap());
        assert!(expected.contains("box\n/\n2\n"), "{expected}");
        assert_eq!(ask(&ours(&flags), LOOK), expected, "{layout}");
    }
}
