//! Writing a blob of format 2, in one go or as its bytes arrive.

use latewood_pager::{Operation, PageId, ReadPages};

use super::frames::FrameWriter;
use super::layout::{DATA_AT, Layout};
use super::reference::{Packing, Place, Reference};
use super::shared::{self, SharedPages, SparsePages};
use super::{Blob, Blobs};
use crate::codec::{Codec, Compression};
use crate::error::Result;
use crate::node::Kind;
use crate::rules::room_beside;

/// A reference takes at most this part of a page, so that the leaves of a table of blobs stay few.
const LONGEST_REFERENCE: usize = 8;

/// An end that leaves less than this part of a shared page gets a page to itself.
const NEARLY_A_PAGE: usize = 32;

pub(super) fn room_for_reference(key_len: usize, page_size: usize) -> usize {
    room_beside(key_len, page_size).min(page_size / LONGEST_REFERENCE)
}

/// Stores a value of any length, in frames if its tree is compressed.
///
/// Until it is finished or abandoned, its pages belong to no tree.
pub(crate) struct BlobWriter<'a> {
    pages: PageWriter<'a>,
    frames: Option<FrameWriter>,
    len: usize,
}

impl<'a> BlobWriter<'a> {
    pub(crate) fn new(store: &'a Blobs, root: PageId) -> Self {
        let codec = Codec { compression: store.compression, dictionary: None };
        let frames = (store.compression != Compression::None).then(|| FrameWriter::new(codec));
        BlobWriter { pages: PageWriter::new(&store.shared, root), frames, len: 0 }
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    pub(crate) fn push(&mut self, op: &Operation, bytes: &[u8]) -> Result<()> {
        self.len += bytes.len();
        match &mut self.frames {
            Some(frames) => frames.push(bytes, |stored| self.pages.push(op, stored)),
            None => self.pages.push(op, bytes),
        }
    }

    /// Stores the `last` bytes, and appends the reference for the cell of a key so long.
    pub(crate) fn finish(
        mut self,
        op: &Operation,
        last: &[u8],
        key_len: usize,
        reference: &mut Vec<u8>,
    ) -> Result<()> {
        self.push(op, last)?;
        let finished =
            self.frames.map(|frames| frames.finish(|stored| self.pages.push(op, stored)));
        let has_shrunk = finished.unwrap_or(Ok(false))?;
        let packing = if has_shrunk { Packing::Compressed(None) } else { Packing::Plain };
        let room = room_for_reference(key_len, op.page_size());
        self.pages.finish(op, &[], packing, self.len, room, reference)
    }

    /// Frees what has been written.
    pub(crate) fn abandon(self, op: &Operation) -> Result<()> {
        self.pages.layout.free(op, self.pages.shared)
    }
}

/// Puts bytes in pages as they are.
pub(super) struct PageWriter<'a> {
    shared: &'a SharedPages,
    layout: Layout,
    /// What has come since the last whole page.
    partial: Vec<u8>,
    avoided: Option<&'a mut SparsePages>,
}

impl<'a> PageWriter<'a> {
    pub(super) fn new(shared: &'a SharedPages, root: PageId) -> Self {
        PageWriter { shared, layout: Layout::empty(0, root), partial: Vec::new(), avoided: None }
    }

    fn push(&mut self, op: &Operation, bytes: &[u8]) -> Result<()> {
        let rest = self.fill_pages(op, bytes)?;
        self.partial.extend_from_slice(rest);
        Ok(())
    }

    /// Stores the `last` bytes of a value of `len` bytes, and appends a reference of at most `room`.
    pub(super) fn finish(
        mut self,
        op: &Operation,
        last: &[u8],
        packing: Packing,
        len: usize,
        room: usize,
        reference: &mut Vec<u8>,
    ) -> Result<()> {
        let (page_size, room) = (op.page_size(), room - Reference::MOST_HEADER);
        let mut layout = self.close(op, last, room)?;
        while layout.len() > shared::capacity(page_size) / 2 {
            self.layout = Layout::empty(self.layout.depth + 1, self.layout.referrer());
            layout = self.close(op, &layout, room)?;
        }
        let place = match layout.len() <= room {
            true => Place::Layout(&layout),
            false => Place::Piece(self.add_piece(op, &layout, layout.len())?.0),
        };
        Reference { len, packing, place }.encode(reference);
        Ok(())
    }

    /// Writes every page that `bytes` complete, and returns those of them that are left.
    fn fill_pages<'b>(&mut self, op: &Operation, mut bytes: &'b [u8]) -> Result<&'b [u8]> {
        self.layout.len += bytes.len();
        while let Some(fitting) = bytes.split_off(..op.page_size() - DATA_AT - self.partial.len()) {
            self.add_page(op, fitting)?;
        }
        Ok(bytes)
    }

    /// Writes a page of what is pending, and then `more`.
    fn add_page(&mut self, op: &Operation, more: &[u8]) -> Result<()> {
        self.layout.add_page(op.allocate_with(|page| {
            page[0] = Kind::Blob as u8;
            let (front, rest) = page[1..].split_at_mut(self.partial.len());
            front.copy_from_slice(&self.partial);
            rest[..more.len()].copy_from_slice(more);
        })?);
        self.partial.clear();
        Ok(())
    }

    fn add_piece(
        &mut self,
        op: &Operation,
        bytes: &[u8],
        least: usize,
    ) -> Result<(shared::Piece, usize)> {
        if let Some(sparse) = &mut self.avoided {
            self.shared.turn_past(op, sparse)?;
        }
        self.shared.add(op, bytes, least)
    }

    /// Stores the `last` bytes, and returns the layout. The end goes in that if both fit in `room`.
    fn close(&mut self, op: &Operation, last: &[u8], room: usize) -> Result<Vec<u8>> {
        let mut end = self.fill_pages(op, last)?;
        let mut joined = std::mem::take(&mut self.partial);
        if !joined.is_empty() {
            joined.extend_from_slice(end);
            end = &joined;
        }
        if end.len() + op.page_size() / NEARLY_A_PAGE > shared::capacity(op.page_size()) {
            self.add_page(op, end)?;
        } else if self.layout.most_encoded_len() + end.len() <= room {
            self.layout.end = end.to_vec();
        } else {
            while !end.is_empty() {
                let (piece, len) = self.add_piece(op, end, 1)?;
                self.layout.pieces.push(piece);
                end = &end[len..];
            }
        }
        Ok(self.layout.encode())
    }
}

impl Blob<'_> {
    /// Stores the end again, outside the `sparse` pages, and appends the reference that replaces this one.
    pub(crate) fn move_end(
        self,
        op: &Operation,
        sparse: &mut SparsePages,
        key_len: usize,
        reference: &mut Vec<u8>,
    ) -> Result<()> {
        let (shared, mut lists) = (&self.store.shared, self.layouts(op)?);
        let (mut layout, mut end) = (lists.pop().expect("a value has a layout"), Vec::new());
        let end_start = layout.end_start(op.page_size());
        layout.append(op, end_start..layout.len, &mut end)?;
        lists.iter().try_for_each(|list| list.free(op, shared))?;
        layout.pieces.drain(..).try_for_each(|piece| shared.remove(op, piece))?;
        (layout.len, layout.end) = (end_start, Vec::new());
        let Reference { len, packing, .. } = self.parse()?;
        let writer = PageWriter { shared, layout, partial: Vec::new(), avoided: Some(sparse) };
        writer.finish(
            op,
            &end,
            packing,
            len,
            room_for_reference(key_len, op.page_size()),
            reference,
        )
    }
}
