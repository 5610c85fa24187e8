//! The child's environment, as changes to the caller's.
//!
//! That is read through `std::env`, which alone has the lock that makes it safe beside `set_var`.

use core::fmt;
use std::collections::{BTreeMap, btree_map};
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;
use std::vec::Vec;

use super::secrets::Secrets;
use super::strings::{Builder, Strings};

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
            (
                name.into(),
                value.map(|value| secrets.hide_in_os_str(value)),
            )
        };
        Self {
            is_cleared: self.is_cleared,
            changes: self.changes().map(hide).collect(),
            built: None,
        }
    }

    /// The whole environment, or `None` if it would hold a NUL.
    pub(crate) fn build(&mut self, may_inherit: bool) -> Option<Arc<Strings>> {
        let inherits = may_inherit && !self.is_cleared;
        if self.built.is_some() {
            return self.built.clone();
        }
        let texts = self
            .changes()
            .filter_map(|(name, value)| Some([name, value?]));
        if texts.flatten().any(|text| text.as_bytes().contains(&0)) {
            return None;
        }
        let strings = if inherits && self.changes.is_empty() {
            lay_out(std::env::vars_os())
        } else {
            let inherited = inherits.then(std::env::vars_os);
            let inherited = Vec::from_iter(inherited.into_iter().flatten());
            let mut merged = BTreeMap::new();
            for (name, value) in &inherited {
                // Of two variables with one name, `getenv` finds the first.
                merged.entry(&**name).or_insert(&**value);
            }
            for (name, value) in self.changes() {
                match value {
                    Some(value) => merged.insert(name, value),
                    None => merged.remove(name),
                };
            }
            lay_out(merged.into_iter())
        };
        if !inherits {
            self.built = Some(strings.clone());
        }
        Some(strings)
    }
}

fn lay_out<T: AsRef<OsStr>>(variables: impl Iterator<Item = (T, T)>) -> Arc<Strings> {
    let mut strings = Builder::with_room_for(variables.size_hint().0);
    for (name, value) in variables {
        strings.push(&[name.as_ref().as_bytes(), b"=", value.as_ref().as_bytes()]);
    }
    strings.finish()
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
