//! For the tests that compile one source over two libraries, and compare what each case saw.

use std::ffi::OsStr;
use std::fmt::Debug;
use std::os::unix::ffi::OsStrExt;

use super::*;

/// A line for each expression, with its value. The expressions may await, and the future stays `Send`.
macro_rules! story {
    ($($seen:expr),* $(,)?) => {
        vec![$({
            match &$seen {
                seen => format!("{} => {seen:?}", stringify!($seen)),
            }
        }),*]
    };
}
pub(crate) use story;

/// Gets the process ready for `case`. Call it while there is one thread.
pub fn set_the_scene(case: &str) {
    require_real_kernel("a sound posix_spawn for std to use");
    if case == "ids" {
        require_root();
    }
    // A failure prints the environment, which may hold secrets.
    // SAFETY: the test has one thread.
    unsafe {
        std::env::vars_os().for_each(|(name, _)| std::env::remove_var(name));
        for (name, value) in [("PATH", "/usr/bin:/bin"), ("Z", "first"), ("A", "last")] {
            std::env::set_var(name, value);
        }
    }
    // As Rust's runtime has it.
    ignore(Signal::PIPE.into());
}

pub fn assert_same(ours: &[String], theirs: &[String]) {
    assert!(!theirs.is_empty() && theirs.len() == ours.len());
    for (ours, theirs) in ours.iter().zip(theirs) {
        assert_eq!(ours, theirs);
        println!("{ours}");
    }
    assert_no_children();
}

/// A string that is hard to quote, and no UTF-8.
pub fn odd() -> &'static OsStr {
    OsStr::from_bytes(b"\xff '\"$x\xc3\xa9\n")
}

/// What two runs of the probe have in common. glibc's spawn leaves signals 32 and 33 ignored.
pub fn comparable(mut seen: Seen) -> impl Debug + Send {
    let ignored = seen.signals("ignored") - SignalSet::from_bits(0b11 << 31);
    seen.facts.remove("ignored");
    seen.args.remove(2);
    (
        seen.args.clone(),
        seen.env.clone(),
        ignored,
        seen.anonymous(),
    )
}

pub fn error<T: Debug>(result: io::Result<T>) -> impl Debug + Send + use<T> {
    let error = result.unwrap_err();
    (error.kind(), error.raw_os_error(), error.to_string())
}
