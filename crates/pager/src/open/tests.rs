//! Tests that need both an open pager and the layers below it.

use crate::cache::Contents;
use crate::{
    Creation, Error, Medium, MemoryStorage, Pager, ReadPages, Result, Settings, Transaction,
    Writers,
};

fn begin() -> Result<Transaction> {
    let (medium, settings) = (Medium::new(MemoryStorage::new()), Settings::new(|_| Ok(())));
    Pager::open(medium, Creation::IfMissing, settings, |_, _| Ok::<_, Error>(Vec::new()))?.begin()
}

#[test]
fn a_page_that_is_made_whole_takes_no_memory_for_a_latch() -> Result<()> {
    let txn = begin()?;
    let page = txn.operation(Writers::One).allocate_with(|bytes| bytes[1] = 7)?;
    assert_eq!(txn.cache().latches_for_transaction().bytes(), 0);
    assert_eq!(txn.read(page)?[..3], [0, 7, 0]);
    assert!(txn.cache().latches_for_transaction().bytes() > 0, "reading it takes a latch");
    Ok(())
}

#[test]
fn a_number_that_a_damaged_list_gives_out_twice_is_not_taken_from_its_holder() -> Result<()> {
    let txn = begin()?;
    let (slow, quick) = (txn.operation(Writers::Many), txn.operation(Writers::Many));
    let page = slow.allocate_with(|_| {})?;
    slow.free_unread(page)?;
    txn.cache().supersede(page, txn.seq(), Contents::Unused { next: Some(page) }, |_| false)?;

    let mut held = None;
    let outcome = slow.allocate_with(|_| held = quick.allocate().ok());
    assert_eq!(held.map(|held| held.id()), Some(page));
    assert!(matches!(outcome, Err(Error::Damaged { .. })), "{outcome:?}");
    Ok(())
}
