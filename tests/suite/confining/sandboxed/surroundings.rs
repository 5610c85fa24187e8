//! What the program is, and what it can see and do.

use std::net::{Ipv4Addr, SocketAddrV4, TcpListener};
use std::os::fd::FromRawFd;

use rustix::net::{bind, connect, getsockname, listen};

use super::*;

/// The probe, in a sandbox that has it and this directory under their usual paths.
fn probe_inside(
    front: Front,
    sandbox: Sandbox,
    adjust: impl FnOnce(&mut Command) -> &mut Command,
) -> Seen {
    let (probe, here) = (Probe::new(), std::env::current_dir().unwrap());
    let sandbox = sandbox
        .read_only(Probe::path(), Probe::path())
        .writable(&here, &here);
    let mut command = confined(Asked::default().command(&arguments(&probe)), &sandbox);
    adjust(&mut command);
    assert!(front.run_command(command).unwrap().success());
    probe.seen()
}

pub(super) fn command_fronts() -> impl Iterator<Item = Front> {
    sharing_fronts().filter(|front| ![Front::Core, Front::Spawner].contains(front))
}

#[apply(as_each_user)]
fn it_is_closed_unless_opened() {
    install(new_file("inherited"), 30, false);
    let (sandbox, outside) = (furnished(), Seen::with_confinement());
    on_fronts(command_fronts(), |front| {
        let seen = probe_inside(front, sandbox.clone(), |it| {
            it.env("SET", "1").fd(7, new_file("named"))
        });
        assert_eq!(seen.namespaces_apart_from(&outside), Namespaces::all());
        for set in ["CapEff", "CapPrm", "CapInh", "CapAmb", "CapBnd"] {
            assert!(seen.capabilities(set).is_empty(), "{set}");
        }
        assert_eq!(
            ["pid", "sid", "no_new_privs", "cwd"].map(|fact| &seen[fact]),
            ["2", "2", "true", "/"]
        );
        assert_eq!(
            (seen.fds(), &seen.env[..]),
            (vec![0, 1, 2, 7], &[c"SET=1".into()][..])
        );
        if is_root() {
            assert_eq!(
                ["uids", "gids", "groups"].map(|fact| &seen[fact]),
                ["1234 1234 1234", "5678 5678 5678", "[]"]
            );
        }
    });
}

#[apply(as_each_user)]
fn limits_landlock_and_seccomp_hold_inside() {
    let (sandbox, ruleset) = (furnished(), telling_ruleset());
    let seen = probe_inside(Front::Run, sandbox, |it| {
        it.rlimit(Resource::Nofile, 8, 8)
            .landlock(ruleset)
            .seccomp(&telling_filter())
            .process_death_signal(Signal::USR1)
    });
    let facts = ["Nofile", "landlocked", "filtered", "death_signal"].map(|fact| &seen[fact]);
    assert_eq!(facts, ["(Some(8), Some(8))", "true", "true", "10"]);
}

#[apply(isolated)]
fn a_cgroup_and_groups_can_be_given_by_root() {
    let (sandbox, cgroup) = (furnished(), Cgroup::new());
    let mut command = inside(&sandbox, "grep ^0: /proc/self/cgroup; read _");
    command
        .cgroup(cgroup.directory.try_clone().unwrap())
        .groups(&[77]);
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    assert_eq!(read_line(child.stdout.take().unwrap()), "0::/");
    assert_eq!(
        fs::read_to_string(cgroup.path.join("cgroup.procs"))
            .unwrap()
            .lines()
            .next(),
        Some(&*child.id().to_string())
    );
    let status = fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap();
    for line in [
        "Uid:\t1234\t1234\t1234\t1234\n",
        "Gid:\t5678\t5678\t5678\t5678\n",
        "Groups:\t77 \n",
    ] {
        assert!(status.contains(line), "{status}");
    }
    child.wait().unwrap();
}

#[apply(as_each_user)]
fn process_1_shows_nothing_and_cannot_be_harmed() {
    let sandbox = furnished();
    assert_eq!(
        ask(&sandbox, "echo /proc/[0-9]*; cat /proc/1/cmdline; hostname"),
        "/proc/1 /proc/2\nsandbox\0sandbox"
    );
    assert_eq!(
        ask(
            &sandbox,
            "grep -c '^Cap\\(Prm\\|Eff\\):.0*$' /proc/1/status; cmp /proc/1/mountinfo /proc/2/mountinfo"
        ),
        "2"
    );
    let looks = [
        "ls /proc/1/root/",
        "ls /proc/1/cwd/",
        "ls /proc/1/fd/",
        "cat /proc/1/exe",
        "cat /proc/1/environ",
        "cat /proc/1/mem",
    ];
    assert_each_fails(&sandbox, &looks, "Permission denied");
    let state = ask(
        &sandbox,
        "for signal in STOP KILL TERM; do kill -$signal 1; done 2>&-; grep State /proc/1/status",
    );
    assert!(
        state.contains("sleeping") || state.contains("running"),
        "{state}"
    );
    assert_eq!(ask(&sandbox.hostname("judge"), "hostname"), "judge");
}

/// What a program that is let loose inside can do with system calls. The suite runs this for `--intruder`.
pub fn try_to_break_out(port: u16) {
    // SAFETY: the kernel only reads the strings and the byte.
    let results = unsafe {
        [
            libc::mount(
                c"".as_ptr(),
                c"/usr".as_ptr(),
                c"".as_ptr(),
                libc::MS_REMOUNT | libc::MS_BIND,
                std::ptr::null(),
            ),
            libc::umount2(c"/usr".as_ptr(), libc::MNT_DETACH),
            libc::ptrace(libc::PTRACE_SEIZE, 1, 0_usize, 0_usize) as i32,
            libc::ioctl(0, libc::TIOCSTI, c"x".as_ptr()),
            libc::ioctl(0, libc::TIOCSCTTY, 1),
        ]
    };
    assert_eq!(results, [-1; 5]);
    let (parent, cgroup) = (libc::CLONE_PARENT, libc::CLONE_NEWCGROUP);
    for (call, argument, errno) in [
        (libc::SYS_ptrace, libc::PTRACE_TRACEME as i32, Errno::PERM),
        // There is no process 0, so without a filter this is `ESRCH`.
        (libc::SYS_ptrace, libc::PTRACE_SEIZE as i32, Errno::PERM),
        (libc::SYS_clone, parent | libc::SIGCHLD, Errno::PERM),
        (libc::SYS_clone, libc::CLONE_NEWUSER | cgroup, Errno::PERM),
        (libc::SYS_unshare, libc::CLONE_NEWUSER | cgroup, Errno::PERM),
        (libc::SYS_clone3, 0, Errno::NOSYS),
    ] {
        // SAFETY: no memory is passed, and a clone would have a copy of ours.
        let result = unsafe { libc::syscall(call, argument as usize, 0_usize, 0_usize, 0_usize) };
        let error = Errno::from_io_error(&io::Error::last_os_error());
        assert_eq!((result, error), (-1, Some(errno)), "call {call}");
    }
    // A 64-bit program can make the calls of a 32-bit one, if the kernel has those.
    #[cfg(target_arch = "x86_64")]
    if fs::exists("/proc/sys/abi/vsyscall32").unwrap() {
        let mut result = 26_i32;
        // SAFETY: this is `ptrace(PTRACE_TRACEME)`, which passes no memory, and `rbx` gets its value back.
        unsafe {
            std::arch::asm!(
                "xchg rbx, {0}", "int 0x80", "xchg rbx, {0}", inout(reg) 0_u64 => _, inout("eax") result,
                out("r8") _, out("r9") _, out("r10") _, out("r11") _,
            );
        }
        assert_eq!(result, -libc::EPERM);
    }
    std::thread::spawn(|| {}).join().unwrap();
    let loopback = |port| SocketAddrV4::new(Ipv4Addr::LOCALHOST, port);
    println!("{}", connect(tcp_socket(), &loopback(port)).is_ok());
    let own = tcp_socket();
    bind(&own, &loopback(0)).unwrap();
    listen(&own, 1).unwrap();
    connect(tcp_socket(), &getsockname(&own).unwrap()).unwrap();
}

/// On 32-bit x86, glibc would use `socketcall`, which a sandbox with its own network refuses.
fn tcp_socket() -> OwnedFd {
    // SAFETY: no memory is passed, and the descriptor is new.
    unsafe {
        let socket = libc::syscall(libc::SYS_socket, libc::AF_INET, libc::SOCK_STREAM, 0);
        OwnedFd::from_raw_fd(ok(socket) as RawFd)
    }
}

#[apply(as_each_user)]
fn it_has_its_own_loopback_and_cannot_remount_or_type_on_our_terminal() {
    let sandbox = furnished().read_only(Probe::path(), "/intruder");
    let pty = Pty::controlling();
    let ours = TcpListener::bind("127.0.0.1:0").unwrap();
    for shares in [false, true] {
        let mut command = confined(
            Command::new("/intruder"),
            &sandbox.clone().share_network(shares),
        );
        command.args(["--intruder", &ours.local_addr().unwrap().port().to_string()]);
        let done = command
            .stdin(pty.slave.try_clone().unwrap())
            .run(DEFAULTS)
            .unwrap();
        assert_eq!(printed(done), shares.to_string());
    }
}

#[apply(as_each_user)]
fn it_can_be_streamed_on_a_terminal_of_its_own() {
    let mut command = inside(&furnished(), "stty size </dev/tty; cat >/dev/stderr");
    let mut stream = command
        .stream(DEFAULTS.terminal(5, 6).input(b"typed"))
        .unwrap();
    assert_eq!(stream.next_line().unwrap().unwrap().bytes, b"5 6\r\n");
    assert_eq!(printed(stream.finish().unwrap()), "typed");
}

#[apply(isolated)]
fn it_works_for_each_kind_of_caller() {
    require_root();
    let sandbox = furnished();
    let callers: [fn(); 5] = [
        || set_dumpable(false),
        || {
            drop_root();
            set_dumpable(false);
        },
        || become_user_with_ambient(ID_CHANGES),
        || {
            drop_root();
            sandbox::refuse(&[libc::SYS_memfd_create], Errno::ACCESS);
        },
        || {
            drop_root();
            close(0);
            ignore(Signal::CHILD.into());
        },
    ];
    for (index, become_caller) in callers.into_iter().enumerate() {
        println!("caller {index}");
        apart(|| {
            become_caller();
            let mut command = inside(&sandbox, "id -u; grep -c '^Cap.*:.0*$' /proc/self/status");
            let said = io::read_to_string(
                command
                    .stdout(Stdio::piped())
                    .spawn()
                    .unwrap()
                    .stdout
                    .unwrap(),
            );
            assert_eq!(said.unwrap(), "1234\n5\n");
        });
    }
}
