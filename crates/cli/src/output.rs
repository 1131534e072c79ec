//! Standard output for results and standard error for messages, both safe on a terminal.

use std::fmt::Display;
use std::io::{self, BufWriter, IsTerminal, StdoutLock, Write};

use indicatif::{ProgressBar, ProgressDrawTarget};
use unicode_width::UnicodeWidthStr;

use crate::text::escape;

/// Whoever was reading standard output has gone, as `head` does.
#[derive(Debug, thiserror::Error)]
#[error("standard output was closed")]
struct Closed;

/// Whether `error` only says that the reader of standard output has gone.
pub(crate) fn is_closed(error: &anyhow::Error) -> bool {
    let inner = error.downcast_ref::<io::Error>().and_then(io::Error::get_ref);
    inner.is_some_and(|inner| inner.is::<Closed>())
}

/// `outcome`, with a closed standard output forgiven.
pub(crate) fn unless_closed(outcome: anyhow::Result<()>) -> anyhow::Result<()> {
    outcome.or_else(|error| if is_closed(&error) { Ok(()) } else { Err(error) })
}

/// Buffered standard output, whose errors say that they are its own and not the database's.
pub(crate) struct Output {
    out: BufWriter<StdoutLock<'static>>,
    is_terminal: bool,
}

impl Output {
    pub(crate) fn new() -> Self {
        let out = io::stdout().lock();
        Self { is_terminal: out.is_terminal(), out: BufWriter::with_capacity(64 << 10, out) }
    }

    pub(crate) fn is_terminal(&self) -> bool {
        self.is_terminal
    }

    /// Hides `progress` if results would be drawn over it.
    pub(crate) fn shares_screen_with(&self, progress: &ProgressBar) {
        if self.is_terminal {
            progress.set_draw_target(ProgressDrawTarget::hidden());
        }
    }

    /// Writes stored bytes: exactly to a file or pipe, and to a terminal with all controls but
    /// those in `kept` escaped.
    pub(crate) fn stored(&mut self, bytes: &[u8], kept: &[char]) -> io::Result<()> {
        if self.is_terminal {
            return self.write_all(escape::visible_except(bytes, kept).as_bytes());
        }
        self.write_all(bytes)
    }

    /// Writes a report.
    pub(crate) fn json(&mut self, report: &serde_json::Value) -> io::Result<()> {
        writeln!(self, "{}", escape::json(format!("{report:#}")))
    }

    /// Writes `rows` in columns: the first `text_columns` to the left, and figures to the right.
    pub(crate) fn columns(&mut self, rows: &[Vec<String>], text_columns: usize) -> io::Result<()> {
        let width = |at: usize| rows.iter().map(|row| row[at].width()).max().unwrap_or(0);
        let widths: Vec<_> = (0..rows.first().map_or(0, Vec::len)).map(width).collect();
        for row in rows {
            let cells = row.iter().zip(&widths).enumerate().map(|(at, (cell, &width))| {
                let padding = " ".repeat(width - cell.width());
                if at < text_columns { format!("{cell}{padding}") } else { padding + cell }
            });
            writeln!(self, "{}", cells.collect::<Vec<_>>().join("  ").trim_end())?;
        }
        Ok(())
    }
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.out.write(bytes).map_err(labelled)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush().map_err(labelled)
    }
}

fn labelled(error: io::Error) -> io::Error {
    match error.kind() {
        io::ErrorKind::BrokenPipe => io::Error::other(Closed),
        kind => io::Error::new(kind, format!("cannot write to standard output: {error}")),
    }
}

/// Tells the user something. A message that cannot be delivered must not fail the work.
pub(crate) fn say(message: impl Display) {
    let _ = writeln!(io::stderr(), "{}", escape::visible(message.to_string().as_bytes()));
}

/// A share from 0 to 1 as `87.5%`.
pub(crate) fn percent(share: f64) -> String {
    format!("{:.1}%", share * 100.0)
}
