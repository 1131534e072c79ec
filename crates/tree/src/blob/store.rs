//! What a tree knows of its blobs, beyond their references.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use latewood_pager::{Format, Mutex, Operation, PageId, ReadPages};

use super::chain;
use super::dictionaries::Dictionaries;
use super::reference::{Fields, Packing, Place, Reference};
use super::shared::{SharedPages, SparsePages};
use super::write::{BlobWriter, PageWriter, room_for_reference};
use crate::Encoded;
use crate::codec::{Codec, Compression, FRAME_LEN};
use crate::error::{Error, Result, damaged};
use crate::rules::Rules;

/// A shorter value cannot shrink by what its reference adds.
const SHORTEST_COMPRESSED: usize = 16;

/// Set in the descriptor's byte for the compression while no cell has had a blob.
const HAS_NONE: u8 = 0x80;

pub(crate) struct Blobs {
    format: Format,
    /// Whether a cell has had a blob since the tree was made, or emptied as a whole. Format 1 does not
    /// record that.
    has_had_any: AtomicBool,
    pub(super) compression: Compression,
    pub(super) shared: SharedPages,
    pub(super) dictionaries: Mutex<Dictionaries>,
}

impl Blobs {
    pub(crate) fn new(format: Format, compression: Compression) -> Blobs {
        let (shared, dictionaries) = Default::default();
        Blobs { format, has_had_any: AtomicBool::new(false), compression, shared, dictionaries }
    }

    /// Whether any cell may refer to a blob. If not, a leaf can be freed without being read.
    pub(crate) fn may_exist(&self) -> bool {
        self.are_chains() || self.has_had_any.load(Relaxed)
    }

    pub(crate) fn set_may_exist(&self, may_exist: bool) {
        // Threads that share the tree should not keep writing to this line.
        if self.has_had_any.load(Relaxed) != may_exist {
            self.has_had_any.store(may_exist, Relaxed);
        }
    }

    #[inline]
    pub(crate) fn compression(&self) -> Compression {
        self.compression
    }

    /// Whether a value so long is offered for compression.
    #[inline]
    pub(crate) fn compresses(&self, len: usize) -> bool {
        self.compression != Compression::None && len >= SHORTEST_COMPRESSED
    }

    /// Whether a value so long is compressed with the dictionary, if there is one. Longer ones gain nothing by it.
    pub(crate) fn suits_dictionary(&self, len: usize) -> bool {
        self.compresses(len) && len <= FRAME_LEN
    }

    pub(crate) fn format(&self) -> Format {
        self.format
    }

    #[inline]
    pub(crate) fn are_chains(&self) -> bool {
        self.format == Format::One
    }

    /// Appends to a descriptor, which in format 1 ends without it.
    pub(crate) fn encode(&self, out: &mut Encoded) {
        if !self.are_chains() {
            out.extend(self.shared.first().map_or(0, PageId::get).to_le_bytes());
            out.extend(self.shared.count().to_le_bytes());
            out.push(self.compression as u8 | if self.may_exist() { 0 } else { HAS_NONE });
        }
        if self.compression == Compression::Zstd {
            self.dictionaries.lock().encode(out);
        }
    }

    pub(crate) fn decode(bytes: &[u8]) -> Result<Blobs> {
        if bytes.is_empty() {
            return Ok(Blobs::new(Format::One, Compression::None));
        }
        Self::read(Fields(bytes))
            .ok_or(Error::BadDescriptor("what it says of its values is malformed"))
    }

    fn read(mut fields: Fields) -> Option<Blobs> {
        let [first, count] = [*fields.array()?, *fields.array()?].map(u32::from_le_bytes);
        let byte = fields.byte()?;
        let mut blobs = Blobs::new(Format::Two, Compression::from_number(byte & !HAS_NONE)?);
        blobs.set_may_exist(byte & HAS_NONE == 0);
        blobs.shared.set(PageId::new(first), count);
        if blobs.compression == Compression::Zstd {
            *blobs.dictionaries.get_mut() = Dictionaries::read(&mut fields)?;
        }
        fields.0.is_empty().then_some(blobs)
    }

    pub(crate) fn shared_pages(&self) -> u32 {
        self.shared.count()
    }

    pub(crate) fn sparse_pages<P: ReadPages + ?Sized>(&self, pages: &P) -> Result<SparsePages> {
        self.shared.sparse(pages)
    }

    /// Takes over the shared pages of a tree whose blobs are moving to this one, which has none.
    pub(crate) fn inherit(&self, from: &Blobs) {
        self.shared.set(from.shared.first(), from.shared.count());
    }

    /// For a value that is compressed so. `referrer` is the node that has it.
    pub(super) fn codec<P>(&self, packing: Packing, referrer: PageId, pages: &P) -> Result<Codec>
    where
        P: ReadPages + ?Sized,
    {
        match self.compression {
            Compression::None => {
                Err(damaged(referrer, "a value is compressed, and its table is not"))
            }
            compression if compression.is_available() => {
                let dictionary =
                    packing.shelf().map(|shelf| self.dictionary(shelf, referrer, pages));
                Ok(Codec { compression, dictionary: dictionary.transpose()? })
            }
            compression => Err(Error::CompressionUnavailable(compression)),
        }
    }

    /// The value of one frame as a new one would be stored, if that is smaller.
    fn compress<P>(
        &self,
        value: &[u8],
        root: PageId,
        pages: &P,
    ) -> Result<Option<(Packing, Vec<u8>)>>
    where
        P: ReadPages + ?Sized,
    {
        // A build that lacks the codec still has to replay the log, and stores its values as they are.
        if !self.suits_dictionary(value.len()) || !self.compression.is_available() {
            return Ok(None);
        }
        let (packing, mut frame) = (self.dictionaries.lock().packing(), Vec::new());
        let has_shrunk = self.codec(packing, root, pages)?.compress(value, &mut frame);
        let is_smaller = has_shrunk && frame.len() + Reference::MOST_HEADER <= value.len();
        Ok(is_smaller.then_some((packing, frame)))
    }

    /// Whether a value of one frame would be stored compressed.
    pub(crate) fn shrinks<P>(&self, value: &[u8], root: PageId, pages: &P) -> Result<bool>
    where
        P: ReadPages + ?Sized,
    {
        Ok(self.compress(value, root, pages)?.is_some())
    }

    /// Stores a value that is within the limit, and writes the `reference` for the cell of a key so long.
    /// Leaves that empty if the cell is to have the value itself.
    pub(crate) fn write(
        &self,
        op: &Operation,
        (root, rules): (PageId, &Rules),
        key_len: usize,
        value: &[u8],
        reference: &mut Vec<u8>,
    ) -> Result<()> {
        let len = value.len();
        if self.are_chains() {
            return chain::write(op, value, reference);
        } else if len > FRAME_LEN {
            return BlobWriter::new(self, root).finish(op, value, key_len, reference);
        }
        let compressed = self.compress(value, root, op)?;
        let (packing, stored) = compressed
            .as_ref()
            .map_or((Packing::Plain, value), |(packing, frame)| (*packing, frame));
        if self.compression == Compression::Zstd {
            self.dictionaries.lock().note_added(packing, len);
        }
        let header = if packing == Packing::Plain { 0 } else { Reference::MOST_HEADER };
        if !rules.is_inline(key_len, header + stored.len()) {
            let room = room_for_reference(key_len, op.page_size());
            PageWriter::new(&self.shared, root)
                .finish(op, stored, packing, len, room, reference)?;
        } else if packing != Packing::Plain {
            Reference { len, packing, place: Place::Here(stored) }.encode(reference);
        }
        Ok(())
    }
}

impl Clone for Blobs {
    fn clone(&self) -> Blobs {
        let mut blobs = Blobs::new(self.format, self.compression);
        blobs.inherit(self);
        blobs.set_may_exist(self.may_exist());
        if self.compression == Compression::Zstd {
            blobs.dictionaries.get_mut().clone_from(&self.dictionaries.lock());
        }
        blobs
    }
}
