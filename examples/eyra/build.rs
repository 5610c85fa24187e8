fn main() {
    // Eyra has its own entry point.
    println!("cargo::rustc-link-arg=-nostartfiles");
}
