//! One end of an iterator: a walk that goes one way, and gives entries that own their bytes.

use latewood_tree::{Copies, SHORT_SCAN};

use super::entry::Decoder;
use super::walk::{Direction, Walk};
use super::{Entry, Handle};
use crate::types::Bounds;
use crate::{Key, Result, Value};

/// The entries copied at once grow to so many, so that a short scan copies little in vain.
const MOST_AT_ONCE: usize = 128;

/// A caller that keeps a few entries of so many buffers gets a buffer for each entry from then on.
const MOST_SPARSELY_KEPT: usize = 8;

pub(super) struct Scan<'a> {
    walk: Walk<'a>,
    direction: Direction,
    decoder: Decoder,
    copies: Copies,
    at_once: usize,
}

impl<'a> Scan<'a> {
    #[inline(always)]
    pub(super) fn new(
        handle: &'a Handle<'_>,
        bounds: Bounds,
        direction: Direction,
    ) -> Result<Self> {
        let (walk, decoder) = (Walk::new(handle, bounds)?, Decoder::new(handle.framing()));
        Ok(Self { walk, direction, decoder, copies: Copies::default(), at_once: 1 })
    }

    pub(super) fn bounds(&self) -> &Bounds {
        self.walk.bounds()
    }

    /// The key, as the tree has it, of the last entry given.
    #[inline]
    pub(super) fn last_key(&self) -> Option<&[u8]> {
        self.copies.last_key().or_else(|| self.walk.is_on_entry().then(|| self.walk.key()))
    }

    /// The part of the bounds that lies past the last entry given.
    pub(super) fn rest(&self) -> Bounds {
        self.last_key()
            .map_or_else(|| self.bounds().clone(), |key| self.direction.past(key, self.bounds()))
    }

    /// The next entry, if it has been copied already and is fit to be given. This is all that most steps
    /// of a scan do. Errors are left to [`next`](Self::next), so that the entry can stay in registers.
    #[inline(always)]
    pub(super) fn next_copied<K: Key, V: Value>(
        &mut self,
        skips_value: bool,
    ) -> Option<Entry<K, V>> {
        let entry = self.decoder.share(self.copies.bytes(), self.copies.peek()?, skips_value)?;
        self.copies.pass();
        Some(entry)
    }

    /// The next entry, if it comes before `limit`.
    pub(super) fn next<K: Key, V: Value>(
        &mut self,
        limit: Option<&[u8]>,
        skips_value: bool,
    ) -> Result<Option<Entry<K, V>>> {
        if self.copies.is_empty() && !self.step()? {
            return Ok(None);
        }
        let copied = self.copies.peek();
        if copied.is_some() {
            self.copies.pass();
        }
        if limit
            .zip(self.last_key())
            .is_some_and(|(limit, key)| !self.direction.meets_first(key, limit))
        {
            return Ok(None);
        }
        match copied {
            Some(copied) => {
                self.decoder.share_or_copy(self.copies.bytes(), copied, skips_value).map(Some)
            }
            None => {
                if !skips_value {
                    self.walk.expect_values(self.direction);
                }
                self.decoder.copy(&self.walk, skips_value).map(Some)
            }
        }
    }

    /// Moves the walk on, and copies entries from there if it can.
    fn step(&mut self) -> Result<bool> {
        self.copies.clear();
        let has_entry = self.walk.step(self.direction)?;
        if has_entry && self.at_once > 1 && self.copies.sparsely_kept() < MOST_SPARSELY_KEPT {
            self.walk.copy_entries(self.direction, self.at_once, &mut self.copies);
        }
        self.at_once = (2 * self.at_once).clamp(SHORT_SCAN, MOST_AT_ONCE);
        Ok(has_entry)
    }
}
