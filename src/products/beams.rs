//! Finds the beams of a submap that can touch a region, without looking at the others.

use std::sync::{Arc, OnceLock};

use rustc_hash::FxHashMap;

use super::Region;
use super::panes::panes;
use crate::cache::{CacheHandle, serialise_fields};
use crate::geometry::{Matrix, Point, Pose, Vector, prefetch_all, vector_of};
use crate::submap::{Opening, Submap};

/// No beam longer than this many metres is drawn.
const LONGEST_BEAM: f64 = 300.0;
/// Beams up to this many metres are never taken for strays.
const PLAUSIBLE_BEAM: f64 = 30.0;

/// What holds of a submap wherever it is placed.
#[derive(Debug)]
pub(super) struct Extent {
    /// The length that nine beams in ten stay under; `None` without beams.
    pub usual_range: Option<f64>,
    /// Longer beams are strays, and are not drawn.
    reach: f64,
    /// Around each keyframe's sensor and beams, in the sensor's frame.
    pub boxes: Vec<Region>,
    /// For each keyframe, the ends of its beams with no return, and a box round those and the sensor.
    pub open: Vec<(Vec<Point>, Region)>,
    /// For each keyframe, its points on glass.
    pub panes: Vec<FxHashMap<usize, f32>>,
    /// Sorted when first needed: most queries touch few submaps.
    fans: OnceLock<CacheHandle<Vec<Fan>>>,
}

impl Extent {
    pub fn of(submap: &Submap) -> Self {
        let points = submap.keyframes.iter().flat_map(|keyframe| keyframe.points.iter().step_by(7));
        let mut ranges: Vec<_> = points.map(|point| vector_of::<3>(point).norm()).collect();
        ranges.retain(|range| range.is_finite());
        let mut quantile = |share: f64| {
            let rank = (ranges.len().checked_sub(1)? as f64 * share) as usize;
            Some(*ranges.select_nth_unstable_by(rank, f64::total_cmp).1)
        };
        let reach = (2.0 * quantile(0.99).unwrap_or(0.0)).clamp(PLAUSIBLE_BEAM, LONGEST_BEAM);
        let mut extent = Self {
            usual_range: quantile(0.9),
            reach,
            boxes: Vec::new(),
            open: Vec::new(),
            panes: panes(submap),
            fans: OnceLock::new(),
        };
        let openings = Opening::before_walls(submap);
        for (index, keyframe) in (0..).zip(&submap.keyframes) {
            let own = openings.iter().filter(|opening| opening.keyframe == index);
            let open: Vec<_> = own.flat_map(Opening::ends).collect();
            let mut bounds = Region::at(&Vector::zeros());
            open.iter().for_each(|end| bounds.include(&vector_of(end)));
            extent.open.push((open, bounds));
            extent.beams(&keyframe.points).for_each(|(_, beam)| bounds.include(&beam));
            extent.boxes.push(bounds);
        }
        extent
    }

    /// One for each keyframe of the submap that this was made of.
    pub fn fans(&self, contents: &CacheHandle<Submap>) -> Arc<Vec<Fan>> {
        let fan = |points: &[Point]| Fan::of(&self.beams(points).collect::<Vec<_>>());
        let sort = || contents.get().keyframes.iter().map(|keyframe| fan(&keyframe.points)).collect();
        self.fans.get_or_init(|| contents.cache().insert(sort())).get()
    }

    fn beams(&self, points: &[Point]) -> impl Iterator<Item = (u32, Vector<3>)> {
        let drawn = |beam: &Vector<3>| (1e-6..=self.reach * self.reach).contains(&beam.norm_squared());
        (0..).zip(points.iter().map(vector_of)).filter(move |(_, beam)| drawn(beam))
    }
}

/// The beams of about one heading, and a box round them that is turned to that heading.
#[derive(Debug)]
struct Sector {
    /// Where its part of the fan's `order` starts and ends.
    beams: [usize; 2],
    heading: Vector<2>,
    /// The length of its first beam.
    longest: f64,
    /// Along the heading, across it, and up.
    bounds: Region,
}

impl Sector {
    fn axes(heading: &Vector<2>) -> Matrix<3> {
        Matrix::<3>::new(heading.x, -heading.y, 0.0, heading.y, heading.x, 0.0, 0.0, 0.0, 1.0)
    }

    fn map_from_box(&self, map_from_sensor: &Pose<3>) -> Pose<3> {
        Pose { rotation: map_from_sensor.rotation * Self::axes(&self.heading), ..*map_from_sensor }
    }
}

/// The beams of one keyframe by heading, and within a heading roughly the longest first. It is in the sensor's
/// frame, so it holds wherever the keyframe is moved.
#[derive(Debug)]
pub(super) struct Fan {
    /// Indices of points.
    order: Vec<u32>,
    sectors: Vec<Sector>,
    /// Beams whose lengths differ by less than this may be in any order.
    slack: f64,
}

serialise_fields!([] Sector { beams, heading, longest, bounds });
serialise_fields!([] Fan { order, sectors, slack });

impl Fan {
    const LENGTHS: usize = 32;

    fn of(beams: &[(u32, Vector<3>)]) -> Self {
        let count = (beams.len() / 64).clamp(4, 48);
        let slack = beams.iter().map(|(_, beam)| beam.norm_squared()).fold(0.0, f64::max).sqrt()
            / Self::LENGTHS as f64;
        let class_of = |(_, beam): &(u32, Vector<3>)| {
            // Rises with the heading through 0..4, at a fraction of the cost of an arc tangent.
            let heading = 2.0 + (1.0 - beam.x / (beam.x.abs() + beam.y.abs())).copysign(beam.y);
            let sector = ((heading / 4.0 * count as f64) as u32 as usize).min(count - 1);
            (sector + 1) * Self::LENGTHS - 1 - ((beam.norm() / slack) as u32 as usize).min(Self::LENGTHS - 1)
        };
        let classes: Vec<_> = beams.iter().map(class_of).collect();

        // A counting sort. Each class's cursor moves from its start to its end.
        let (mut cursors, mut total) = (vec![0; count * Self::LENGTHS], 0);
        classes.iter().for_each(|&class| cursors[class] += 1);
        for cursor in &mut cursors {
            (*cursor, total) = (total, total + *cursor);
        }
        let mut sorted = vec![0; beams.len()];
        for (beam, &class) in classes.iter().enumerate() {
            sorted[cursors[class]] = beam;
            cursors[class] += 1;
        }

        let (mut sectors, mut start) = (Vec::new(), 0);
        for end in cursors.chunks(Self::LENGTHS).map(|lengths| lengths[Self::LENGTHS - 1]) {
            if let members @ &[longest, ..] = &sorted[start..end] {
                let heading = beams[longest].1.xy().try_normalize(1e-9).unwrap_or_else(Vector::<2>::x);
                let (axes, mut bounds) = (Sector::axes(&heading), Region::at(&Vector::zeros()));
                members.iter().for_each(|&beam| bounds.include(&axes.tr_mul(&beams[beam].1)));
                sectors.push(Sector {
                    beams: [start, end],
                    heading,
                    longest: beams[longest].1.norm(),
                    bounds,
                });
            }
            start = end;
        }
        Self { order: sorted.into_iter().map(|beam| beams[beam].0).collect(), sectors, slack }
    }

    /// Boxes in the map that hold all beams between them.
    pub fn boxes(&self, map_from_sensor: &Pose<3>) -> impl Iterator<Item = Region> {
        self.sectors.iter().map(|sector| sector.bounds.moved(&sector.map_from_box(map_from_sensor)))
    }

    /// The indices of those of the keyframe's `points` whose beams may touch `region`, which must be finite.
    pub fn towards<'a>(
        &'a self,
        region: Region,
        map_from_sensor: &'a Pose<3>,
        points: &'a [Point],
    ) -> impl Iterator<Item = usize> {
        let shortest = (region.distance_to(&map_from_sensor.translation) - 1.01 * self.slack).max(0.0);
        let too_short = (shortest * shortest) as f32;
        prefetch_all(&self.sectors);
        let near =
            self.sectors.iter().filter(move |sector| sector.longest >= shortest).filter(move |sector| {
                let map_from_box = sector.map_from_box(map_from_sensor);
                sector.bounds.moved(&map_from_box).meets(&region)
                    && region.moved(&map_from_box.inverse()).meets(&sector.bounds)
            });
        near.flat_map(move |sector| {
            let beams = self.order[sector.beams[0]..sector.beams[1]].iter().map(|&index| index as usize);
            beams.take_while(move |&index| points[index].iter().map(|it| it * it).sum::<f32>() >= too_short)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::{point_of, random_vector};

    #[test]
    fn a_fan_gives_every_beam_that_touches_a_region_and_few_others() {
        let mut random = fastrand::Rng::with_seed(1);
        let points: Vec<_> = (0..3000).map(|_| point_of(&random_vector::<3>(&mut random, 10.0))).collect();
        let fan = Fan::of(&(0..).zip(points.iter().map(vector_of)).collect::<Vec<_>>());
        let (mut touching, mut given) = (0, 0);
        for _ in 0..40 {
            let pose = Pose::<3>::exp(&random_vector::<6>(&mut random, 2.0));
            let region = Region::at(&random_vector(&mut random, 9.0)).grown(1.5);
            let found: Vec<_> = fan.towards(region, &pose, &points).map(|index| &points[index]).collect();
            for point in &points {
                let along = |step| pose.apply(&(vector_of::<3>(point) * f64::from(step) / 50.0));
                if (0..=50).any(|step| region.distance_to(&along(step)) == 0.0) {
                    assert!(found.contains(&point));
                    touching += 1;
                }
            }
            given += found.len();
        }
        assert!(touching > 500 && given < 40 * points.len() / 4, "{touching} {given}");
    }
}
