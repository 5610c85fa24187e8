fn main() {
    // The program has its own entry point, and needs no loader.
    for argument in ["-nostartfiles", "-static", "-no-pie"] {
        println!("cargo::rustc-link-arg={argument}");
    }
}
