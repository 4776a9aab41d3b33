//! Progress bars. They show only where standard error is a terminal, and vanish when dropped.

use std::sync::LazyLock;
use std::time::Duration;

use indicatif::{MultiProgress, ProgressBar, ProgressFinish, ProgressStyle};

static BARS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);
const STEPS: u64 = 1000;

/// One line of progress, which its clones share.
#[derive(Clone)]
pub struct Progress(ProgressBar);

impl Progress {
    /// For work whose share done is known.
    pub fn bar(label: &str) -> Self {
        Self::new(label, "{prefix:>14} [{bar:30}] {percent:>3}% {wide_msg}")
    }

    /// For work of unknown length.
    pub fn spinner(label: &str) -> Self {
        let progress = Self::new(label, "{prefix:>14} {spinner} {elapsed:>3} {wide_msg}");
        if !progress.0.is_hidden() {
            progress.0.enable_steady_tick(Duration::from_millis(120));
        }
        progress
    }

    fn new(label: &str, template: &str) -> Self {
        let style = ProgressStyle::with_template(template).expect("a valid template").progress_chars("=> ");
        let bar = BARS.add(ProgressBar::new(STEPS)).with_style(style).with_prefix(label.to_owned());
        Self(bar.with_finish(ProgressFinish::AndClear))
    }

    /// Sets the share that is done, from 0 to 1.
    pub fn set(&self, share: f64) {
        self.0.set_position((share * STEPS as f64) as u64);
    }

    /// Counts one of `total` equal steps as done.
    pub fn step_of(&self, total: usize) {
        self.0.set_length(total as u64);
        self.0.inc(1);
    }

    /// Says what is going on.
    pub fn message(&self, text: impl Into<String>) {
        self.0.set_message(text.into());
    }
}

/// Hides the bars while `write` prints.
pub fn suspend<T>(write: impl FnOnce() -> T) -> T {
    BARS.suspend(write)
}
