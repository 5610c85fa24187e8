//! Running a child to its end.

pub(crate) mod capture;
