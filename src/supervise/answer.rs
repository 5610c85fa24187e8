//! Staying awake for a moment after a send. To sleep and be woken takes longer than a quick program takes to answer.

use core::time::Duration;
use std::time::Instant;

const MOMENT: Duration = Duration::from_micros(50);

#[derive(Default)]
pub(super) struct Answer {
    is_expected: bool,
    awaited_since: Option<Instant>,
    rests_until: Option<Instant>,
}

impl Answer {
    pub(super) fn set_expected(&mut self, is_expected: bool) {
        let is_rested = || self.rests_until.is_none_or(|time| time <= Instant::now());
        (self.is_expected, self.awaited_since) = (is_expected && is_rested(), None);
    }

    /// Lets the child run, if it shares our processor. Returns whether to read again in place of sleeping.
    pub(super) fn yield_for_it(&mut self) -> bool {
        if self.is_expected {
            let since = *self.awaited_since.get_or_insert_with(Instant::now);
            std::thread::yield_now();
            let spent = since.elapsed();
            if spent > MOMENT {
                // So a slow child or a busy machine costs a twentieth of the time at most.
                (self.is_expected, self.rests_until) = (false, Some(since + 20 * spent));
            }
        }
        self.is_expected
    }
}
