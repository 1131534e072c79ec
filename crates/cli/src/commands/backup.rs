//! `backup`.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Args;

use crate::output::say;
use crate::progress;
use crate::session::Session;
use crate::text::size::Size;

/// Copy the last commit to a new file, while writers go on
#[derive(Args)]
#[command(after_help = "\
The copy is tightly packed, and appears only once it is whole and on disk.

Examples:
  latewood backup trees.lw /mnt/backups/trees-$(date +%F).lw")]
pub(crate) struct Backup {
    /// The database
    file: PathBuf,

    /// The copy, which must not exist
    to: PathBuf,
}

impl Backup {
    pub(crate) fn run(self, session: &mut Session) -> Result<()> {
        let (from, to) = (self.file.display(), self.to.display());
        let copied = session.read(&self.file)?.backup(&self.to, progress::reporter("copying"));
        copied.with_context(|| format!("cannot copy {from} to {to}"))?;
        say(format_args!("copied {from} to {to} ({})", Size(self.to.metadata()?.len())));
        Ok(())
    }
}
