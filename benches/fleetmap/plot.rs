//! A line plot with logarithmic axes, as SVG.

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
        let pixels =
            Vec::from_iter(line.points.iter().map(|&[x, y]| [pixel(x, across, ACROSS), pixel(y, up, UP)]));
        let path = Vec::from_iter(pixels.iter().map(|[x, y]| format!("{x},{y}"))).join(" ");
        parts.push(format!(r#"<polyline points="{path}" fill="none" stroke="{colour}" stroke-width="2"/>"#));
        parts.extend(
            pixels.iter().map(|[x, y]| format!(r#"<circle cx="{x}" cy="{y}" r="3" fill="{colour}"/>"#)),
        );
        parts.extend(pixels.last().map(|[x, y]| text([x + 10.0, y + 4.0], "start", colour, line.name)));
    }
    parts.join("\n") + "\n</svg>\n"
}
