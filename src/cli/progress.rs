//! Progress bars. They show only where standard error is a terminal, and vanish when dropped.

use std::sync::LazyLock;
use std::time::Duration;

use indicatif::{MultiProgress, ProgressBar, ProgressFinish, ProgressStyle};

pub static BARS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);
const STEPS: u64 = 1000;

/// For work whose share done is known.
pub fn bar(label: &str) -> ProgressBar {
    line(label, "{prefix:>14} [{bar:30}] {percent:>3}% {wide_msg}")
}

/// For work of unknown length.
pub fn spinner(label: &str) -> ProgressBar {
    let spinner = line(label, "{prefix:>14} {spinner} {elapsed:>3} {wide_msg}");
    if !spinner.is_hidden() {
        spinner.enable_steady_tick(Duration::from_millis(120));
    }
    spinner
}

fn line(label: &str, template: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(template).expect("a valid template").progress_chars("=> ");
    let bar = BARS.add(ProgressBar::new(STEPS)).with_style(style).with_prefix(label.to_owned());
    bar.with_finish(ProgressFinish::AndClear)
}

/// Sets the share that is done, from 0 to 1.
pub fn set(bar: &ProgressBar, share: f64) {
    bar.set_position((share * STEPS as f64) as u64);
}
