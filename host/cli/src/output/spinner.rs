//! A spinner on the terminal, which appears only if the work is slow.

use std::path::Path;
use std::sync::LazyLock;
use std::time::Duration;

use indicatif::{MultiProgress, ProgressBar, ProgressFinish, ProgressStyle};
use tokio::task::JoinHandle;
use tokio::time::{Instant, interval_at};

use super::Line;

const DELAY: Duration = Duration::from_millis(400);
const FRAME_INTERVAL: Duration = Duration::from_millis(100);
const LONG_COMPILE: Duration = Duration::from_secs(3);

/// This draws on stderr, and only if stderr is a terminal.
static SCREEN: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);

/// A spinner runs until it is dropped, and then erases itself.
pub struct Spinner {
    bar: ProgressBar,
    ticker: JoinHandle<()>,
}

impl Spinner {
    pub fn new(message: impl Into<Line>) -> Self {
        let style = ProgressStyle::with_template("{spinner:.cyan} {elapsed:.dim} {wide_msg}");
        let bar = ProgressBar::hidden()
            .with_style(
                style
                    .expect("the template is valid")
                    .tick_chars("⠋⠙⠹⠸⠼⠴⠦⠧⠇⠏ "),
            )
            .with_message(message.into().render(false))
            .with_finish(ProgressFinish::AndClear);
        let bar = SCREEN.add(bar);
        let ticking = bar.clone();
        let ticker = tokio::spawn(async move {
            let mut frames = interval_at(Instant::now() + DELAY, FRAME_INTERVAL);
            while !ticking.is_hidden() {
                frames.tick().await;
                ticking.tick();
            }
        });
        Self { bar, ticker }
    }

    /// Shows that a file is being compiled. Without a terminal, it prints one line if that takes
    /// long.
    pub fn compiling(file: &Path) -> Self {
        let message = format!(
            "compiling {} to machine code, once for each build",
            file.display()
        );
        let mut spinner = Self::new(&message);
        if spinner.bar.is_hidden() {
            spinner.ticker = tokio::spawn(async move {
                tokio::time::sleep(LONG_COMPILE).await;
                super::progress(message.into());
            });
        }
        spinner
    }
}

impl Drop for Spinner {
    fn drop(&mut self) {
        self.ticker.abort();
        self.bar.finish_and_clear();
        SCREEN.remove(&self.bar);
    }
}

/// Hides the spinners while `write` prints something else.
pub(super) fn suspend<T>(write: impl FnOnce() -> T) -> T {
    SCREEN.suspend(write)
}
