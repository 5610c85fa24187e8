//! The options as a command owns them.

use core::any::Any;
use core::borrow::Borrow;
use std::borrow::ToOwned;
use std::sync::Arc;
use std::vec::Vec;

use rustix::fd::AsFd;

use crate::options::with_options;
use crate::{
    BpfInstruction, CapabilitySet, Limit, Namespaces, OwnedFd, SchedPolicy, Signal, SignalSet,
    SpawnAttr,
};

/// Something on the heap that a plan borrows. A child may read it after its command has changed or gone.
pub(crate) type Shared = Arc<dyn Any + Send + Sync>;

macro_rules! declare_settings {
    (
        switches { $($(#[$switch_doc:meta])* $switch:ident;)* }
        values { $($(#[$value_doc:meta])* $value:ident($($part:ident: $type:ty),+);)* }
        signal_sets { $($(#[$set_doc:meta])* $set:ident;)* }
        descriptors { $($(#[$fd_doc:meta])* $fd:ident($fd_name:ident);)* }
        slices { $($(#[$slice_doc:meta])* $slice:ident($items:ident: $item:ty);)* }
        converted { $($(#[$other_doc:meta])* $other:ident($other_name:ident: $borrowed:ty);)* }
    ) => {
        #[derive(Default)]
        #[allow(unused_parens)] // A value of one part is no tuple.
        pub(crate) struct Settings {
            $(pub(crate) $switch: bool,)*
            $(pub(crate) $value: Option<($($type),+)>,)*
            $(pub(crate) $set: Option<SignalSet>,)*
            $(pub(crate) $fd: Option<OwnedFd>,)*
            $(pub(crate) $slice: Option<Arc<Vec<$item>>>,)*
            $(pub(crate) $other: Option<Arc<<$borrowed as ToOwned>::Owned>>,)*
            pub(crate) joined: Vec<OwnedFd>,
        }

        impl Settings {
            pub(crate) fn as_attr(&self) -> SpawnAttr<'_> {
                let attr = SpawnAttr {
                    $($switch: self.$switch,)*
                    $($value: self.$value,)*
                    $($set: self.$set,)*
                    $($fd: self.$fd.as_ref().map(AsFd::as_fd),)*
                    $($slice: self.$slice.as_deref().map(Vec::as_slice),)*
                    $($other: self.$other.as_deref().map(Borrow::borrow),)*
                    ..SpawnAttr::new()
                };
                self.joined.iter().map(AsFd::as_fd).fold(attr, SpawnAttr::join_namespace)
            }

            /// All the memory that [`as_attr`](Self::as_attr) borrows.
            pub(crate) fn share(&self) -> Vec<Shared> {
                let shared = [
                    $(self.$slice.clone().map(|it| it as Shared),)*
                    $(self.$other.clone().map(|it| it as Shared),)*
                ];
                shared.into_iter().flatten().collect()
            }
        }
    };
}

with_options!(declare_settings);
