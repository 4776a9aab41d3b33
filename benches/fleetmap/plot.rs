//! Line plots, as SVG.

/// The plotting area in pixels, from the lowest value to the highest.
const ACROSS: [f64; 2] = [60.0, 440.0];
const UP: [f64; 2] = [270.0, 45.0];
const COLOURS: [&str; 3] = ["#0072b2", "#d55e00", "#009e73"];

pub struct Line {
    pub name: &'static str,
    /// All lines have the same x values.
    pub points: Vec<[f64; 2]>,
}

/// The least and the greatest power of ten, as exponents.
fn exponents(lines: &[Line], axis: usize) -> [f64; 2] {
    let values = lines.iter().flat_map(|line| &line.points).map(|point| point[axis].log10());
    [values.clone().fold(f64::INFINITY, f64::min), values.fold(f64::NEG_INFINITY, f64::max)]
}

fn pixel(value: f64, [low, high]: [f64; 2], [from, to]: [f64; 2]) -> f64 {
    (from + (to - from) * (value.log10() - low) / (high - low).max(1e-9)).round()
}

fn text([x, y]: [f64; 2], anchor: &str, colour: &str, words: impl std::fmt::Display) -> String {
    format!(r#"<text x="{x}" y="{y}" text-anchor="{anchor}" fill="{colour}">{words}</text>"#)
}

pub fn log_log(title: &str, x_label: &str, lines: &[Line]) -> String {
    let (across, [low, high]) = (exponents(lines, 0), exponents(lines, 1));
    let up = [low.floor(), high.ceil()];
    let ([left, right], [bottom, top]) = (ACROSS, UP);
    let mut parts = vec![
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="560" height="320" font-family="sans-serif" font-size="13">"#.to_owned(),
        r#"<rect width="560" height="320" fill="white"/>"#.to_owned(),
        text([left, 22.0], "start", "black", title),
        text([left.midpoint(right), bottom + 40.0], "middle", "black", x_label),
    ];
    for value in (up[0] as i32..=up[1] as i32).map(|exponent| 10f64.powi(exponent)) {
        let y = pixel(value, up, UP);
        parts.push(format!(r#"<path d="M{left} {y}H{right}" stroke="lightgrey"/>"#));
        parts.push(text([left - 8.0, y + 4.0], "end", "black", value));
    }
    for &[value, _] in lines.iter().take(1).flat_map(|line| &line.points) {
        let x = pixel(value, across, ACROSS);
        parts.push(format!(r#"<path d="M{x} {bottom}V{top}" stroke="lightgrey"/>"#));
        parts.push(text([x, bottom + 18.0], "middle", "black", value));
    }
    for (line, colour) in lines.iter().zip(COLOURS.iter().cycle()) {
        parts.extend(curve(line, colour, |[x, y]| [pixel(x, across, ACROSS), pixel(y, up, UP)]));
    }
    parts.join("\n") + "\n</svg>\n"
}

/// Two by two, each with its title and with linear axes from zero.
pub fn panels(x_label: &str, panels: &[(&str, Vec<Line>); 4]) -> String {
    let mut parts = vec![
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="720" height="440" font-family="sans-serif" font-size="13">"#.to_owned(),
        r#"<rect width="720" height="440" fill="white"/>"#.to_owned(),
    ];
    for (index, (title, lines)) in (0..).zip(panels) {
        let (left, bottom) = (f64::from(index % 2 * 360 + 50), f64::from(index / 2 * 220 + 175));
        let most = |axis: usize| {
            lines.iter().flat_map(|line| &line.points).map(|point| point[axis]).fold(0.0, f64::max)
        };
        let steps = [0, 1].map(|axis| round_step(most(axis)));
        let tops = [0, 1].map(|axis| (most(axis) / steps[axis]).ceil().max(1.0) * steps[axis]);
        let at =
            |[x, y]: [f64; 2]| [left + 250.0 * x / tops[0], bottom - 140.0 * y / tops[1]].map(f64::round);
        let marks = |axis: usize| {
            (0..=(tops[axis] / steps[axis]).round() as u32)
                .map(move |mark| (f64::from(mark) * steps[axis] * 1e6).round() / 1e6)
        };
        parts.push(text([left, bottom - 152.0], "start", "black", title));
        parts.push(text([left + 125.0, bottom + 34.0], "middle", "black", x_label));
        parts.extend(
            marks(0).map(|value| text([at([value, 0.0])[0], bottom + 17.0], "middle", "black", value)),
        );
        for (value, y) in marks(1).map(|value| (value, at([0.0, value])[1])) {
            parts.push(format!(r#"<path d="M{left} {y}h250" stroke="lightgrey"/>"#));
            parts.push(text([left - 8.0, y + 4.0], "end", "black", value));
        }
        for (line, colour) in lines.iter().zip(COLOURS) {
            parts.extend(curve(line, colour, at));
        }
    }
    parts.join("\n") + "\n</svg>\n"
}

/// 1, 2 or 5 times a power of ten, of which four reach `most`.
fn round_step(most: f64) -> f64 {
    let power = 10f64.powf((most / 4.0).log10().floor());
    [1.0, 2.0, 5.0, 10.0]
        .map(|times| times * power)
        .into_iter()
        .find(|step| *step > 0.0 && 4.0 * step >= most)
        .unwrap_or(1.0)
}

fn curve(line: &Line, colour: &str, at: impl Fn([f64; 2]) -> [f64; 2]) -> Vec<String> {
    let pixels = Vec::from_iter(line.points.iter().copied().map(at));
    let path = Vec::from_iter(pixels.iter().map(|[x, y]| format!("{x},{y}"))).join(" ");
    let mut parts =
        vec![format!(r#"<polyline points="{path}" fill="none" stroke="{colour}" stroke-width="2"/>"#)];
    parts.extend(pixels.iter().map(|[x, y]| format!(r#"<circle cx="{x}" cy="{y}" r="3" fill="{colour}"/>"#)));
    parts.extend(pixels.last().map(|[x, y]| text([x + 10.0, y + 4.0], "start", colour, line.name)));
    parts
}
