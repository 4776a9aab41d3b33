//! What the coordinator holds of a run, and what it lacks.

use std::fmt;
use std::ops::Range;

use crate::submap::RunId;

/// In sequence numbers.
#[derive(Clone, Debug, Default)]
pub struct Receipt {
    /// One past the last that is stored.
    pub next: u32,
    /// Below that, and in order.
    pub gaps: Vec<Range<u32>>,
}

impl Receipt {
    pub fn acknowledge(&mut self, sequence: u32) {
        self.gaps.extend((sequence > self.next).then_some(self.next..sequence));
        self.next = self.next.max(sequence.saturating_add(1));
    }

    pub fn holds(&self, sequence: u32) -> bool {
        sequence < self.next && !self.gaps.iter().any(|gap| gap.contains(&sequence))
    }

    /// Those of `made` submaps that it lacks and that are not `coming`, which is in order and starts at `next` or later.
    pub fn missing(&self, made: u32, coming: impl Iterator<Item = u32>) -> Vec<Range<u32>> {
        let mut all = self.clone();
        coming.for_each(|sequence| all.acknowledge(sequence));
        all.acknowledge(made);
        all.gaps
    }
}

/// Submaps that were made, and that neither the coordinator nor the spool has.
#[derive(Clone, Debug, PartialEq)]
pub struct Missing(pub Vec<(RunId, Vec<Range<u32>>)>);

impl fmt::Display for Missing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let span = |gap: &Range<u32>| match gap.len() {
            1 => gap.start.to_string(),
            _ => format!("{} to {}", gap.start, gap.end - 1),
        };
        let of_run = |(run, gaps): &(RunId, Vec<Range<u32>>)| {
            let noun = if matches!(&gaps[..], [gap] if gap.len() == 1) { "submap" } else { "submaps" };
            format!("{noun} {} of run {run}", Vec::from_iter(gaps.iter().map(span)).join(", "))
        };
        f.write_str(&Vec::from_iter(self.0.iter().map(of_run)).join("; "))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_neither_stored_nor_coming_is_named() {
        let mut receipt = Receipt::default();
        [0, 3].into_iter().for_each(|sequence| receipt.acknowledge(sequence));
        assert_eq!([0, 1, 3, 4].map(|sequence| receipt.holds(sequence)), [true, false, true, false]);
        let missing = Missing(vec![(RunId(1), receipt.missing(9, [5, 6].into_iter()))]);
        assert_eq!(missing.to_string(), "submaps 1 to 2, 4, 7 to 8 of run 0000000000000001");
    }
}
