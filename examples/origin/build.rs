fn main() {
    // origin has its own entry point.
    println!("cargo::rustc-link-arg=-nostartfiles");
}
