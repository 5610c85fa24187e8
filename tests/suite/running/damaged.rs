//! No file hangs or breaks the diagnosis. A failure names its seed, for `RAWSPAWN_TEST_SEED`.

use std::os::unix::fs::symlink;

use fastrand::Rng;

use super::diagnosis::{elf_with_loader, write_program};
use super::*;

/// The files of a case, which name each other as interpreters and loaders. `d` is never there.
const NAMES: [&str; 4] = ["a", "b", "c", "d"];

fn damage(rng: &mut Rng, bytes: &mut Vec<u8>) {
    for _ in 0..rng.usize(..4) {
        let at = rng.usize(..bytes.len());
        // No slash, so that no path comes to lead out of the test's directory.
        let byte = rng.choice(*b"\0\x01\x02\t\n\r \x1b\x7f\x80\xff").unwrap();
        let end = bytes.len().min(at + rng.choice([1, 1, 2, 8]).unwrap());
        bytes[at..end].fill(byte);
    }
    match rng.u8(..8) {
        0 => bytes.truncate(rng.usize(..bytes.len())),
        1 => drop(bytes.splice(
            2..2,
            vec![rng.choice(*b" x").unwrap(); rng.usize(240..5000)],
        )),
        _ => {}
    }
}

fn make_file(rng: &mut Rng, name: &str) {
    let other = rng.choice(NAMES).unwrap();
    let mut content = match rng.u8(..12) {
        0 => return make_fifo(name, 0o755),
        1 => return fs::create_dir(name).unwrap(),
        2 => return symlink(other, name).unwrap(),
        3..8 => format!("#!{other}\n").into_bytes(),
        _ => elf_with_loader(other),
    };
    if rng.bool() {
        damage(rng, &mut content);
    }
    write_program(name, &content);
    if rng.u8(..6) == 0 {
        new_file(name).set_len(1 << 36).unwrap();
    }
    if rng.u8(..12) == 0 {
        set_mode(name, 0o644);
    }
}

/// Returns the message, unless the kernel took the file for a program.
fn judge(rng: &mut Rng) -> Option<String> {
    NAMES[..3].iter().for_each(|name| make_file(rng, name));
    let mut command = Command::new(rng.choice(["./a", "a"]).unwrap());
    // What the kernel accepts has no code, and crashes.
    command.env("PATH", ".").rlimit(Resource::Core, 0, 0);
    let bare = command.status().err()?;

    let before = allocations::bytes_so_far();
    let error = command.spawn_detailed().unwrap_err();
    assert!(allocations::bytes_so_far() - before < 1 << 20);
    assert_eq!(error.raw_os_error(), bare.raw_os_error());
    let message = error.to_string();
    assert!(
        message.len() < 30_000 && !message.contains(char::is_control),
        "{message:?}"
    );
    for name in &NAMES[..3] {
        let is_denied = message.contains(&format!("\"{name}\" does not"));
        assert!(!(is_denied && fs::metadata(name).is_ok()), "{message}");
    }
    Some(message)
}

#[apply(isolated)]
fn any_file_gets_a_short_and_printable_message_with_the_true_errno() {
    require_real_kernel("the kernel's own verdict on a program");
    let (first, before) = (runner::setting("RAWSPAWN_TEST_SEED", 0), open_descriptors());
    let mut messages = String::new();
    for seed in first..first + runner::rounds().max(300) {
        fs::create_dir("case").unwrap();
        std::env::set_current_dir("case").unwrap();
        let judged = std::panic::catch_unwind(|| judge(&mut Rng::with_seed(seed)));
        messages.extend(judged.unwrap_or_else(|_| panic!("with the seed {seed}")));
        std::env::set_current_dir("..").unwrap();
        fs::remove_dir_all("case").unwrap();
    }
    assert_eq!(open_descriptors(), before);
    assert_no_children();
    // The cases must reach the hard parts.
    let looping = io::Error::from(Errno::LOOP).to_string();
    assert_has(
        &messages,
        &[
            "not a regular file",
            "damaged",
            "its loader",
            "the interpreter of",
            &looping,
        ],
    );
}
