//! `compact`.

use anyhow::Result;
use clap::Args;
use latewood::Policy;

use crate::args::{self, Place};
use crate::output::say;
use crate::session::Session;
use crate::text::escape::quoted;
use crate::text::size::Size;
use crate::{progress, table};

/// Pack the trees and shrink the file, or change a table's policy
#[derive(Args)]
#[command(mut_arg("table", |table| table.help("The table to rebuild [default: main]").requires("policy")))]
#[command(after_help = "\
It works in place, and stopping it loses nothing. Only --policy needs room for a second copy of its
table.

Examples:
  latewood compact trees.lw
  latewood compact trees.lw --table heights --policy lazy")]
pub(crate) struct Compact {
    #[command(flatten)]
    place: Place,

    /// First rebuild one table under this policy
    #[arg(long, value_parser = args::policy, long_help = args::policy_help("First rebuild one table under this policy"))]
    policy: Option<Policy>,
}

impl Compact {
    pub(crate) fn run(self, session: &mut Session) -> Result<()> {
        let db = session.write(&self.place.file)?;
        let size = || self.place.file.metadata().map(|about| Size(about.len()));
        let before = size()?;
        if let Some(policy) = self.policy {
            let table = table::find(&db.begin_read()?, self.place.table())?;
            progress::during("rebuilding", || {
                let txn = db.begin_write()?;
                txn.rebuild_table(&table.name, policy)?;
                txn.commit()
            })?;
            say(format_args!(
                "rebuilt table {} from {} to {policy}",
                quoted(&table.name),
                table.policy
            ));
        }
        db.compact(progress::reporter("compacting"))?;
        session.finish()?;
        say(format_args!("compacted {} from {before} to {}", self.place.file.display(), size()?));
        Ok(())
    }
}
