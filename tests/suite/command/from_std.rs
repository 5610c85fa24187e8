//! Copying one of std's commands.

use std::process::{Command as StdCommand, Stdio as StdStdio};

use crate::support::*;

#[apply(isolated)]
fn what_the_getters_show_is_copied_and_nothing_else() {
    let mut theirs = StdCommand::new("sh");
    theirs
        .args([
            "-c",
            r#"echo "$0|$1|$SET|${RAWSPAWN_GONE-unset}|$(pwd)""#,
            "a b",
            "",
        ])
        .env("SET", "x=y")
        .env_remove("RAWSPAWN_GONE")
        .current_dir("/")
        .stdout(StdStdio::null());
    // SAFETY: this process has no other thread.
    unsafe { std::env::set_var("RAWSPAWN_GONE", "inherited") };
    let output = Command::from_std_lossy(&theirs).output().unwrap();
    assert_eq!(output.stdout, b"a b||x=y|unset|/\n");
}

#[apply(isolated)]
fn a_nul_that_std_would_refuse_is_refused() {
    let plain = || StdCommand::new("true");
    for theirs in [
        &mut StdCommand::new("tr\0ue"),
        plain().arg("a\0b"),
        plain().env("A", "a\0b"),
        plain().current_dir("/\0"),
    ] {
        let error = Command::from_std_lossy(theirs).spawn().unwrap_err();
        assert_eq!(error.kind(), io::ErrorKind::InvalidInput, "{theirs:?}");
    }
}
