//! Values as readers get them.

use latewood_pager::{Hit, PageId, PageRef, ReadPages};

use crate::blob::{Blob, Blobs};
use crate::error::Result;
use crate::inline::Inline;
use crate::node::{Node, Parts, Payload};

/// A value that a lookup found. It holds its node, so no other thread can free its blob.
pub struct Value<'a> {
    bytes: Inline<'a>,
    /// The node's page, if `bytes` are a reference to a blob.
    blob_in: Option<PageId>,
    blobs: &'a Blobs,
}

impl<'a> Value<'a> {
    #[inline(always)]
    pub(crate) fn new(page: PageRef<'a>, id: PageId, parts: Parts, blobs: &'a Blobs) -> Self {
        Value { bytes: Inline::new(page, parts.value), blob_in: parts.is_blob.then_some(id), blobs }
    }

    #[inline(always)]
    pub(crate) fn in_leaf(leaf: Hit<'a>, id: PageId, index: usize, blobs: &'a Blobs) -> Self {
        let parts = Node::new(&leaf).parts(index);
        Self::new(leaf.into(), id, parts, blobs)
    }

    /// The bytes, or the blob that has them.
    #[inline]
    pub fn stored(&self) -> Stored<'_> {
        match self.blob_in {
            None => Stored::Inline(&self.bytes),
            Some(id) => Stored::Blob(Blob::new(&self.bytes, id, self.blobs)),
        }
    }

    /// The bytes without a copy, unless they are in a blob.
    #[inline]
    pub fn into_inline(self) -> Result<Inline<'a>, Self> {
        if self.blob_in.is_none() { Ok(self.bytes) } else { Err(self) }
    }

    /// The value's length.
    pub fn len(&self) -> usize {
        self.stored().len()
    }

    /// Whether the value has no bytes.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Copies the whole value.
    pub fn to_vec<P: ReadPages + ?Sized>(&self, pages: &P) -> Result<Vec<u8>> {
        self.stored().to_vec(pages)
    }
}

/// Where a value's bytes are.
#[derive(Clone, Copy, Debug)]
pub enum Stored<'a> {
    /// In its node.
    Inline(&'a [u8]),
    /// Elsewhere.
    Blob(Blob<'a>),
}

impl<'a> Stored<'a> {
    #[inline]
    pub(crate) fn new(payload: Payload<'a>, page: PageId, blobs: &'a Blobs) -> Self {
        if payload.is_blob {
            Stored::Blob(Blob::new(payload.bytes, page, blobs))
        } else {
            Stored::Inline(payload.bytes)
        }
    }

    /// The value's length.
    #[inline]
    pub fn len(&self) -> usize {
        match self {
            Stored::Inline(bytes) => bytes.len(),
            Stored::Blob(blob) => blob.len(),
        }
    }

    /// Whether the value has no bytes.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Appends the whole value to `out`.
    pub fn read_into<P: ReadPages + ?Sized>(&self, pages: &P, out: &mut Vec<u8>) -> Result<()> {
        match self {
            Stored::Inline(bytes) => out.extend_from_slice(bytes),
            Stored::Blob(blob) => blob.read_into(pages, out)?,
        }
        Ok(())
    }

    /// Copies the whole value.
    pub fn to_vec<P: ReadPages + ?Sized>(&self, pages: &P) -> Result<Vec<u8>> {
        let mut out = Vec::new();
        self.read_into(pages, &mut out)?;
        Ok(out)
    }
}
