//! Writing the pages of large values with their commit, so that the log need not have those values too.
//!
//! The next checkpoint takes such a page where it lies, as it does a spilled one.

use std::collections::BTreeSet;

use super::Durability;
use crate::counters::Tally;
use crate::format::{Attachment, Location};
use crate::ids::Slot;
use crate::log::Loggable;
use crate::pool::Prefetch;
use crate::{Format, PageId, ReadPages, Result, Settings, Transaction};

/// Says that a page of the transaction may have some bytes of its record.
#[derive(Clone, Copy, Debug)]
pub struct Excerpt {
    /// The page.
    pub page: PageId,
    /// Where the bytes start in it. They reach to its end.
    pub in_page: usize,
    /// Where they start in the record.
    pub in_record: usize,
}

/// The bytes of pages from which attaching them is cheaper than writing them twice.
///
/// The log's blocks are allocated ahead, so its syncs have no change to the file system to wait for. One that covers
/// new pages has, and that takes as long as a fast disk needs for 200 KB. With a small log, the second write
/// follows so soon that less is worth saving.
pub(crate) fn least_to_attach(settings: &Settings, durability: Durability) -> usize {
    let least = match durability {
        Durability::Synced => 128 << 10,
        Durability::Buffered => 32 << 10,
    };
    (settings.most_log_bytes() / 32).clamp(1, least) as usize
}

/// Writes the pages of as many `excerpts` as are right and find room in strips, if they have the `least` bytes.
/// Returns what is then left to log.
pub(crate) fn attach<'a>(
    txn: &Transaction,
    record: &'a [u8],
    excerpts: &[Excerpt],
    least: usize,
) -> Result<Loggable<'a>> {
    let (cache, whole) = (txn.cache(), Loggable { bytes: record.into(), attached: Vec::new() });
    let excerpts = right_ones(txn, record, excerpts)?;
    if excerpts.is_empty() || txn.format() == Format::One {
        return Ok(whole);
    }
    let (space, count, mut slots) = (cache.space(), excerpts.len() as u64, Vec::new());
    let taken = space.room().take_spare(count, txn.page_limit(), |free_map| {
        free_map.take_for_attachments(count, cache.disk().size(), &mut slots)
    });
    let are_enough = slots.len() * cache.geometry().slot_size() >= least;
    let outcome = taken.and_then(|()| match are_enough {
        true => write(txn, &excerpts, &slots).map(|attachments| {
            let bytes = Attachment::abridge(record, &attachments, txn.page_size());
            Loggable { bytes: bytes.into(), attached: slots.clone() }
        }),
        false => Ok(whole),
    });
    // The pages that were written have holds of their own.
    let mut free_map = space.free_map();
    slots.into_iter().for_each(|slot| free_map.release(slot));
    outcome
}

/// Those whose pages the transaction has made, and have the bytes. They are in order, with no page twice.
fn right_ones(txn: &Transaction, record: &[u8], excerpts: &[Excerpt]) -> Result<Vec<Excerpt>> {
    let (cache, seq, uncharged) = (txn.cache(), txn.seq(), Tally::new());
    let (mut right, mut pages, mut reached) = (Vec::new(), BTreeSet::new(), 0);
    for &excerpt in excerpts {
        let Excerpt { page, in_page, in_record } = excerpt;
        if in_record < reached || !cache.is_written_after(page, txn.previous_seq())? {
            continue;
        }
        let contents = cache.read(page, seq, Prefetch::Nothing, &uncharged)?;
        if let Some((bytes, rest)) = contents.get(in_page..).zip(record.get(in_record..))
            && rest.starts_with(bytes)
            && pages.insert(page)
        {
            reached = in_record + bytes.len();
            right.push(excerpt);
        }
    }
    Ok(right)
}

/// Writes the page of an excerpt to each of `slots`, which becomes its home.
fn write(txn: &Transaction, excerpts: &[Excerpt], slots: &[Slot]) -> Result<Vec<Attachment>> {
    let (cache, seq, uncharged) = (txn.cache(), txn.seq(), Tally::new());
    let (disk, geometry) = (cache.disk(), cache.geometry());
    let mut bytes = Vec::with_capacity(slots.len() * geometry.slot_size());
    let mut attachments = Vec::with_capacity(slots.len());
    for (&Excerpt { page, in_page, in_record }, &slot) in excerpts.iter().zip(slots) {
        let contents = cache.read(page, seq, Prefetch::Nothing, &uncharged)?;
        let location = Location::prepare(&contents, slot, disk, geometry, &mut bytes)?;
        attachments.push(Attachment { location, in_page, in_record });
    }
    cache.space().write_slots(slots, &bytes)?;
    for (excerpt, attachment) in excerpts.iter().zip(&attachments) {
        cache.rehome(excerpt.page, attachment.location)?;
    }
    Ok(attachments)
}
