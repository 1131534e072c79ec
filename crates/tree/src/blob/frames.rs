//! A compressed value's bytes: its frames, and then where each but the last ends.
//!
//! ```text
//! | frame 0 | frame 1 | frame 2 | end of 0 | end of 1 |
//! ```
//!
//! Each frame is compressed alone, so any can be read alone. One that would not shrink is as it was.

use std::ops::Range;

use latewood_pager::{PageId, ReadPages, Source, Spare};

use super::layout::Layout;
use crate::codec::{Codec, FRAME_LEN};
use crate::error::{Error, Result, damaged};

const END_LEN: usize = size_of::<u32>();

/// Appends the `len` bytes, at most a frame, that are `stored` so.
pub(super) fn unpack(
    codec: &Codec,
    stored: &[u8],
    len: usize,
    referrer: PageId,
    spare: Option<&Spare>,
    out: &mut Vec<u8>,
) -> Result<()> {
    if stored.len() == len {
        out.extend_from_slice(stored);
        return Ok(());
    }
    let kept = spare.filter(|spare| spare.has_room()).zip(codec.costly_recipe());
    let kept = kept.map(|(spare, recipe)| (spare, Source::new(recipe, stored)));
    if kept.is_some_and(|(spare, source)| spare.find(source, len, out)) {
        return Ok(());
    }
    let start = out.len();
    out.resize(start + len, 0);
    if !codec.decompress(stored, &mut out[start..]) {
        return Err(undecodable(referrer));
    }
    kept.inspect(|&(spare, source)| spare.offer(source, &out[start..]));
    Ok(())
}

#[cold]
fn undecodable(referrer: PageId) -> Error {
    damaged(referrer, "a compressed value does not come to its stated length")
}

pub(super) struct FrameReader {
    codec: Codec,
    layout: Layout,
    len: usize,
    /// Where each frame but the last ends.
    ends: Vec<u8>,
    stored: Vec<u8>,
}

impl FrameReader {
    pub(super) fn new<P>(codec: Codec, mut layout: Layout, len: usize, pages: &P) -> Result<Self>
    where
        P: ReadPages + ?Sized,
    {
        let ends_len = len.saturating_sub(1) / FRAME_LEN * END_LEN;
        let start =
            layout.len.checked_sub(ends_len).ok_or_else(|| undecodable(layout.referrer()))?;
        let mut ends = Vec::new();
        layout.append(pages, start..layout.len, &mut ends)?;
        Ok(FrameReader { codec, layout, len, ends, stored: Vec::new() })
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    fn place_of(&self, frame: usize) -> Range<usize> {
        let end_of = |frame: usize| match self.ends.as_chunks().0.get(frame) {
            Some(&end) => u32::from_le_bytes(end) as usize,
            None => self.layout.len - self.ends.len(),
        };
        frame.checked_sub(1).map_or(0, end_of)..end_of(frame)
    }

    /// Appends the frame that starts at byte `start` of the value, and asks for so many bytes `ahead`.
    pub(super) fn append<P: ReadPages + ?Sized>(
        &mut self,
        pages: &P,
        start: usize,
        ahead: usize,
        out: &mut Vec<u8>,
    ) -> Result<()> {
        let (place, len) = (self.place_of(start / FRAME_LEN), FRAME_LEN.min(self.len - start));
        if place.is_empty() || place.len() > len || place.end > self.layout.len {
            return Err(undecodable(self.layout.referrer()));
        }
        self.layout.expect(pages, place.start, ahead.max(place.len()));
        self.stored.clear();
        self.layout.append(pages, place, &mut self.stored)?;
        unpack(&self.codec, &self.stored, len, self.layout.referrer(), pages.spare(), out)
    }
}

/// Turns a value's bytes, as they arrive, into those to store.
pub(super) struct FrameWriter {
    codec: Codec,
    /// What has come since the last whole frame.
    partial: Vec<u8>,
    packed: Vec<u8>,
    ends: Vec<u8>,
    stored_len: usize,
    has_shrunk: bool,
}

impl FrameWriter {
    pub(super) fn new(codec: Codec) -> Self {
        let (partial, packed, ends) = Default::default();
        FrameWriter { codec, partial, packed, ends, stored_len: 0, has_shrunk: false }
    }

    pub(super) fn push(
        &mut self,
        mut bytes: &[u8],
        mut store: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        while let Some(fitting) = bytes.split_off(..FRAME_LEN - self.partial.len()) {
            self.partial.extend_from_slice(fitting);
            self.end_frame(&mut store)?;
        }
        self.partial.extend_from_slice(bytes);
        Ok(())
    }

    /// Returns whether any frame shrank. If none did, what was stored is just the value.
    pub(super) fn finish(mut self, mut store: impl FnMut(&[u8]) -> Result<()>) -> Result<bool> {
        if !self.partial.is_empty() {
            self.end_frame(&mut store)?;
        }
        if self.has_shrunk {
            store(&self.ends[..self.ends.len() - END_LEN])?;
        }
        Ok(self.has_shrunk)
    }

    fn end_frame(&mut self, store: &mut impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        self.packed.clear();
        let has_shrunk = self.codec.compress(&self.partial, &mut self.packed);
        let stored = if has_shrunk { &self.packed } else { &self.partial };
        store(stored)?;
        self.has_shrunk |= has_shrunk;
        self.stored_len += stored.len();
        self.ends.extend((self.stored_len as u32).to_le_bytes());
        self.partial.clear();
        Ok(())
    }
}
