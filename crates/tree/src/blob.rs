//! Values too large for a cell, kept in a chain of pages.
//!
//! Each page says how many bytes are left from it on. That number must fall along the chain, so a
//! damaged chain can neither loop nor pass for a value of another length.

use latewood_pager::{Operation, PageId, ReadPages};

use crate::error::{Result, damaged};
use crate::node::{self, Kind, read_u32, write_id};
use crate::value::Inline;

const NEXT_AT: usize = 4;
const REMAINING_AT: usize = 8;
const DATA_AT: usize = 12;
/// A cell refers to a blob by its length and its first page.
pub(crate) const REFERENCE_LEN: usize = 8;

/// The unread part of a value that lives in blob pages.
#[derive(Clone, Copy, Debug)]
pub struct Blob {
    /// The page that pointed to `next`, to blame if it points nowhere.
    referrer: PageId,
    next: Option<PageId>,
    remaining: u32,
}

impl Blob {
    pub(crate) fn from_reference(reference: &[u8], referrer: PageId) -> Blob {
        let next = PageId::new(read_u32(reference, 4));
        Blob { referrer, next, remaining: read_u32(reference, 0) }
    }

    /// The bytes not yet read.
    pub fn len(&self) -> usize {
        self.remaining as usize
    }

    /// Whether every byte has been read.
    pub fn is_empty(&self) -> bool {
        self.remaining == 0
    }

    /// Reads the next page of the value.
    pub fn next_chunk<'a, P>(&mut self, pages: &'a P) -> Result<Option<Inline<'a>>>
    where
        P: ReadPages + ?Sized,
    {
        let Some(id) = self.next_page()? else { return Ok(None) };
        let page = pages.read(id)?;
        let len = self.step_over(id, &page)?;
        Ok(Some(Inline::new(page, DATA_AT..DATA_AT + len)))
    }

    /// The page that [`Blob::next_chunk`] would read.
    pub(crate) fn next_page(&self) -> Result<Option<PageId>> {
        if self.next.is_some() == self.is_empty() {
            return Err(damaged(self.referrer, "a blob's pages do not match its length"));
        }
        Ok(self.next)
    }

    fn step_over(&mut self, id: PageId, page: &[u8]) -> Result<usize> {
        node::expect(page, id, Kind::Blob, None)?;
        if read_u32(page, REMAINING_AT) != self.remaining {
            return Err(damaged(id, "it is not at this place in this blob"));
        }
        let len = self.len().min(page.len() - DATA_AT);
        let next = PageId::new(read_u32(page, NEXT_AT));
        *self = Blob { referrer: id, next, remaining: self.remaining - len as u32 };
        Ok(len)
    }

    /// The pages that the unread part takes.
    pub(crate) fn page_count(&self, page_size: usize) -> usize {
        self.len().div_ceil(page_size - DATA_AT)
    }

    pub(crate) fn read_into<P>(mut self, pages: &P, out: &mut Vec<u8>) -> Result<()>
    where
        P: ReadPages + ?Sized,
    {
        if self.page_count(pages.page_size()) > pages.page_limit() as usize {
            return Err(damaged(self.referrer, "a blob is longer than the file"));
        }
        out.reserve(self.len());
        while let Some(chunk) = self.next_chunk(pages)? {
            out.extend_from_slice(&chunk);
        }
        Ok(())
    }

    pub(crate) fn free(mut self, op: &Operation) -> Result<()> {
        while let Some(id) = self.next_page()? {
            let page = op.exclusive(id)?;
            self.step_over(id, &page)?;
            page.free()?;
        }
        Ok(())
    }
}

/// Stores a value that is within the limit, and returns the reference for its cell.
pub(crate) fn write(op: &Operation, value: &[u8]) -> Result<[u8; REFERENCE_LEN]> {
    let mut page = op.allocate()?;
    let mut reference = [0; REFERENCE_LEN];
    reference[..4].copy_from_slice(&(value.len() as u32).to_le_bytes());
    write_id(&mut reference, 4, Some(page.id()));

    let mut rest = value;
    loop {
        let bytes = page.bytes_mut()?;
        bytes[0] = Kind::Blob as u8;
        bytes[REMAINING_AT..DATA_AT].copy_from_slice(&(rest.len() as u32).to_le_bytes());
        let chunk;
        (chunk, rest) = rest.split_at(rest.len().min(bytes.len() - DATA_AT));
        bytes[DATA_AT..][..chunk.len()].copy_from_slice(chunk);
        if rest.is_empty() {
            return Ok(reference);
        }
        let next = op.allocate()?;
        write_id(bytes, NEXT_AT, Some(next.id()));
        page = next;
    }
}
