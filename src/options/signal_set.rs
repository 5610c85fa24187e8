//! Sets of signals, as the kernel counts them.

use core::{fmt, ops};

use crate::Signal;

/// A set of any of the kernel's 64 signals.
///
/// ```
/// use rawspawn::{Signal, SignalSet};
///
/// let named = SignalSet::empty().with(Signal::INT).with(Signal::TERM);
/// let set = named | SignalSet::from_number(40).unwrap();
/// assert!(set.contains(Signal::INT));
/// assert!(set.numbers().eq([2, 15, 40]));
/// ```
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
#[doc(alias = "sigset_t")]
pub struct SignalSet(u64);

impl SignalSet {
    /// 32 and 33, which libc keeps for its threads.
    pub(crate) const LIBC_INTERNAL: Self = Self(0b11 << 31);

    /// No signal.
    pub const fn empty() -> Self {
        Self(0)
    }

    /// Every signal. Spawning passes over `SIGKILL` and `SIGSTOP`, which cannot be changed.
    pub const fn full() -> Self {
        Self(u64::MAX)
    }

    /// The set that holds signal `n` if bit `n - 1` is set, as in `/proc/self/status`.
    pub const fn from_bits(bits: u64) -> Self {
        Self(bits)
    }

    /// The inverse of [`from_bits`](Self::from_bits).
    pub const fn bits(self) -> u64 {
        self.0
    }

    /// The set of one signal, or `None` if `number` is not 1 to 64. It serves for the real-time
    /// signals, which [`Signal`] does not name.
    pub const fn from_number(number: i32) -> Option<Self> {
        match number {
            1..=64 => Some(Self(1 << (number - 1))),
            _ => None,
        }
    }

    /// This set and `signal`.
    #[must_use]
    pub const fn with(self, signal: Signal) -> Self {
        Self(self.0 | Self::bit(signal.as_raw()))
    }

    /// This set less `signal`.
    #[must_use]
    pub const fn without(self, signal: Signal) -> Self {
        Self(self.0 & !Self::bit(signal.as_raw()))
    }

    /// Whether `signal` is a member.
    pub const fn contains(self, signal: Signal) -> bool {
        self.0 & Self::bit(signal.as_raw()) != 0
    }

    /// The members' numbers, lowest first.
    pub fn numbers(self) -> impl Iterator<Item = i32> {
        let mut rest = self.0;
        core::iter::from_fn(move || {
            let lowest = (rest != 0).then_some(rest.trailing_zeros())?;
            rest &= rest.wrapping_sub(1);
            Some((lowest as i32).wrapping_add(1))
        })
    }

    const fn bit(number: i32) -> u64 {
        match Self::from_number(number) {
            Some(set) => set.0,
            None => 0,
        }
    }
}

impl From<Signal> for SignalSet {
    fn from(signal: Signal) -> Self {
        Self::empty().with(signal)
    }
}

impl FromIterator<Signal> for SignalSet {
    fn from_iter<I: IntoIterator<Item = Signal>>(signals: I) -> Self {
        signals.into_iter().fold(Self::empty(), Self::with)
    }
}

impl ops::BitOr for SignalSet {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl ops::BitAnd for SignalSet {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl ops::Sub for SignalSet {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}

impl fmt::Debug for SignalSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.numbers()).finish()
    }
}
