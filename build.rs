//! Tells the crate what a plain `cfg` cannot say, or not briefly.

use std::env;
use std::process::Command;

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    // Both name the exception, so that a build system which skips this script gets the usual crate.
    for (name, holds) in [
        ("other_target", !has_engine()),
        (
            "std_lacks_pipes",
            rust_minor().is_some_and(|minor| minor < 87),
        ),
    ] {
        println!("cargo::rustc-check-cfg=cfg({name})");
        if holds {
            println!("cargo::rustc-cfg={name}");
        }
    }
}

/// `Cargo.toml` and the recipes spell this out as a `cfg`.
fn has_engine() -> bool {
    let target = |key| env::var(format!("CARGO_CFG_TARGET_{key}")).unwrap_or_default();
    target("OS") == "linux"
        && target("ENDIAN") == "little"
        && matches!(
            (&*target("ARCH"), &*target("POINTER_WIDTH")),
            ("x86_64" | "aarch64" | "riscv64", "64") | ("x86" | "arm", _)
        )
}

/// The 85 of "rustc 1.85.0".
fn rust_minor() -> Option<u32> {
    let output = Command::new(env::var_os("RUSTC")?)
        .arg("--version")
        .output();
    let version = String::from_utf8(output.ok()?.stdout).ok()?;
    version.split('.').nth(1)?.parse().ok()
}
