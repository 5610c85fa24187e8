//! Names and TLS in `Sandbox::system`. The servers are the test's, in a network namespace of its own.

use std::net::UdpSocket;
use std::os::unix::fs::symlink;

use rustix::mount::{MountFlags, mount, mount_bind};

use super::*;

const NAME_SERVER: &str = "127.0.0.53";

const TLS_SERVER: &str = "
import socket, ssl
context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
context.load_cert_chain('certs/ca-certificates.crt', 'key')
listener = context.wrap_socket(socket.create_server(('127.0.0.7', 443)), server_side=True)
print('listening', flush=True)
while True:
    try:
        listener.accept()[0].sendall(b'hello')
    except OSError:
        pass
";

const TLS_CLIENT: &str = "python3 -c \"
import socket, ssl
plain = socket.create_connection(('server.test', 443))
print(ssl.create_default_context().wrap_socket(plain, server_hostname='server.test').recv(5).decode())
\"";

fn private_network() {
    // SAFETY: no memory is passed.
    ok(unsafe { libc::unshare(libc::CLONE_NEWNET) });
    let socket = UdpSocket::bind("0.0.0.0:0").unwrap();
    // SAFETY: all zeros are a valid `ifreq`.
    let mut request: libc::ifreq = unsafe { std::mem::zeroed() };
    request.ifr_name[..2].copy_from_slice(&[b'l' as _, b'o' as _]);
    request.ifr_ifru.ifru_flags = libc::IFF_UP as _;
    // SAFETY: the kernel only reads the request.
    ok(unsafe {
        libc::ioctl(
            socket.as_raw_fd(),
            libc::SIOCSIFFLAGS as _,
            &raw const request,
        )
    });
}

/// Says that every name has the address 127.0.0.7, and no other record.
fn serve_names(socket: UdpSocket) {
    let mut buffer = [0; 512];
    while let Ok((_, client)) = socket.recv_from(&mut buffer) {
        let name_end = 12 + buffer[12..].iter().position(|&it| it == 0).unwrap();
        let question = &buffer[12..name_end + 5];
        let wants_address = question.ends_with(&[0, 1, 0, 1]);
        let flags_and_counts = [0x81, 0x80, 0, 1, 0, wants_address.into(), 0, 0, 0, 0];
        let mut reply = [&buffer[..2], &flags_and_counts, question].concat();
        if wants_address {
            // The question's name, type A, class IN, a minute to live, and four bytes.
            reply.extend([0xc0, 12, 0, 1, 0, 1, 0, 0, 0, 60, 0, 4, 127, 0, 0, 7]);
        }
        socket.send_to(&reply, client).unwrap();
    }
}

/// Plays a host whose `resolv.conf` is a link into `/run`, as systemd makes it.
fn become_host_with_a_name_server() {
    require_sandboxes();
    sandbox::private_mounts();
    private_network();
    for directory in ["/etc", "/run"] {
        mount("none", directory, "tmpfs", MountFlags::empty(), None).unwrap();
    }
    write_file(
        "/run/resolve/stub.conf",
        &format!("nameserver {NAME_SERVER}\n"),
        0o644,
    );
    symlink("../run/resolve/stub.conf", "/etc/resolv.conf").unwrap();
    write_file("/etc/hosts", "127.0.0.9 listed.test\n", 0o644);
    let socket = UdpSocket::bind((NAME_SERVER, 53)).unwrap();
    thread::spawn(|| serve_names(socket));
}

/// Each address of `name`, as `getaddrinfo` gives them.
fn addresses(sandbox: &Sandbox, name: &str) -> String {
    ask(
        sandbox,
        &format!("getent ahosts {name} | cut -d' ' -f1 | sort -u"),
    )
}

#[apply(as_each_user)]
fn localhost_and_its_own_name_resolve() {
    require_tools(&["getent"]);
    let sandbox = ready();
    assert!(addresses(&sandbox, "localhost").contains("127.0.0.1"));
    assert_eq!(addresses(&sandbox, "sandbox"), "127.0.1.1");
    for name in ["box", "box.example.test", &"x".repeat(64)] {
        let sandbox = ready().hostname(name);
        assert_eq!(addresses(&sandbox, "$(uname -n)"), "127.0.1.1", "{name}");
        assert_eq!(addresses(&sandbox, "sandbox"), "");
    }
}

#[apply(as_each_user)]
fn an_odd_host_name_adds_no_line_to_hosts() {
    for name in ["box\n127.0.0.8 other", "box other", ""] {
        let hosts = ask(&ready().hostname(name), "cat /etc/hosts");
        assert!(
            hosts.contains("localhost") && !hosts.contains("other"),
            "{hosts}"
        );
    }
}

#[apply(prepared_by_root)]
fn names_resolve_only_with_a_shared_network(become_caller: fn()) {
    require_tools(&["getent"]);
    become_host_with_a_name_server();
    become_caller();
    let before = ready().share_network(true).hostname("box").directory("/a");
    let after = ready().directory("/a").hostname("box").share_network(true);
    for sandbox in [before, after] {
        assert_eq!(addresses(&sandbox, "server.test"), "127.0.0.7");
        assert_eq!(addresses(&sandbox, "listed.test"), "127.0.0.9");
        assert_eq!(addresses(&sandbox, "box"), "127.0.1.1");
        assert!(addresses(&sandbox, "localhost").contains("127.0.0.1"));
        ask(&sandbox, "test ! -e /run");
        let closed = sandbox.share_network(false);
        assert_eq!(addresses(&closed, "server.test listed.test"), "");
    }
}

#[apply(prepared_by_root)]
fn tls_verifies_with_the_hosts_certificates(become_caller: fn()) {
    require_tools(&["openssl", "python3"]);
    become_host_with_a_name_server();
    let mut server = sh(
        "mkdir certs && openssl req -config /dev/null -x509 -newkey ed25519 -nodes -subj /CN=server.test \
        -addext subjectAltName=DNS:server.test -keyout key -out certs/ca-certificates.crt && openssl rehash certs && exec python3 -c \"$0\"",
    );
    server
        .arg(TLS_SERVER)
        .env_clear()
        .env("PATH", "/usr/local/bin:/usr/bin:/bin");
    let mut server = server.stdout(Stdio::piped()).spawn().unwrap();
    assert_eq!(read_line(server.stdout.take().unwrap()), "listening");
    fs::create_dir_all("/etc/ssl/certs").unwrap();
    mount_bind("certs", "/etc/ssl/certs").unwrap();
    apart(|| {
        become_caller();
        let sandbox = ready().share_network(true);
        assert_eq!(ask(&sandbox, TLS_CLIENT), "hello");
        let distrusting = sandbox.hide("/etc/ssl/certs");
        assert_each_fails(&distrusting, &[TLS_CLIENT], "CERTIFICATE_VERIFY_FAILED");
    });
    server.kill().unwrap();
    server.wait().unwrap();
}
