//! Naming the program, and the places where a search looks for it.

use core::ffi::CStr;

/// The program to run, for the functions that stand for both [`spawn`](crate::spawn()) and
/// [`spawnp`](crate::spawnp).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Program<'a> {
    /// The file at this path.
    Path(&'a CStr),
    /// A file to look for, by the rules of [`spawnp`](crate::spawnp).
    Search {
        /// The file's name, or a path if it has a slash.
        file: &'a CStr,
        /// The value of `PATH`, or `None` if it is unset.
        search_path: Option<&'a CStr>,
    },
}
