//! The tables of a commit that one thread has looked up. A short transaction would otherwise spend most of
//! its time in the catalog, and in spelling out the names of its types.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use latewood_pager::{Mutex, Padded};

use crate::Result;
use crate::catalog::StoredTable;
use crate::definition::SchemaOf;
use crate::types::Scratch;

pub(crate) type FoundTable = Arc<Padded<StoredTable>>;

/// All that a short transaction touches here has cache lines of its own, like the snapshot's lease.
#[derive(Default)]
#[repr(align(128))]
pub(super) struct FoundTables {
    by_name: Mutex<BTreeMap<String, FoundTable>>,
    /// The first few that were opened.
    opened: [OnceLock<Opened>; 8],
}

struct Opened {
    /// The table's own copy is somewhere in the heap.
    name: Scratch,
    /// Those that it was found to fit.
    types: SchemaOf,
    table: FoundTable,
}

impl FoundTables {
    /// The table with this name, for which it may have to `look` in the catalog.
    pub(super) fn find(
        &self,
        name: &str,
        look: impl FnOnce() -> Result<Option<StoredTable>>,
    ) -> Result<Option<FoundTable>> {
        if let Some(table) = self.by_name.lock().get(name) {
            return Ok(Some(Arc::clone(table)));
        }
        let table = look()?.map(Padded).map(Arc::new);
        self.by_name.lock().extend(table.clone().map(|table| (name.to_owned(), table)));
        Ok(table)
    }

    /// The table with this name, if it is known to open with these `types`.
    #[inline]
    pub(super) fn opened(&self, name: &str, types: SchemaOf) -> Option<FoundTable> {
        let mut all = self.opened.iter().map_while(OnceLock::get);
        all.find(|opened| {
            std::ptr::fn_addr_eq(opened.types, types) && *opened.name == *name.as_bytes()
        })
        .map(|opened| Arc::clone(&opened.table))
    }

    pub(super) fn note_opened(&self, table: &FoundTable, types: SchemaOf) {
        if let Some(free) = self.opened.iter().find(|place| place.get().is_none()) {
            free.get_or_init(|| Opened {
                name: table.name.as_bytes().into(),
                types,
                table: Arc::clone(table),
            });
        }
    }
}
