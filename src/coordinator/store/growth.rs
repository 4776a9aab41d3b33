//! How fast the store grows.

use std::collections::VecDeque;

pub const DAY: u64 = 86_400;
/// Seconds between two marks.
const SPACING: u64 = 600;

/// The bytes of input that had ever been stored, at some times of the last day. Times are Unix seconds.
#[derive(Clone, Default)]
pub struct Growth {
    /// Each has the bytes from before its time.
    marks: VecDeque<(u64, u64)>,
    latest: (u64, u64),
}

impl Growth {
    /// The latest time, and the bytes up to then.
    pub fn latest(&self) -> (u64, u64) {
        self.latest
    }

    pub fn note(&mut self, time: u64, bytes: u64) {
        if self.marks.back().is_none_or(|&(then, _)| time >= then + SPACING) {
            self.marks.retain(|&(then, _)| then + DAY > time);
            self.marks.push_back((time, self.latest.1));
        }
        self.latest = (time, bytes);
    }

    /// To within ten minutes.
    pub fn bytes_in_last_day(&self, now: u64) -> u64 {
        let first = self.marks.iter().find(|&&(then, _)| then + DAY > now);
        first.map_or(0, |&(_, before)| self.latest.1 - before)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_last_day_counts() {
        let mut growth = Growth::default();
        (1..=72).for_each(|hour| growth.note(hour * 3600, hour * 1000));
        let after = |hours: u64| growth.bytes_in_last_day((72 + hours) * 3600);
        assert_eq!([0, 12, 24].map(after), [24_000, 12_000, 0]);
    }
}
