//! Raw system calls: all that the child uses, and the few that rustix lacks for the parent.
//!
//! But for `libc` and `threads`, nothing here touches `errno`, allocates or panics. `docs/architecture.md` says why the child
//! cannot use rustix.

#![allow(unsafe_code)]

/// Declares calls that pass no memory and take no descriptor from its owner, so that any arguments are safe.
macro_rules! plain_calls {
    ($($(#[$doc:meta])* fn $name:ident($($part:ident: $type:ty),*) $(-> $result:ty)? = $number:path[$($arg:expr),*];)*) => {$(
        $(#[$doc])*
        #[allow(unused_parens)]
        pub(crate) fn $name($($part: $type),*) -> Result<($($result)?), Errno> {
            let args = [$($arg as usize),*];
            // SAFETY: that is the macro's condition.
            unsafe { call($number, args) }.map(|_value| ($(_value as $result)?))
        }
    )*};
}

mod arch;
pub(crate) mod clone;
pub(crate) mod confinement;
pub(crate) mod files;
pub(crate) mod keeper;
#[cfg(feature = "std")]
pub(crate) mod libc;
pub(crate) mod process;
pub(crate) mod sandbox;
pub(crate) mod signal;
#[cfg(feature = "std")]
pub(crate) mod threads;
pub(crate) mod time;
pub(crate) mod wait;

use crate::Errno;

/// Makes a call again if a signal interrupts it. A filter can give that answer for ever, so this gives up in the end.
///
/// # Safety
///
/// The call, with these arguments, must not break memory safety or I/O safety.
#[inline]
unsafe fn call<const N: usize>(number: u32, args: [usize; N]) -> Result<usize, Errno> {
    persist(|| {
        // SAFETY: the caller's promise.
        unsafe { call_once(number, args) }
    })
}

#[inline]
fn persist(attempt: impl Fn() -> Result<usize, Errno>) -> Result<usize, Errno> {
    const MOST_INTERRUPTIONS: u32 = 10_000;
    for _ in 0..MOST_INTERRUPTIONS {
        match attempt() {
            Err(Errno::INTR) => {}
            result => return result,
        }
    }
    Err(Errno::INTR)
}

/// Makes a call. The arguments not given are zero.
///
/// # Safety
///
/// As [`call`].
#[inline]
unsafe fn call_once<const N: usize>(number: u32, args: [usize; N]) -> Result<usize, Errno> {
    let arg = |index| args.get(index).copied().unwrap_or(0);
    let args = [arg(0), arg(1), arg(2), arg(3), arg(4), arg(5)];
    // SAFETY: the caller's promise.
    decode(unsafe { arch::syscall(number, args) })
}

/// Splits a call's result: the top 4,095 values are negated errnos.
#[inline]
fn decode(result: usize) -> Result<usize, Errno> {
    if (-4095..0).contains(&(result as isize)) {
        // The mask changes nothing. It lets the optimiser prove that rustix's assertion holds.
        let code = (result.wrapping_neg() as i32 & 0xfff).max(1);
        Err(Errno::from_raw_os_error(code))
    } else {
        Ok(result)
    }
}

/// The argument for memory that the kernel reads.
#[inline]
fn input<T: ?Sized>(value: &T) -> usize {
    core::ptr::from_ref(value).expose_provenance()
}

/// The argument for memory that the kernel writes.
#[inline]
fn output<T: ?Sized>(value: &mut T) -> usize {
    core::ptr::from_mut(value).expose_provenance()
}
