//! All that a source gives with one scan.

use super::{Fix, Point, Scan};

/// A scan, with the beams that it leaves out and the fixes that came with it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Reading {
    pub scan: Scan,
    /// For each beam of a 2D laser that had no return, how far it would have seen. In the sensor's frame.
    pub no_returns: Vec<Point>,
    /// Those since the scan before.
    pub fixes: Vec<Fix>,
}

impl From<Scan> for Reading {
    fn from(scan: Scan) -> Self {
        Self::new(scan, Vec::new())
    }
}

impl Reading {
    pub fn new(scan: Scan, no_returns: Vec<Point>) -> Self {
        Self { scan, no_returns, fixes: Vec::new() }
    }

    /// Whether it says nothing at all.
    pub fn is_empty(&self) -> bool {
        self.scan.points.is_empty() && self.no_returns.is_empty()
    }

    /// The ends of all beams.
    pub fn ends_mut(&mut self) -> impl Iterator<Item = &mut Point> {
        self.scan.points.iter_mut().chain(&mut self.no_returns)
    }

    /// Swaps left and right.
    pub fn mirror(&mut self) {
        self.ends_mut().for_each(|end| end[1] = -end[1]);
    }
}
