//! Limits on the work that one input causes, which its size in bytes does not tell.

use super::{FinishedGrid, Keyframe, Submap};
use crate::settings::InputSettings;

/// Metres. In larger cells no wall can be told from a door.
const COARSEST: f64 = 1.0;
/// Metres within which half of a keyframe's points lie. No sensor that maps sees mostly further.
const USUAL_RANGE: f32 = 250.0;
/// Metres of all of a submap's beams, which are followed cell by cell when it is drawn.
const BEAMS: f64 = 2e8;

impl FinishedGrid {
    /// A piece is made of every few metres, whatever the cells' size.
    pub(crate) fn check_area(&self, settings: &InputSettings) -> Result<(), String> {
        let area = self.cells.iter().filter(|&&cell| cell >= 0).count() as f64 * self.resolution.powi(2);
        if area > settings.max_grid_area {
            return Err(format!(
                "its known cells of {} m cover {area:.0} m², more than input.max_grid_area; is `resolution` in metres?",
                self.resolution
            ));
        }
        Ok(())
    }

    pub(crate) fn check_work(&self, settings: &InputSettings) -> Result<(), String> {
        if self.resolution > COARSEST {
            return Err(format!(
                "cells of {} m are too coarse to merge; is `resolution` in metres?",
                self.resolution
            ));
        }
        self.check_area(settings)
    }
}

impl Submap {
    pub(crate) fn check_work(&self, settings: &InputSettings) -> Result<(), String> {
        let mut beams = 0.0;
        for Keyframe { points, .. } in &self.keyframes {
            let ranges = points.iter().map(|[x, y, z]| (x * x + y * y + z * z).sqrt());
            if 2 * ranges.clone().filter(|&range| range > USUAL_RANGE).count() > points.len() {
                return Err(format!(
                    "most of a keyframe's points are over {USUAL_RANGE} m away; are they in metres?"
                ));
            }
            beams += ranges.map(f64::from).sum::<f64>();
        }
        if beams > BEAMS {
            return Err(format!(
                "its beams are longer than {BEAMS} m in all; thin its points, or cut it in two"
            ));
        }
        self.grid.as_ref().map_or(Ok(()), |grid| grid.check_work(settings))
    }
}
