fn main() {
    for argument in ["-nostartfiles", "-static", "-no-pie"] {
        println!("cargo::rustc-link-arg={argument}");
    }
    // The `libc` crate names these libraries. With empty ones, a call of a C function fails to link.
    let directory = std::env::var("OUT_DIR").unwrap();
    for name in ["c", "m", "rt", "pthread"] {
        std::fs::write(format!("{directory}/lib{name}.a"), "!<arch>\n").unwrap();
    }
    println!("cargo::rustc-link-search={directory}");
}
