//! `map.png`: the grid, each robot's path, the loops, a legend and a scale.

use std::fs::File;
use std::io::BufWriter;
use std::path::Path;

use super::report::RivalReport;
use super::{MapFiles, Trajectory, lettering};
use crate::formats::{FormatError, InFile};
use crate::geometry::{Pose, Vector};
use crate::submap::FinishedGrid;

/// Larger maps are scaled down, and much smaller ones up.
const LONGEST_SIDE: usize = 3000;
const SHORTEST_SIDE: usize = 600;
const LEGEND_ROWS: usize = 4;

const UNKNOWN: u8 = 0;
const FREE: u8 = 1;
const WALL: u8 = 2;
const LOOP: u8 = 3;
const FIRST_PATH: u8 = 4;
/// Paths take the colours of Okabe and Ito, which colour-blind readers can tell apart.
const PALETTE: [[u8; 3]; 11] = [
    [225, 227, 230],
    [255, 255, 255],
    [20, 20, 20],
    [150, 150, 150],
    [0, 114, 178],
    [213, 94, 0],
    [0, 158, 115],
    [204, 121, 167],
    [230, 159, 0],
    [86, 180, 233],
    [240, 228, 66],
];

pub(super) fn write(path: &Path, map: &MapFiles) -> Result<(), FormatError> {
    let paths = map.trajectories.iter().map(|own| (own.robot.clone(), positions(own, Pose::identity())));
    save(path, &Canvas::of(&map.grid, paths, &map.loops))
}

/// The `largest` map's grid, with another map's paths in each place where they might lie.
pub(super) fn write_rivals(
    path: &Path,
    largest: &FinishedGrid,
    paths: &[Trajectory],
    rivals: &[RivalReport],
) -> Result<(), FormatError> {
    let placed = (1..).zip(rivals).flat_map(|(number, RivalReport { largest_from_map, .. })| {
        let frame = largest_from_map.pose().unwrap_or_default();
        paths.iter().map(move |own| (format!("place {number}"), positions(own, frame)))
    });
    save(path, &Canvas::of(largest, placed, &[]))
}

fn positions(trajectory: &Trajectory, shown_from_map: Pose<3>) -> Vec<Vector<3>> {
    trajectory.rows.iter().map(|(_, pose)| shown_from_map.apply(&pose.translation)).collect()
}

fn save(path: &Path, canvas: &Canvas) -> Result<(), FormatError> {
    let encode = || {
        let size = [canvas.width, canvas.pixels.len() / canvas.width].map(|size| size as u32);
        let mut encoder = png::Encoder::new(BufWriter::new(File::create(path)?), size[0], size[1]);
        encoder.set_color(png::ColorType::Indexed);
        encoder.set_palette(PALETTE.as_flattened());
        encoder.set_compression(png::Compression::Fast);
        let mut writer = encoder.write_header()?;
        writer.write_image_data(&canvas.pixels)?;
        writer.finish()
    };
    encode().in_file(path)
}

/// Indices into the palette, from the top row.
struct Canvas {
    width: usize,
    pixels: Vec<u8>,
}

impl Canvas {
    /// `paths` of one name share a colour.
    fn of(
        grid: &FinishedGrid,
        paths: impl Iterator<Item = (String, Vec<Vector<3>>)>,
        loops: &[[Vector<3>; 2]],
    ) -> Self {
        let (columns, rows) = (grid.width.max(1) as usize, grid.height.max(1) as usize);
        let (shrink, grow) =
            (columns.max(rows).div_ceil(LONGEST_SIDE), (SHORTEST_SIDE / columns.max(rows)).clamp(1, 8));
        let [width, height] = [columns, rows].map(|cells| cells.div_ceil(shrink) * grow);
        let mut canvas = Self { width: width.max(SHORTEST_SIDE / 2), pixels: Vec::new() };
        canvas.pixels.resize(canvas.width * height, UNKNOWN);
        for (y, row) in grid.cells.chunks(columns).take(rows).enumerate() {
            for (x, cells) in row.chunks(shrink).enumerate() {
                let shade = match cells.iter().max() {
                    Some(50..) => WALL,
                    Some(0..) => FREE,
                    _ => continue,
                };
                for row in height - (y / shrink + 1) * grow..height - y / shrink * grow {
                    let pixels = &mut canvas.pixels[row * canvas.width + x * grow..][..grow];
                    pixels.iter_mut().for_each(|pixel| *pixel = shade.max(*pixel));
                }
            }
        }

        let (per_metre, grid_from_map) =
            (grow as f64 / shrink as f64 / grid.resolution, grid.submap_from_grid.inverse());
        let pixel = |point: &Vector<3>| {
            let at = grid_from_map.apply(point) * per_metre;
            Vector::<2>::new(at.x, height as f64 - at.y)
        };
        let pen = 1 + width.max(height) / 1200;
        loops.iter().for_each(|[from, to]| canvas.line(pixel(from), pixel(to), pen.div_ceil(2), LOOP));
        let mut legend: Vec<(String, u8)> = Vec::new();
        for (name, path) in paths {
            let known = legend.iter().position(|(other, _)| *other == name);
            let colour =
                FIRST_PATH + (known.unwrap_or(legend.len()) % (PALETTE.len() - FIRST_PATH as usize)) as u8;
            legend.extend(known.is_none().then_some((name, colour)));
            let path: Vec<_> = path.iter().map(pixel).collect();
            path.windows(2).for_each(|step| canvas.line(step[0], step[1], pen + 1, colour));
            path.first().inspect(|&&start| canvas.line(start, start, 4 * pen + 3, colour));
        }
        if !loops.is_empty() {
            legend.insert(0, ("loops".to_owned(), LOOP));
        }
        canvas.add_legend(&legend, per_metre, pen);
        canvas
    }

    fn fill(&mut self, [left, top]: [usize; 2], [width, height]: [usize; 2], colour: u8) {
        for row in self.pixels.chunks_mut(self.width).skip(top).take(height) {
            row.iter_mut().skip(left).take(width).for_each(|pixel| *pixel = colour);
        }
    }

    fn line(&mut self, from: Vector<2>, to: Vector<2>, pen: usize, colour: u8) {
        let steps = ((to - from).amax() as usize).min(4 * LONGEST_SIDE) + 1;
        for step in 0..=steps {
            let at = from.lerp(&to, step as f64 / steps as f64);
            if at.min() >= 0.0 {
                self.fill([at.x, at.y].map(|at| (at - pen as f64 / 2.0 + 0.5) as usize), [pen; 2], colour);
            }
        }
    }

    /// Adds rows below the map: a scale, then a swatch and a name for as many entries as fit.
    fn add_legend(&mut self, entries: &[(String, u8)], per_metre: f64, dot: usize) {
        let metres = 10f64.powi((self.width as f64 / 4.0 / per_metre).log10().floor() as i32);
        let scale = (format!("{metres} m"), WALL, (metres * per_metre) as usize);
        let named = entries.iter().map(|(name, colour)| (name.chars().take(24).collect(), *colour, 10 * dot));
        let (margin, line) = (4 * dot, (lettering::HEIGHT + 4) * dot);
        let (mut left, mut row, first_top) = (margin, 0, self.pixels.len() / self.width + margin);
        for (text, colour, swatch) in std::iter::once(scale).chain(named) {
            let width = swatch + (text.chars().count() * lettering::PITCH) * dot + 3 * margin;
            if left + width > self.width && left > margin {
                (left, row) = (margin, row + 1);
            }
            if row == LEGEND_ROWS {
                break;
            }
            let top = first_top + row * line;
            self.pixels.resize((top + line) * self.width, FREE);
            self.fill([left, top + 2 * dot], [swatch, 5 * dot], colour);
            for (x, y) in lettering::dots(&text) {
                self.fill([left + swatch + margin + x * dot, top + y * dot], [dot; 2], WALL);
            }
            left += width;
        }
    }
}
