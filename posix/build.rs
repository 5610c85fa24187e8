//! Tells the crate whether rawspawn has its engine on the target.

use std::env;

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rustc-check-cfg=cfg(other_target)");
    // It names the exception, so that a build system which skips this script gets the usual crate.
    if !has_engine() {
        println!("cargo::rustc-cfg=other_target");
    }
}

/// The same as in rawspawn's build script. `Cargo.toml` spells it out as a `cfg`.
fn has_engine() -> bool {
    let target = |key| env::var(format!("CARGO_CFG_TARGET_{key}")).unwrap_or_default();
    target("OS") == "linux"
        && target("ENDIAN") == "little"
        && matches!(
            (&*target("ARCH"), &*target("POINTER_WIDTH")),
            ("x86_64" | "aarch64" | "riscv64", "64") | ("x86" | "arm", _)
        )
}
