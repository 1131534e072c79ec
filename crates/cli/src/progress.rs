//! Progress bars. They are drawn only on a terminal, and vanish when dropped.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

/// A bar over `total` bytes, or a running count if the total is not known.
pub(crate) fn bytes(doing: &str, total: Option<u64>) -> ProgressBar {
    match total {
        Some(total) => bar(doing, total, "{wide_bar} {bytes} of {total_bytes}, {eta} left"),
        None => bar(doing, 0, "{bytes} at {bytes_per_sec}"),
    }
}

/// A bar over `total` steps of any kind.
pub(crate) fn steps(doing: &str, total: u64) -> ProgressBar {
    bar(doing, total, "{wide_bar} {percent}%, {eta} left")
}

/// A bar as a callback for the library's long jobs.
pub(crate) fn reporter(doing: &str) -> impl FnMut(latewood::Progress) + use<> {
    let bar = steps(doing, 0);
    move |progress| {
        bar.set_length(progress.total);
        bar.set_position(progress.done);
    }
}

/// Shows a sign of life during `work` that cannot be measured.
pub(crate) fn during<T>(doing: &str, work: impl FnOnce() -> T) -> T {
    let spinner = bar(doing, 0, "{spinner} {elapsed}");
    if !spinner.is_hidden() {
        spinner.enable_steady_tick(std::time::Duration::from_millis(120));
    }
    work()
}

fn bar(doing: &str, total: u64, template: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(&format!("{{msg}} {template}"));
    ProgressBar::new(total)
        .with_style(style.expect("the templates above are valid"))
        .with_message(doing.to_owned())
        .with_finish(ProgressFinish::AndClear)
}
