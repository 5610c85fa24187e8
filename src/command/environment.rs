//! The child's environment, as changes to the caller's.
//!
//! That is read through `std::env`, which alone has the lock that makes it safe beside `set_var`, unless it is `pristine`.

use core::fmt;
use std::collections::{BTreeMap, btree_map};
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;
use std::vec::Vec;

use super::pristine::Pristine;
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
        if !inherits {
            self.built = Some(self.merge_into::<()>(&[], |_, _| {}));
            return self.built.clone();
        }
        Some(match (Pristine::get(), self.changes.is_empty()) {
            (Some(pristine), true) => pristine.strings.clone(),
            (Some(pristine), false) => self.merge_into(&pristine.sorted, |strings, (_, string)| {
                strings.push_lasting(*string)
            }),
            (None, true) => {
                let variables = std::env::vars_os();
                let count = variables.size_hint().0;
                let mut strings = Builder::with_room_for(count, count);
                for (name, value) in variables {
                    push(&mut strings, &name, &value);
                }
                strings.finish()
            }
            (None, false) => {
                // Of two variables with one name, `getenv` finds the first.
                let mut sorted = Vec::from_iter(std::env::vars_os());
                sorted.sort_by(|one, other| one.0.cmp(&other.0));
                sorted.dedup_by(|later, first| later.0 == first.0);
                self.merge_into(&sorted, |strings, (name, value)| push(strings, name, value))
            }
        })
    }

    /// The changes among the `inherited` variables, which are sorted by name. So is the result, as it is in std.
    fn merge_into<T>(
        &self,
        mut inherited: &[(OsString, T)],
        keep: impl Fn(&mut Builder, &(OsString, T)),
    ) -> Arc<Strings> {
        let mut strings =
            Builder::with_room_for(inherited.len() + self.changes.len(), self.changes.len());
        for (name, value) in self.changes() {
            let (before, rest) =
                inherited.split_at(inherited.partition_point(|variable| variable.0 < name));
            for variable in before {
                keep(&mut strings, variable);
            }
            if let Some(value) = value {
                push(&mut strings, name, value);
            }
            inherited = match rest {
                [replaced, after @ ..] if replaced.0 == name => after,
                _ => rest,
            };
        }
        for variable in inherited {
            keep(&mut strings, variable);
        }
        strings.finish()
    }
}

fn push(strings: &mut Builder, name: &OsStr, value: &OsStr) {
    strings.push(&[name.as_bytes(), b"=", value.as_bytes()]);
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
