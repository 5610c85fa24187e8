//! The options as a command owns them.

use core::any::Any;
use std::sync::Arc;

pub(crate) use self::list::Settings;

/// Something on the heap that a plan borrows. A child may read it after its command has changed or gone.
pub(crate) type Shared = Arc<dyn Any + Send + Sync>;

/// The type of an option's field.
macro_rules! field {
    (switch) => { bool };
    (value $($type:ty),+) => { Option<($($type),+)> };
    (signal_set) => { Option<crate::SignalSet> };
    (descriptor) => { Option<OwnedFd> };
    (slice $item:ty) => { Option<Arc<Vec<$item>>> };
    (converted $borrowed:ty) => { Option<Arc<<$borrowed as ToOwned>::Owned>> };
}

/// The field as a `SpawnAttr` has it.
macro_rules! borrowed {
    (descriptor, $field:expr) => {
        $field.as_ref().map(AsFd::as_fd)
    };
    (slice, $field:expr) => {
        $field.as_deref().map(Vec::as_slice)
    };
    (converted, $field:expr) => {
        $field.as_deref().map(Borrow::borrow)
    };
    ($kind:ident, $field:expr) => {
        $field
    };
}

/// The memory that `borrowed!` refers to, if any.
macro_rules! shared {
    (slice, $field:expr) => {
        shared!(converted, $field)
    };
    (converted, $field:expr) => {
        $field.clone().map(|memory| memory as super::Shared)
    };
    ($kind:ident, $field:expr) => {
        None
    };
}

macro_rules! options {
    ($($(#[$heading:meta])* {
        $($(#[$doc:meta])* $kind:ident fn $name:ident($($part:ident $(: $type:ty)?),*);)*
    })*) => {
        use core::borrow::Borrow;
        use std::os::fd::{AsFd, OwnedFd};
        use std::{borrow::ToOwned, sync::Arc, vec::Vec};

        #[derive(Default)]
        pub(crate) struct Settings {
            $($(pub(crate) $name: field!($kind $($($type)?),*),)*)*
            pub(crate) joined: Vec<OwnedFd>,
        }

        impl Settings {
            pub(crate) fn as_attr(&self) -> crate::SpawnAttr<'_> {
                let attr = crate::SpawnAttr {
                    $($($name: borrowed!($kind, self.$name),)*)*
                    ..crate::SpawnAttr::new()
                };
                self.joined.iter().map(AsFd::as_fd).fold(attr, crate::SpawnAttr::join_namespace)
            }

            /// All the memory that [`as_attr`](Self::as_attr) borrows.
            pub(crate) fn share(&self) -> Vec<super::Shared> {
                [$($(shared!($kind, self.$name),)*)*].into_iter().flatten().collect()
            }
        }
    };
}

#[path = "../options/list.rs"]
#[allow(unused_parens, clippy::duplicate_mod)]
mod list;
