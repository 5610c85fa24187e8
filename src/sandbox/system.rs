//! What `Sandbox::system` stands for on this host, at the time of a spawn.

use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::string::String;
use std::vec::Vec;
use std::{format, fs, io};

use super::builder::{Kind, Sandbox};
use super::layout::absolute_place;
use crate::Errno;

pub(super) const VARIABLES: [(&str, &str); 2] = [("HOME", "/tmp"), ("PATH", PATH)];
const PATH: &str = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";

/// The doc of `Sandbox::system` repeats these lists.
const IN_ROOT: &str = "usr bin sbin lib lib32 lib64 libx32";
const IN_ETC: &str = "alternatives ld.so.cache localtime timezone os-release protocols services fonts ssl/certs ssl/cert.pem \
    ssl/openssl.cnf ca-certificates/extracted crypto-policies pki/ca-trust pki/java pki/tls/certs pki/tls/cert.pem pki/tls/openssl.cnf";
const PREFIXES_IN_ETC: [&[u8]; 2] = [b"java", b"ld-musl-"];

pub(super) fn parts(sandbox: &Sandbox, ids: (u32, u32)) -> io::Result<Vec<(PathBuf, Kind)>> {
    let mut paths = Vec::from_iter(IN_ROOT.split(' ').map(|name| Path::new("/").join(name)));
    paths.extend(IN_ETC.split(' ').map(|name| Path::new("/etc").join(name)));
    for entry in unless_lacking(fs::read_dir("/etc"))?.into_iter().flatten() {
        let name = entry?.file_name();
        let is_prefix = |prefix| name.as_bytes().starts_with(prefix);
        if PREFIXES_IN_ETC.into_iter().any(is_prefix) {
            paths.push(Path::new("/etc").join(name));
        }
    }
    let mut parts = Vec::new();
    for path in paths {
        parts.extend(unless_lacking(as_on_host(&path))?.map(|kind| (path, kind)));
    }
    for (name, text) in own_files(sandbox, ids)? {
        parts.push((Path::new("/etc").join(name), Kind::File(text)));
    }
    parts.push(("/proc".into(), Kind::Proc));
    parts.push(("/dev".into(), Kind::Dev));
    parts.push(("/tmp".into(), Kind::Tmpfs(1 << 30)));
    // What a later call replaces is left out, since no link could cover it. It stays if a call before that one relies on it.
    let calls = sandbox.entries.iter();
    let calls = Vec::from_iter(calls.map(|it| (absolute_place(&it.place), &it.kind)));
    parts.retain(|(part, _)| {
        let first = calls.iter().find(|(place, _)| place.starts_with(part));
        first.is_none_or(|it| it.0 != *part || matches!(it.1, Kind::Hidden | Kind::Directory))
    });
    Ok(parts)
}

/// What is closed to the caller is as good as missing.
fn unless_lacking<T>(found: io::Result<T>) -> io::Result<Option<T>> {
    match found.as_ref().map_err(Errno::from_io_error) {
        Err(Some(Errno::NOENT | Errno::NOTDIR | Errno::LOOP | Errno::ACCESS)) => Ok(None),
        _ => found.map(Some),
    }
}

/// A link into `/usr` stays a link, since programs take the time zone's name from one. Any other would lead nowhere inside.
fn as_on_host(path: &Path) -> io::Result<Kind> {
    if fs::symlink_metadata(path)?.is_symlink() {
        fs::metadata(path)?; // It may lead nowhere on the host either.
        let target = fs::read_link(path)?;
        if fs::canonicalize(path.with_file_name(&target).with_file_name(""))?.starts_with("/usr") {
            return Ok(Kind::Symlink(target));
        }
    }
    Ok(Kind::ReadOnly(path.into()))
}

fn own_files(sandbox: &Sandbox, (uid, gid): (u32, u32)) -> io::Result<[(&str, String); 5]> {
    let of_network = |path| {
        let read = sandbox.shares_network.then(|| fs::read(path)).transpose();
        let bytes = unless_lacking(read)?.flatten().unwrap_or_default();
        io::Result::Ok(String::from_utf8_lossy(&bytes).replace('\0', ""))
    };
    let is_one_word = |name: &&str| !name.contains(|it: char| it.is_whitespace() || it == '#');
    let name = sandbox.hostname.to_str().filter(is_one_word).unwrap_or("");
    let hosts = of_network("/etc/hosts")?;
    let hosts = format!("127.0.0.1 localhost\n::1 localhost\n127.0.1.1 {name}\n{hosts}");
    let users = format!("sandbox:x:{uid}:{gid}::/tmp:/bin/sh\nnobody:x:65534:65534::/:\n");
    let services = "passwd: files\ngroup: files\nhosts: files dns\n";
    Ok([
        ("passwd", users),
        ("group", format!("sandbox:x:{gid}:\nnogroup:x:65534:\n")),
        ("hosts", hosts),
        ("resolv.conf", of_network("/etc/resolv.conf")?),
        ("nsswitch.conf", services.into()),
    ])
}
