//! The tables of a commit that one thread has looked up. A short transaction would otherwise spend most of
//! its time in the catalog, and in spelling out the names of its types.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use latewood_pager::Mutex;

use crate::Result;
use crate::catalog::StoredTable;
use crate::definition::SchemaOf;

#[derive(Default)]
pub(super) struct FoundTables {
    by_name: Mutex<BTreeMap<String, Arc<StoredTable>>>,
    /// The first few that were opened, with the types that they were found to fit.
    opened: [OnceLock<(Arc<StoredTable>, SchemaOf)>; 8],
}

impl FoundTables {
    /// The table with this name, for which it may have to `look` in the catalog.
    pub(super) fn find(
        &self,
        name: &str,
        look: impl FnOnce() -> Result<Option<StoredTable>>,
    ) -> Result<Option<Arc<StoredTable>>> {
        if let Some(table) = self.by_name.lock().get(name) {
            return Ok(Some(Arc::clone(table)));
        }
        let table = look()?.map(Arc::new);
        self.by_name.lock().extend(table.clone().map(|table| (name.to_owned(), table)));
        Ok(table)
    }

    /// The table with this name, if it is known to open with these `types`.
    #[inline]
    pub(super) fn opened(&self, name: &str, types: SchemaOf) -> Option<Arc<StoredTable>> {
        let mut opened = self.opened.iter().map_while(OnceLock::get);
        let found =
            opened.find(|(table, fit)| std::ptr::fn_addr_eq(*fit, types) && table.name == name);
        found.map(|(table, _)| Arc::clone(table))
    }

    pub(super) fn note_opened(&self, table: &Arc<StoredTable>, types: SchemaOf) {
        if let Some(free) = self.opened.iter().find(|place| place.get().is_none()) {
            free.get_or_init(|| (Arc::clone(table), types));
        }
    }
}
