//! The child's environment, as changes to the caller's.
//!
//! That is read through `std::env`, which alone has the lock that makes it safe beside `set_var`, unless it is `pristine`.

use core::fmt;
use std::collections::{BTreeMap, btree_map};
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;
use std::vec::Vec;

use super::pristine::{Pristine, Variable, by_name};
use super::secrets::Secrets;
use super::strings::Strings;

#[derive(Default)]
pub(crate) struct Environment {
    is_cleared: bool,
    /// `None` removes a variable.
    changes: BTreeMap<OsString, Option<OsString>>,
    /// Kept only if it owes nothing to the caller's environment, which may change at any time.
    built: Option<Arc<Strings>>,
}

impl Environment {
    pub(crate) fn set(&mut self, name: &OsStr, value: &OsStr) {
        self.built = None;
        self.changes.insert(name.into(), Some(value.into()));
    }

    pub(crate) fn remove(&mut self, name: &OsStr) {
        self.built = None;
        if self.is_cleared {
            self.changes.remove(name);
        } else {
            self.changes.insert(name.into(), None);
        }
    }

    pub(crate) fn clear(&mut self) {
        *self = Self::default();
        self.is_cleared = true;
    }

    pub(crate) fn is_cleared(&self) -> bool {
        self.is_cleared
    }

    pub(crate) fn is_inherited(&self) -> bool {
        !self.is_cleared && self.changes.is_empty()
    }

    pub(crate) fn changes(&self) -> CommandEnvs<'_> {
        let iter = self.changes.iter();
        CommandEnvs { iter }
    }

    /// A copy that is only to be shown.
    pub(super) fn without(&self, secrets: &Secrets) -> Self {
        let hide = |(name, value): (&OsStr, Option<&OsStr>)| {
            (name.into(), value.map(|it| secrets.hide_in_os_str(it)))
        };
        Self {
            is_cleared: self.is_cleared,
            changes: self.changes().map(hide).collect(),
            built: None,
        }
    }

    /// The whole environment, or `None` if it would hold a NUL. A `base`, which is sorted by name, takes the place of the caller's.
    pub(crate) fn build(&mut self, base: Option<&[(&str, &str)]>) -> Option<Arc<Strings>> {
        if self.built.is_some() && base.is_none() {
            return self.built.clone();
        }
        let set = |(name, value)| Option::map(value, |value| [name, value]);
        let texts = self.changes().filter_map(set);
        if texts.flatten().any(|text| text.as_bytes().contains(&0)) {
            return None;
        }
        if let Some(base) = base {
            let base = base
                .iter()
                .map(|&(name, value)| (name.into(), value.into()));
            return Some(self.merge_into(&Vec::from_iter(base)));
        }
        if self.is_cleared {
            self.built = Some(self.merge_into(&[]));
            return self.built.clone();
        }
        let read = || Vec::from_iter(std::env::vars_os());
        Some(match (Pristine::get(), self.changes.is_empty()) {
            (Some(pristine), true) => pristine.strings.clone(),
            (Some(pristine), false) => self.merge_into(&pristine.by_name),
            (None, true) => Strings::of_variables(&read()),
            (None, false) => self.merge_into(&by_name(read())),
        })
    }

    /// The changes among the `inherited` variables, which are sorted by name. So is the result, as it is in std.
    fn merge_into(&self, inherited: &[Variable]) -> Arc<Strings> {
        let mut merged = Vec::with_capacity(inherited.len() + self.changes.len());
        let inherited = inherited.iter().map(|(name, value)| (&**name, &**value));
        let mut inherited = inherited.peekable();
        for (name, value) in self.changes() {
            while let Some(earlier) = inherited.next_if(|variable| variable.0 <= name) {
                if earlier.0 != name {
                    merged.push(earlier);
                }
            }
            merged.extend(value.map(|value| (name, value)));
        }
        merged.extend(inherited);
        Strings::of_variables(&merged)
    }
}

impl fmt::Debug for Environment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CommandEnv")
            .field("clear", &self.is_cleared)
            .field("vars", &self.changes)
            .finish()
    }
}

/// The variables that a command sets or, with `None`, removes.
/// See [`Command::get_envs`](crate::process::Command::get_envs).
#[derive(Debug)]
#[must_use = "an iterator does nothing until it is consumed"]
pub struct CommandEnvs<'a> {
    iter: btree_map::Iter<'a, OsString, Option<OsString>>,
}

impl<'a> Iterator for CommandEnvs<'a> {
    type Item = (&'a OsStr, Option<&'a OsStr>);

    fn next(&mut self) -> Option<Self::Item> {
        let (name, value) = self.iter.next()?;
        Some((name, value.as_deref()))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.iter.size_hint()
    }
}

impl ExactSizeIterator for CommandEnvs<'_> {}
