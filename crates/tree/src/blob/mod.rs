//! Values that their cells only refer to.
//!
//! A blob fills as many pages of its own as it can. What is left, its *end*, stays in the cell if it is
//! short, and else goes in *pieces* to pages that it shares with the ends of other values:
//!
//! ```text
//! cell: | 9,000 bytes | pages 17 to 18 | piece 2 of page 9 | piece 0 of page 19 |
//!                             │                 │                   │
//!                       [████][████]       [▒▒ ▒▒▒ █]          [██      ]
//! ```
//!
//! The reference lists every page, so a value can be read ahead, read from the middle and freed unread.
//!
//! | module | job |
//! |---|---|
//! | `store` | what a tree knows of its blobs |
//! | `read`, `write` | a value's bytes, from and to pages |
//! | `frames`, `dictionaries` | compressed values, which are blobs even where their cells have room for them |
//! | `layout`, `reference` | where those bytes are, and how a cell says so |
//! | `shared` | shared pages, and the ring of those with room |
//! | `chain` | the linked lists that format 1 has instead of all that |
//! | `check` | the checker's part |

mod chain;
mod check;
mod dictionaries;
mod frames;
mod layout;
mod read;
mod reference;
mod shared;
mod store;
mod write;

use latewood_pager::{Excerpt, Operation, PageId, ReadPages};

pub(crate) use self::check::BlobChecker;
pub(crate) use self::dictionaries::bytes_before_training;
use self::layout::{DATA_AT, Layout};
pub use self::read::{BlobReader, Chunk};
use self::reference::{Packing, Place, Reference};
pub use self::shared::SparsePages;
pub(crate) use self::store::Blobs;
pub(crate) use self::write::BlobWriter;
use crate::error::Result;

/// A value that is not in its cell as it is.
#[derive(Clone, Copy)]
pub struct Blob<'a> {
    reference: &'a [u8],
    /// The node that has the reference, to blame if it makes no sense.
    referrer: PageId,
    store: &'a Blobs,
}

impl<'a> Blob<'a> {
    #[inline]
    pub(crate) fn new(reference: &'a [u8], referrer: PageId, store: &'a Blobs) -> Self {
        Blob { reference, referrer, store }
    }

    /// The value's length, as its reference gives it. That of a malformed one is 0, and reading it fails.
    pub fn len(&self) -> usize {
        match self.store.are_chains() {
            true => chain::Chain::of(*self).map_or(0, |chain| chain.len()),
            false => self.parse().map_or(0, |reference| reference.len),
        }
    }

    /// Whether the value has no bytes.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Opens the value, to read any part of it.
    pub fn reader<P: ReadPages + ?Sized>(self, pages: &P) -> Result<BlobReader> {
        BlobReader::new(self, pages)
    }

    pub(crate) fn read_into<P: ReadPages + ?Sized>(
        self,
        pages: &P,
        out: &mut Vec<u8>,
    ) -> Result<()> {
        if !self.store.are_chains()
            && let Reference { len, packing, place: Place::Here(frame) } = self.parse()?
        {
            let codec = self.store.codec(packing, self.referrer, pages)?;
            return frames::unpack(&codec, frame, len, self.referrer, pages.spare(), out);
        }
        self.reader(pages)?.read_into(pages, out)
    }

    /// Adds the pages that the value fills, unless it is compressed. It is at `in_record` in a record.
    pub fn list_excerpts<P>(self, pages: &P, in_record: usize, out: &mut Vec<Excerpt>) -> Result<()>
    where
        P: ReadPages + ?Sized,
    {
        if self.store.are_chains() || self.parse()?.packing != Packing::Plain {
            return Ok(());
        }
        let (layouts, data) = (self.layouts(pages)?, pages.page_size() - DATA_AT);
        let own = layouts.last().expect("a value has a layout");
        let filled = own.pages().take(self.len() / data).zip((in_record..).step_by(data));
        out.extend(filled.map(|(page, in_record)| Excerpt { page, in_page: DATA_AT, in_record }));
        Ok(())
    }

    /// A copy of the reference, for when its node is let go.
    pub(crate) fn detach(self) -> DetachedBlob {
        DetachedBlob { reference: self.reference.into(), referrer: self.referrer }
    }

    /// The pages that it shares with no other value, and the bytes that it takes in any.
    pub(crate) fn footprint<P: ReadPages + ?Sized>(self, pages: &P) -> Result<(usize, usize)> {
        if self.store.are_chains() {
            return Ok((chain::Chain::of(self)?.page_count(pages.page_size()), self.len()));
        }
        let layouts = self.layouts(pages)?;
        Ok((layouts.iter().map(Layout::page_count).sum(), layouts.last().map_or(0, |own| own.len)))
    }

    pub(crate) fn free(self, op: &Operation) -> Result<()> {
        if self.store.are_chains() {
            return chain::Chain::of(self)?.free(op);
        }
        if let Some(shelf) = self.parse()?.packing.shelf() {
            self.store.dictionaries.lock().note_freed(shelf);
        }
        self.layouts(op)?.iter().try_for_each(|layout| layout.free(op, &self.store.shared))
    }

    /// Whether it is compressed, and if so whether with another dictionary than a new value would be.
    pub(crate) fn is_outdated(self) -> Result<Option<bool>> {
        let (packing, current) = (self.parse()?.packing, self.store.dictionaries.lock().packing());
        Ok((packing != Packing::Plain).then_some(packing != current))
    }

    /// Whether any of it is in one of these pages.
    pub(crate) fn touches<P: ReadPages + ?Sized>(
        self,
        pages: &P,
        sparse: &SparsePages,
    ) -> Result<bool> {
        let layouts = self.layouts(pages)?;
        Ok(layouts.iter().flat_map(|layout| &layout.pieces).any(|piece| sparse.has(piece.page)))
    }

    /// Adds the pages that can be known without reading any, `most` of them at the most. Errors are left to
    /// whoever reads the value.
    pub(crate) fn list_pages<P>(self, pages: &P, most: usize, out: &mut Vec<PageId>)
    where
        P: ReadPages + ?Sized,
    {
        match self.parse().ok().filter(|_| !self.store.are_chains()).map(|it| it.place) {
            Some(Place::Piece(piece)) => out.push(piece.page),
            Some(Place::Layout(bytes)) => {
                if let Ok(layout) = Layout::decode(bytes, self.referrer, pages) {
                    let shared = layout.pieces.iter().map(|piece| piece.page);
                    out.extend(layout.pages().chain(shared).take(most));
                }
            }
            Some(Place::Here(_)) | None => {}
        }
    }

    fn parse(self) -> Result<Reference<'a>> {
        Reference::decode(self.reference, self.referrer)
    }

    /// The layouts of the lists that lead to the value, if it needs any, and last its own.
    fn layouts<P: ReadPages + ?Sized>(self, pages: &P) -> Result<layout::Layouts> {
        layout::resolve(self.parse()?.place, self.referrer, pages)
    }
}

impl std::fmt::Debug for Blob<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "Blob({} bytes)", self.len())
    }
}

/// A blob whose cell is gone, or about to go.
pub(crate) struct DetachedBlob {
    reference: Box<[u8]>,
    referrer: PageId,
}

impl DetachedBlob {
    pub(crate) fn of<'a>(&'a self, store: &'a Blobs) -> Blob<'a> {
        Blob::new(&self.reference, self.referrer, store)
    }
}
