//! `Sandbox::system`, on this host and on made-up ones.

use std::os::unix::fs::symlink;

use rustix::mount::{MountFlags, UnmountFlags, mount, mount_bind_recursive, unmount};

use super::*;

const PATH: &str = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";
const OWN_FILES: &str = "group hosts nsswitch.conf passwd resolv.conf";

/// One file for each part of `/etc` that the doc lists.
const SHOWN: &str = "alternatives/cc ld.so.cache ld-musl-x86_64.path localtime timezone os-release protocols services \
    fonts/fonts.conf java/a java-17-openjdk/b ssl/certs/ca.pem ssl/cert.pem ssl/openssl.cnf pki/tls/certs/ca.pem \
    pki/tls/cert.pem pki/tls/openssl.cnf pki/ca-trust/a pki/java/cacerts ca-certificates/extracted/a crypto-policies/config";

const SECRET: &str = "passwd group shadow gshadow sudoers hosts resolv.conf nsswitch.conf hostname machine-id environment \
    ssh/ssh_host_rsa_key ssl/private/key pki/tls/private/key pki/nssdb/key4.db ca-certificates/other my-java ../run/token \
    ../home/user/key ../root/key ../opt/tool ../var/lib/dbus/machine-id";

#[derive(Clone, Copy, PartialEq)]
enum Usr {
    Merged,
    Separate,
}

/// Those of the host's directories that a made-up host borrows.
fn borrowed() -> Vec<&'static str> {
    let names = ["bin", "lib", "lib64", "sbin"].into_iter();
    Vec::from_iter(names.filter(|name| fs::exists(format!("/{name}")).unwrap()))
}

/// Moves into a root that has programs, `/proc`, `/dev` and an empty `/etc`.
fn enter_made_up_host(usr: Usr) {
    require_sandboxes();
    sandbox::private_mounts();
    fs::create_dir("host").unwrap();
    mount("none", "host", "tmpfs", MountFlags::empty(), None).unwrap();
    std::env::set_current_dir("host").unwrap();
    let borrow = |name: &str, place: &str| {
        fs::create_dir_all(place).unwrap();
        mount_bind_recursive(format!("/{name}"), place).unwrap();
    };
    for name in borrowed() {
        if usr == Usr::Merged {
            borrow(name, &format!("usr/{name}"));
            symlink(format!("usr/{name}"), name).unwrap();
        } else {
            borrow(name, name);
        }
    }
    borrow("proc", "proc");
    borrow("dev", "dev");
    for directory in ["etc", "usr/share", "tmp"] {
        make_shared(directory);
    }
    rustix::process::pivot_root(".", ".").unwrap();
    unmount(".", UnmountFlags::DETACH).unwrap();
}

#[track_caller]
fn assert_lists(sandbox: &Sandbox, script: &str, expected: &str) {
    let said = ask(sandbox, script);
    let [said, expected] = [&said[..], expected].map(|words| {
        let mut words = Vec::from_iter(words.split_whitespace());
        words.sort_unstable();
        words
    });
    assert_eq!(said, expected, "{script}");
}

fn check_root(usr: Usr, become_caller: fn()) {
    enter_made_up_host(usr);
    become_caller();
    let (sandbox, names) = (ready(), borrowed().join(" "));
    assert_lists(
        &sandbox,
        "ls -A /",
        &format!("{names} dev etc proc tmp usr"),
    );
    for name in borrowed() {
        let expected = match usr {
            Usr::Merged => format!("usr/{name}"),
            Usr::Separate => "no link".into(),
        };
        assert_eq!(
            ask(&sandbox, &format!("readlink /{name} || echo no link")),
            expected
        );
    }
    // The host lets everyone write in `/usr/share`.
    let changes = ["touch /usr/share/new", "touch /bin/new", "touch /new"];
    assert_each_fails(&sandbox, &changes, "Read-only");
    assert_lists(&sandbox, "ls -A /etc", OWN_FILES);
}

#[apply(prepared_by_root)]
fn a_merged_usr_keeps_its_links(become_caller: fn()) {
    check_root(Usr::Merged, become_caller);
}

#[apply(prepared_by_root)]
fn a_separate_usr_keeps_its_directories(become_caller: fn()) {
    check_root(Usr::Separate, become_caller);
}

#[apply(prepared_by_root)]
fn etc_has_what_the_doc_lists_and_nothing_else_of_the_hosts(become_caller: fn()) {
    enter_made_up_host(Usr::Merged);
    for (names, text) in [(SHOWN, "shown\n"), (SECRET, "secret\n")] {
        for name in names.split_whitespace() {
            write_file(&format!("/etc/{name}"), text, 0o666);
        }
    }
    write_file("/lib32/a", "", 0o644);
    write_file("/libx32/a", "", 0o644);
    become_caller();
    let (sandbox, names) = (ready(), borrowed().join(" "));
    let in_root = format!("{names} lib32 libx32 dev etc proc tmp usr");
    assert_lists(&sandbox, "ls -A /", &in_root);
    let all = format!("{SHOWN} {OWN_FILES}");
    assert_lists(&sandbox, "find /etc ! -type d | cut -c6-", &all);
    assert_lists(&sandbox, "grep -rl shown /etc | cut -c6-", SHOWN);
    assert_lists(&sandbox, "grep -rl secret /etc | cut -c6-", "");
    let networked = sandbox.clone().share_network(true);
    assert_lists(
        &networked,
        "grep -rl secret /etc | cut -c6-",
        "hosts resolv.conf",
    );
    let writing = format!(
        "cd /etc; for name in {all}; do (echo >>$name) 2>&1 | grep -q Read-only || echo $name; done"
    );
    assert_lists(&sandbox, &writing, "");
}

#[apply(prepared_by_root)]
fn links_in_etc_lead_to_the_same_text_or_are_left_out(become_caller: fn()) {
    enter_made_up_host(Usr::Merged);
    write_file("/usr/share/zoneinfo/Asia/Tokyo", "zone\n", 0o644);
    write_file("/usr/share/os-release", "release\n", 0o644);
    write_file("/var/certs/ca.pem", "certificate\n", 0o644);
    fs::create_dir("/etc/ssl").unwrap();
    for (target, link) in [
        ("/usr/share/zoneinfo/Asia/Tokyo", "/etc/localtime"),
        ("../usr/share/os-release", "/etc/os-release"),
        ("../../var/certs", "/etc/ssl/certs"),
        ("/usr/share/missing", "/etc/timezone"),
        ("services", "/etc/services"),
        ("/run/missing", "/etc/resolv.conf"),
    ] {
        symlink(target, link).unwrap();
    }
    become_caller();
    let sandbox = ready().share_network(true);
    let script =
        "cd /etc; readlink localtime; cat localtime os-release ssl/certs/ca.pem resolv.conf";
    let expected = "/usr/share/zoneinfo/Asia/Tokyo\nzone\nrelease\ncertificate";
    assert_eq!(ask(&sandbox, script), expected);
    assert_lists(
        &sandbox,
        "ls -A /etc",
        &format!("{OWN_FILES} localtime os-release ssl"),
    );
}

#[apply(prepared_by_root)]
fn the_host_is_looked_at_for_each_spawn(become_caller: fn()) {
    enter_made_up_host(Usr::Merged);
    become_caller();
    let mut command = inside(&ready(), "cat /etc/timezone || echo none");
    assert_eq!(printed(command.run(DEFAULTS).unwrap()), "none");
    write_file("/etc/timezone", "UTC", 0o644);
    assert_eq!(printed(command.run(DEFAULTS).unwrap()), "UTC");
    fs::remove_file("/etc/timezone").unwrap();
    assert_eq!(printed(command.run(DEFAULTS).unwrap()), "none");
}

#[apply(as_each_user)]
fn it_has_a_proc_a_dev_and_a_tmp_of_its_own() {
    let script = "ls -A /tmp; echo text >/tmp/file; cat /dev/stdin </tmp/file; cat /proc/$$/comm /dev/null; \
        echo $(($(stat -f -c '%b * %S' /tmp) >> 20))";
    for _ in 0..2 {
        assert_eq!(ask(&ready(), script), "text\nsh\n1024");
    }
}

#[apply(as_each_user)]
fn path_and_home_are_set_unless_the_command_says_otherwise() {
    let sandbox = ready();
    let environment = |change: fn(&mut Command) -> &mut Command| {
        let mut sandbox_first = confined(Command::new("env"), &sandbox);
        change(&mut sandbox_first);
        let mut sandbox_last = Command::new("env");
        change(&mut sandbox_last);
        let [first, last] = [sandbox_first, confined(sandbox_last, &sandbox)]
            .map(|mut command| printed(command.run(DEFAULTS).unwrap()));
        assert_eq!(first, last);
        let mut lines = Vec::from_iter(first.lines());
        lines.sort_unstable();
        lines.join(" ")
    };
    assert_eq!(environment(|it| it), format!("HOME=/tmp PATH={PATH}"));
    assert_eq!(
        environment(|it| it.envs([("A", "1"), ("M", "2"), ("Z", "3")])),
        format!("A=1 HOME=/tmp M=2 PATH={PATH} Z=3")
    );
    assert_eq!(
        environment(|it| it.env("HOME", "/")),
        format!("HOME=/ PATH={PATH}")
    );
    assert_eq!(
        environment(|it| it.env("PATH", "/usr/bin:/bin")),
        "HOME=/tmp PATH=/usr/bin:/bin"
    );
    assert_eq!(
        environment(|it| it.env_remove("HOME")),
        format!("PATH={PATH}")
    );
    assert_eq!(environment(|it| it.env_remove("PATH")), "HOME=/tmp");
    // `env_clear` is about the caller's variables, which a sandbox never gets.
    assert_eq!(
        environment(|it| it.env("A", "1").env_clear()),
        format!("HOME=/tmp PATH={PATH}")
    );
    assert_eq!(
        environment(|it| it.env_clear().env("HOME", "/")),
        format!("HOME=/ PATH={PATH}")
    );
}

#[apply(prepared_by_root)]
fn the_program_is_looked_for_in_that_path(become_caller: fn()) {
    enter_made_up_host(Usr::Separate);
    write_exiting("/usr/local/sbin/tool", 7);
    become_caller();
    let status = confined(Command::new("tool"), &ready()).status().unwrap();
    assert_eq!(status.code(), Some(7));
}

#[apply(as_each_user)]
fn later_calls_cover_its_parts_and_add_to_them() {
    write_file("file", "mine\n", 0o644);
    make_shared("scratch");
    let sandbox = ready()
        .read_only("file", "/etc/passwd")
        .read_only("file", "/etc/gitconfig")
        .hide("/etc/hosts")
        .hide("/proc")
        .writable("scratch", "/tmp");
    let script = "cat /etc/passwd /etc/gitconfig /etc/hosts; ls /proc; touch /tmp/made";
    assert_eq!(ask(&sandbox, script), "mine\nmine");
    assert_eq!(entries_of("scratch"), ["made"]);
    assert_eq!(ask(&ready().tmpfs("/etc", 4096), "ls -A /etc"), "");
    let links = ready()
        .symlink("zone", "/etc/localtime")
        .symlink("users", "/etc/passwd");
    assert_eq!(
        ask(&links, "readlink /etc/localtime; readlink /etc/passwd"),
        "zone\nusers"
    );
}

#[apply(as_each_user)]
fn an_error_is_not_taken_for_something_that_the_host_lacks() {
    let mut command = inside(&ready(), ":");
    sandbox::refuse(&[libc::SYS_getdents64], Errno::NOMEM);
    let error = io::Error::from(command.spawn_detailed().unwrap_err());
    assert_eq!(error.kind(), io::ErrorKind::OutOfMemory);
    assert!(error.to_string().contains("system()"), "{error}");
}

#[apply(prepared_by_root)]
fn a_link_that_cannot_be_read_is_not_taken_for_a_directory(become_caller: fn()) {
    enter_made_up_host(Usr::Merged);
    become_caller();
    #[cfg(any(target_arch = "aarch64", target_arch = "riscv64"))]
    let call = libc::SYS_readlinkat;
    #[cfg(not(any(target_arch = "aarch64", target_arch = "riscv64")))]
    let call = libc::SYS_readlink;
    sandbox::refuse(&[call], Errno::NOMEM);
    let error = inside(&ready(), ":").spawn().unwrap_err();
    assert_eq!(error.kind(), io::ErrorKind::OutOfMemory);
}

#[apply(prepared_by_root)]
fn replacing_a_link_does_not_show_what_was_hidden_through_it(become_caller: fn()) {
    enter_made_up_host(Usr::Merged);
    write_file("/usr/lib32/secret", "secret", 0o644);
    symlink("usr/lib32", "/lib32").unwrap();
    become_caller();
    let sandbox = ready().hide("/lib32/secret").tmpfs("/lib32", 4096);
    assert_eq!(ask(&sandbox, "grep -rs secret /usr/lib32 || :"), "");
}

#[apply(as_each_user)]
fn the_user_and_the_group_have_a_name() {
    let script = "whoami; id -gn; echo ~sandbox; touch /tmp/file; stat -c %U:%G /tmp/file";
    assert_eq!(
        ask(&ready(), script),
        "sandbox\nsandbox\n/tmp\nsandbox:sandbox"
    );
}

#[apply(isolated)]
fn nobody_is_called_sandbox_too() {
    require_root();
    let mut command = inside(&ready(), "whoami; id -gn");
    let done = command.uid(65534).gid(65534).run(DEFAULTS).unwrap();
    assert_eq!(printed(done), "sandbox\nsandbox");
}
