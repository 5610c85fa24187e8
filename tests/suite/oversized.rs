//! Huge input works or is refused, within a cap on memory.

use crate::support::*;

/// Allows the address space to grow by `mebibytes`.
fn cap_memory(mebibytes: u64) {
    require_real_kernel("a limit on the address space");
    set_limit(Resource::Stack, 8 << 20);
    let [total, _] = total_and_resident_bytes();
    set_limit(Resource::As, total + (mebibytes << 20));
}

#[apply(isolated)]
fn a_million_arguments_are_too_many() {
    let argv = vec![c"x"; 1_000_000];
    cap_memory(128);
    assert_eq!(
        failure(spawn(TRUE, &[], &PLAIN, &argv, &[])),
        (Step::Exec, Errno::TOOBIG)
    );
    let error = Command::new("true")
        .args(std::iter::repeat_n("x", argv.len()))
        .spawn()
        .unwrap_err();
    assert_eq!(error.kind(), io::ErrorKind::ArgumentListTooLong);
}

#[apply(isolated)]
fn no_memory_for_the_arguments_is_an_error() {
    let argv = vec![c"x"; 1_000_000];
    cap_memory(1);
    assert_eq!(
        failure(spawn(TRUE, &[], &PLAIN, &argv, &[])),
        (Step::Prepare, Errno::NOMEM)
    );
}

#[apply(isolated)]
fn a_hundred_thousand_actions_all_run() {
    install(new_file("a"), 3, false);
    // Each copies the one before it, and most land on the error pipe.
    let number = |index| 3 + index % 50;
    let mut actions: Vec<_> = (0..100_000)
        .map(|index| dup2(number(index), number(index + 1)))
        .collect();
    cap_memory(64);
    let seen = probe(&actions, &PLAIN);
    assert!(seen.fds().into_iter().eq(0..53) && is_file(seen.fd(52), "a"));
    actions[99_999] = dup2(60, 1);
    assert_eq!(
        run(TRUE, &actions, &PLAIN).unwrap_err().action(),
        Some(99_999)
    );
}

#[apply(isolated)]
fn a_path_of_a_mebibyte_is_searched_to_its_end() {
    let many = "/no/such/place/at/all/in/this/x:".repeat(1 << 15) + "/bin";
    let one = "/x".repeat(1 << 19) + ":/bin";
    cap_memory(64);
    for path in [many, one] {
        let pid = spawnp(
            c"true",
            Some(&c_string(&path)),
            &[],
            &PLAIN,
            &[c"true"],
            &[],
        );
        assert_eq!(exit_status(pid.unwrap()), 0);
        // As a variable it is more than the kernel takes in one string.
        let error = Command::new("true").env("PATH", path).spawn().unwrap_err();
        assert_eq!(error.kind(), io::ErrorKind::ArgumentListTooLong);
    }
}
