//! What refers to a page: where it is, and its checksum.

use twox_hash::XxHash3_64;

use super::{Format, Geometry, put, read_u32, read_u64};
use crate::crypto::short_tag;
use crate::ids::Slot;
use crate::storage::Disk;
use crate::{Binding, Error, PageId, Place, Result, SEAL_LEN};

/// The checksum of a page.
///
/// A CRC is linear: a value that ends in its own CRC can change and leave that of its page the same, so
/// that a lost write goes unseen. Format 2 uses XXH3, and an encrypted file the start of the slot's tag, so
/// that nothing that was once sealed for a slot can be put back there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(Rust, packed(4))] // A large transaction keeps one for each page.
pub(crate) struct Hash(pub u64);

impl Hash {
    pub(crate) fn of(bytes: &[u8], geometry: Geometry) -> Self {
        match geometry.format() {
            Format::One => Self(crc32fast::hash(bytes).into()),
            Format::Two => Self(XxHash3_64::oneshot(bytes)),
        }
    }

    /// The checksum of a base that has this one, together with a patch to it.
    pub(crate) fn with_patch(self, patch: &[u8], disk: &Disk) -> Self {
        Self(match disk.cipher() {
            Some(cipher) => cipher.hash_patch(self.0, patch),
            None => XxHash3_64::oneshot_with_seed(self.0, patch),
        })
    }
}

/// Where some page-sized contents are, and their checksum.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Location {
    pub slot: Slot,
    /// The patch block that has what changed since `slot` was written. The checksum covers that too.
    pub patch: Option<Slot>,
    pub hash: Hash,
}

impl Location {
    /// Appends to `out` what `slot` must have in order to hold `page`.
    pub(crate) fn prepare(
        page: &[u8],
        slot: Slot,
        disk: &Disk,
        geometry: Geometry,
        out: &mut Vec<u8>,
    ) -> Result<Self> {
        let start = out.len();
        out.extend_from_slice(page);
        let Some(cipher) = disk.cipher() else {
            return Ok(Self { slot, patch: None, hash: Hash::of(page, geometry) });
        };
        out.extend([0; SEAL_LEN]);
        cipher
            .seal(&mut out[start..], Binding::Slot(slot.0))
            .inspect_err(|_| out.truncate(start))?;
        Ok(Self { slot, patch: None, hash: Hash(short_tag(out)) })
    }

    /// As `prepare`, in place, for pages in `bytes` that are each padded to a slot.
    pub(crate) fn prepare_each(
        bytes: &mut [u8],
        slots: &[Slot],
        disk: &Disk,
        geometry: Geometry,
    ) -> Result<Vec<Self>> {
        let (cipher, size) = (disk.cipher(), geometry.slot_size());
        debug_assert_eq!(bytes.len(), slots.len() * size);
        if let Some(cipher) = cipher {
            let bindings = slots.iter().map(|slot| Binding::Slot(slot.0));
            cipher.seal_each(bytes.chunks_exact_mut(size).zip(bindings))?;
        }
        let hash = |bytes| {
            if cipher.is_some() { Hash(short_tag(bytes)) } else { Hash::of(bytes, geometry) }
        };
        let locate = |(bytes, &slot)| Self { slot, patch: None, hash: hash(bytes) };
        Ok(bytes.chunks_exact(size).zip(slots).map(locate).collect())
    }

    /// Writes `page` whole to `slot`.
    pub(crate) fn write(page: &[u8], slot: Slot, disk: &Disk, geometry: Geometry) -> Result<Self> {
        if disk.cipher().is_none() {
            disk.write(page, geometry.offset(slot))?;
            return Ok(Self { slot, patch: None, hash: Hash::of(page, geometry) });
        }
        let mut sealed = Vec::with_capacity(geometry.slot_size());
        let location = Self::prepare(page, slot, disk, geometry, &mut sealed)?;
        disk.write(&sealed, geometry.offset(slot)).map(|()| location)
    }

    pub(crate) fn slots(self) -> impl Iterator<Item = Slot> {
        std::iter::once(self.slot).chain(self.patch)
    }

    /// Reads and verifies contents that have no patch. `place` is what an error should blame.
    pub(crate) fn read(
        self,
        disk: &Disk,
        geometry: Geometry,
        page: &mut [u8],
        place: Place,
    ) -> Result<()> {
        self.verify(Self::read_hashed(self.slot, disk, geometry, page, place)?, geometry, place)
    }

    /// Reads a slot, and returns the checksum that the caller must verify.
    pub(crate) fn read_hashed(
        slot: Slot,
        disk: &Disk,
        geometry: Geometry,
        page: &mut [u8],
        place: Place,
    ) -> Result<Hash> {
        let tag = Self::read_slot(slot, disk, geometry, page, place)?;
        Ok(tag.unwrap_or_else(|| Hash::of(page, geometry)))
    }

    /// Reads a slot, which the caller must verify. In an encrypted file that gives its checksum too.
    pub(crate) fn read_slot(
        slot: Slot,
        disk: &Disk,
        geometry: Geometry,
        page: &mut [u8],
        place: Place,
    ) -> Result<Option<Hash>> {
        let offset = geometry.offset(slot);
        let read = |bytes: &mut [u8]| match disk.read(bytes, offset)? == bytes.len() {
            true => Ok(()),
            false => Err(past_the_end(place, offset)),
        };
        let Some(cipher) = disk.cipher() else { return read(page).map(|()| None) };
        let mut sealed = vec![0; geometry.slot_size()];
        read(&mut sealed)?;
        let opened = cipher.open(&mut sealed, Binding::Slot(slot.0));
        page.copy_from_slice(opened.ok_or_else(|| forged(place, offset))?);
        Ok(Some(Hash(short_tag(&sealed))))
    }

    /// As `read`, given the slot's `bytes` if the file reaches that far. Returns the contents.
    pub(crate) fn open<'a>(
        self,
        bytes: Option<&'a mut [u8]>,
        disk: &Disk,
        geometry: Geometry,
        place: Place,
    ) -> Result<&'a [u8]> {
        let offset = geometry.offset(self.slot);
        let bytes = bytes.ok_or_else(|| past_the_end(place, offset))?;
        let Some(cipher) = disk.cipher() else {
            return self.verify(Hash::of(bytes, geometry), geometry, place).map(|()| &*bytes);
        };
        let tag = Hash(short_tag(bytes));
        let opened = cipher.open(bytes, Binding::Slot(self.slot.0));
        let page = opened.ok_or_else(|| forged(place, offset))?;
        self.verify(tag, geometry, place).map(|()| page)
    }

    /// Invariant 6.
    pub(crate) fn verify(self, found: Hash, geometry: Geometry, place: Place) -> Result<()> {
        if found == self.hash {
            return Ok(());
        }
        let (offset, Hash(found), Hash(expected)) = (geometry.offset(self.slot), found, self.hash);
        let patch =
            self.patch.map(|slot| format!(" (with its patch at offset {})", geometry.offset(slot)));
        let patch = patch.unwrap_or_default();
        Err(Error::damaged(
            place,
            format!("its checksum at offset {offset}{patch} is {found:08x}, not {expected:08x}"),
        ))
    }
}

fn past_the_end(place: Place, offset: u64) -> Error {
    Error::damaged(place, format!("it should be at offset {offset}, past the end of the file"))
}

fn forged(place: Place, offset: u64) -> Error {
    Error::damaged(place, format!("it fails authentication at offset {offset}"))
}

/// An entry of the page table. Unused page numbers form a list through their entries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Entry {
    At(Location),
    Unused { next: Option<PageId> },
}

impl Entry {
    pub(crate) const EMPTY: Self = Self::Unused { next: None };

    #[inline]
    pub(crate) fn decode(bytes: &[u8], geometry: Geometry) -> Self {
        match (read_u32(bytes, 0), read_u32(bytes, 4), geometry.format()) {
            (0, next, _) => Self::Unused { next: PageId::new(next) },
            (slot, crc, Format::One) => {
                Self::At(Location { slot: Slot(slot), patch: None, hash: Hash(crc.into()) })
            }
            (slot, patch, Format::Two) => Self::At(Location {
                slot: Slot(slot),
                patch: (patch != 0).then_some(Slot(patch)),
                hash: Hash(read_u64(bytes, 8)),
            }),
        }
    }

    /// Every entry of a page.
    pub(crate) fn decode_all(page: &[u8], geometry: Geometry) -> impl Iterator<Item = Self> {
        page.chunks_exact(geometry.entry_bytes()).map(move |bytes| Self::decode(bytes, geometry))
    }

    pub(crate) fn encode(self, bytes: &mut [u8], geometry: Geometry) {
        let (first, second, hash) = match (self, geometry.format()) {
            (Self::At(at), Format::One) => (at.slot.0, at.hash.0 as u32, 0),
            (Self::At(at), Format::Two) => {
                (at.slot.0, at.patch.map_or(0, |slot| slot.0), at.hash.0)
            }
            (Self::Unused { next }, _) => (0, next.map_or(0, PageId::get), 0),
        };
        put(bytes, 0, first.to_le_bytes());
        put(bytes, 4, second.to_le_bytes());
        if geometry.format() == Format::Two {
            put(bytes, 8, hash.to_le_bytes());
        }
    }

    pub(crate) fn location(self) -> Option<Location> {
        match self {
            Self::At(location) => Some(location),
            Self::Unused { .. } => None,
        }
    }
}

impl From<Option<Location>> for Entry {
    fn from(location: Option<Location>) -> Self {
        location.map_or(Self::EMPTY, Self::At)
    }
}
