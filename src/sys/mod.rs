//! Raw system calls: all that the child uses, and the few that rustix lacks for the parent.
//!
//! But for `libc` and `threads`, nothing here touches `errno`, allocates or panics. `docs/architecture.md` says why the child
//! cannot use rustix.

#![allow(unsafe_code)]

/// Declares calls that write no memory, read only what they are lent, and take no descriptor from its owner. So any arguments are safe.
macro_rules! plain_calls {
    ($($(#[$doc:meta])* fn $name:ident($($part:ident: $type:ty),*) $(-> $result:ty)? = $number:path[$($arg:expr),*];)*) => {$(
        $(#[$doc])*
        #[inline]
        #[allow(unused_parens)]
        pub(crate) fn $name($($part: $type),*) -> Result<($($result)?), Errno> {
            // SAFETY: that is the macro's condition.
            let call = |args| unsafe { call($number, args) };
            call([$($arg as usize),*]).map(|_value| ($(_value as $result)?))
        }
    )*};
}

mod arch;
pub(crate) mod block;
pub(crate) mod clone;
pub(crate) mod close_range;
pub(crate) mod confinement;
pub(crate) mod files;
pub(crate) mod fork;
#[cfg(feature = "std")]
pub(crate) mod libc;
pub(crate) mod process;
#[cfg(any(feature = "std", rawspawn_export_child))]
pub(crate) mod sandbox;
pub(crate) mod signal;
pub(crate) mod strings;
#[cfg(feature = "std")]
pub(crate) mod threads;
pub(crate) mod time;
pub(crate) mod wait;

use crate::Errno;

/// The decimal number with which `text` begins, as the kernel writes them in `/proc`.
#[inline(never)]
pub(crate) fn parse_number(text: &[u8]) -> Option<u32> {
    let mut number = None;
    for digit in text.iter().map_while(|&byte| char::from(byte).to_digit(10)) {
        let tens = number.unwrap_or(0_u32).checked_mul(10)?;
        number = Some(tens.checked_add(digit)?);
    }
    number
}

/// Makes a call again if a signal interrupts it. A filter can give that answer for ever, so this gives up in the end.
/// The result has 32 bits, so a call that gives an address needs [`call_once`].
///
/// # Safety
///
/// The call, with these arguments, must not break memory safety or I/O safety.
#[inline]
unsafe fn call<const N: usize>(number: u32, args: [usize; N]) -> Result<usize, Errno> {
    let arg = |index| args.get(index).copied().unwrap_or(0);
    // SAFETY: the caller's promise.
    unsafe { call_with(arg(0), arg(1), arg(2), arg(3), arg(4), arg(5), number) }
        .map(|value| value as usize)
}

/// One copy of the loop serves every call, and its result fits a register. That saves a tenth of the engine's code.
///
/// # Safety
///
/// As [`call`].
#[inline(never)]
unsafe fn call_with(
    a: usize,
    b: usize,
    c: usize,
    d: usize,
    e: usize,
    f: usize,
    number: u32,
) -> Result<u32, Errno> {
    // SAFETY: the caller's promise.
    persist(|| unsafe { call_once(number, [a, b, c, d, e, f]) }).map(|value| value as u32)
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
