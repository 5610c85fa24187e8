fn main() {
    // libc is here for memcpy and its kin. `run` checks that nothing else is taken from it.
    for argument in ["-Wl,--no-undefined", "-nostartfiles", "-lc"] {
        println!("cargo::rustc-link-arg-cdylib={argument}");
    }
}
