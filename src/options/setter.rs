//! The method that sets an option, for each kind of option and each front.

/// Each rule gives the parameters and the stored value, first for the `core` and then for a `command`.
macro_rules! setter {
    (switch $name:ident(), $($rest:tt)*) => {
        $crate::options::method!($($rest)* $name, () = true, ($name: bool) = $name);
    };
    (value $name:ident($($part:ident: $type:ty),+), $($rest:tt)*) => {
        $crate::options::method!($($rest)* $name,
            ($($part: $type),+) = Some(($($part),+)),
            ($($part: $type),+) = Some(($($part),+)));
    };
    (signal_set $name:ident($set:ident), $($rest:tt)*) => {
        $crate::options::method!($($rest)* $name,
            ($set: $crate::SignalSet) = Some($set),
            ($set: impl Into<$crate::SignalSet>) = Some($set.into()));
    };
    (descriptor $name:ident($fd:ident), $($rest:tt)*) => {
        $crate::options::method!($($rest)* $name,
            ($fd: $crate::BorrowedFd<'a>) = Some($fd),
            ($fd: impl Into<$crate::OwnedFd>) = Some($fd.into()));
    };
    (slice $name:ident($items:ident: $item:ty), $($rest:tt)*) => {
        $crate::options::method!($($rest)* $name,
            ($items: &'a [$item]) = Some($items),
            ($items: &[$item]) = Some(std::sync::Arc::new($items.into())));
    };
    // A command takes something handier than a reference, in a method that is written by hand.
    (converted $name:ident($value:ident: $type:ty), $($rest:tt)*) => {
        $crate::options::method!($($rest)* $name, ($value: &'a $type) = Some($value),);
    };
}

macro_rules! method {
    (core $(#[$doc:meta])* $name:ident, ($($parameters:tt)*) = $value:expr, $($command:tt)*) => {
        $(#[$doc])* pub const fn $name(mut self, $($parameters)*) -> Self {
            self.$name = $value;
            self
        }
    };
    (command $(#[$doc:meta])* $name:ident, $core:tt = $unused:expr, ($($parameters:tt)*) = $value:expr) => {
        $(#[$doc])* pub fn $name(&mut self, $($parameters)*) -> &mut Self {
            self.configure(|spec| spec.settings.$name = $value)
        }
    };
    (command $(#[$doc:meta])* $name:ident, $core:tt = $unused:expr,) => {};
}

pub(crate) use {method, setter};
