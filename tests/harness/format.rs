//! The file format, read apart from the engine's own code, to aim damage and to hide it from the
//! checksums. Nothing here trusts the file.

use std::collections::BTreeSet;
use std::ops::Range;

use twox_hash::XxHash3_64;

use crate::disk::{BLOCK, Volume};
use crate::sealed::FileKey;

/// Offsets in a superblock.
mod at {
    pub(super) const VERSION: usize = 12;
    pub(super) const PAGE_SIZE: usize = 24;
    pub(super) const GENERATION: usize = 32;
    pub(super) const TABLE_HEIGHT: usize = 56;
    pub(super) const MAP_HEIGHT: usize = 57;
    pub(super) const ROOT_LEN: usize = 58;
    pub(super) const LOG_SALT: usize = 76;
    pub(super) const LOG_LSN: usize = 96;
    pub(super) const LOG_PREVIOUS_CRC: usize = 108;
    pub(super) const ROOT: usize = 256;
    pub(super) const CRC: usize = 4092;
}

/// Offsets in a fragment of the log.
mod fragment {
    pub(super) const PREVIOUS_CRC: usize = 4;
    pub(super) const LSN: usize = 8;
    pub(super) const SYNCED: usize = 16;
    pub(super) const LEN: usize = 36;
    pub(super) const FLAGS: usize = 38;
}

/// What differs between the formats.
#[derive(Clone, Copy)]
struct Format {
    is_first: bool,
    entry: usize,
    table_root: usize,
    map_root: usize,
    end_of_fields: usize,
    fragment_header: usize,
}

impl Format {
    fn of(superblock: &[u8]) -> Self {
        match superblock[at::VERSION] {
            1 => Self {
                is_first: true,
                entry: 8,
                table_root: 40,
                map_root: 48,
                end_of_fields: 112,
                fragment_header: 40,
            },
            _ => Self {
                is_first: false,
                entry: 16,
                table_root: 112,
                map_root: 128,
                end_of_fields: 156,
                fragment_header: 48,
            },
        }
    }

    /// The checksum with which an entry should end.
    fn hash(self, page: &[u8], patch: Option<&[u8]>) -> Vec<u8> {
        if self.is_first {
            return crc32fast::hash(page).to_le_bytes().into();
        }
        let base = XxHash3_64::oneshot(page);
        patch.map_or(base, |patch| XxHash3_64::oneshot_with_seed(base, patch)).to_le_bytes().into()
    }
}

/// The size of a file that is still being created.
pub const UNBORN_SIZE: u64 = 9925;

/// Whether a file of this size may be one whose creation was cut short.
pub fn is_unfinished(size: u64) -> bool {
    size == 0 || size == UNBORN_SIZE
}

/// Whether `block` matches the checksum at its end.
pub fn is_superblock(block: &[u8]) -> bool {
    crc32fast::hash(&block[..at::CRC]) == number::<4>(block, at::CRC) as u32
}

fn number<const N: usize>(bytes: &[u8], at: usize) -> usize {
    bytes[at..at + N].iter().rev().fold(0, |number, &byte| number << 8 | usize::from(byte))
}

fn put_crc(bytes: &mut [u8], at: usize, crc: u32) {
    bytes[at..at + 4].copy_from_slice(&crc.to_le_bytes());
}

/// What one superblock needs of the file.
pub struct Checkpoint {
    /// Its bytes.
    pub superblock: Vec<u8>,
    /// Its generation.
    pub generation: u64,
    /// The blocks that hold any of its slots.
    pub blocks: BTreeSet<usize>,
    /// The superblock, decrypted if need be.
    fields: Vec<u8>,
    key: Option<FileKey>,
}

impl Checkpoint {
    /// `None` unless the superblock and its free map are sound.
    pub fn read(superblock: &[u8], volume: &Volume) -> Option<Self> {
        if !superblock.starts_with(b"latewood") || !is_superblock(superblock) {
            return None;
        }
        let (key, fields) = match FileKey::is_needed_for(superblock) {
            true => {
                FileKey::open_superblock(superblock).map(|(key, fields)| (Some(key), fields))?
            }
            false => (None, superblock.to_vec()),
        };
        let (stored, superblock) = (superblock, &fields[..]);
        let (page_size, mut blocks) = (number::<4>(superblock, at::PAGE_SIZE), BTreeSet::new());
        let format = Format::of(superblock);
        // Each entry, with the levels below it and its place in its level.
        let mut waiting = vec![(
            superblock[format.map_root..][..format.entry].to_vec(),
            superblock[at::MAP_HEIGHT],
            0,
        )];
        while let Some((entry, height, index)) = waiting.pop() {
            let (slot, mut page) = (number::<4>(&entry, 0), vec![0; page_size]);
            if slot == 0 {
                continue;
            }
            volume.read(&mut page, (slot * page_size) as u64);
            let (page, hash) = match &key {
                Some(key) => key.open_slot(&page, slot)?,
                None => (page.clone(), format.hash(&page, None)),
            };
            if !entry.ends_with(&hash) {
                return None;
            }
            if height > 0 {
                let children =
                    page.chunks_exact(format.entry).zip(index * (page.len() / format.entry)..);
                waiting.extend(children.map(|(entry, index)| (entry.to_vec(), height - 1, index)));
                continue;
            }
            for (at, byte) in (index * page.len()..).zip(page).filter(|&(_, byte)| byte != 0) {
                for slot in (0..8).filter(|bit| byte & 1 << bit != 0).map(|bit| at * 8 + bit) {
                    blocks
                        .extend(slot * page_size / BLOCK..((slot + 1) * page_size).div_ceil(BLOCK));
                }
            }
        }
        let generation = number::<8>(superblock, at::GENERATION) as u64;
        Some(Self { superblock: stored.into(), generation, blocks, fields, key })
    }

    /// The fragment of this checkpoint's log with which `bytes` start, if any.
    pub fn logged(&self, bytes: &[u8]) -> Option<Logged> {
        let bytes = match &self.key {
            Some(key) => &key.open_fragment(bytes, number::<4>(&self.fields, at::LOG_SALT))?,
            None => bytes,
        };
        let (_, crc) = fragment_at(bytes, 0, &self.fields)?;
        let [lsn, synced] =
            [fragment::LSN, fragment::SYNCED].map(|at| number::<8>(bytes, at) as u64);
        let is_ours = crc == number::<4>(bytes, 0) as u32
            && lsn >= number::<8>(&self.fields, at::LOG_LSN) as u64;
        is_ours.then_some(Logged { number: lsn, synced })
    }
}

/// What a fragment says of its place in the log.
pub struct Logged {
    /// Its own number.
    pub number: u64,
    /// Every fragment below this had been synced when it was written.
    pub synced: u64,
}

/// Where the parts of a sound file are, going by its first superblock.
#[derive(Clone, Debug, Default)]
pub struct Layout {
    /// The fields of the superblock, and the root that it keeps for the library.
    pub header: Vec<Range<usize>>,
    /// The pages of the page table and of the free map.
    pub maps: Vec<Range<usize>>,
    /// The pages of trees and blobs.
    pub pages: Vec<Range<usize>>,
    /// The patch of each page that has one.
    pub patches: Vec<Range<usize>>,
    /// The blocks that those are in.
    pub patch_blocks: Vec<Range<usize>>,
    /// The fragments of the log, in order.
    pub fragments: Vec<Range<usize>>,
}

impl Layout {
    /// `file` must be sound.
    pub fn of(file: &[u8]) -> Self {
        let root = at::ROOT..at::ROOT + number::<2>(file, at::ROOT_LEN).max(1);
        let mut layout = Self {
            header: vec![at::PAGE_SIZE..Format::of(file).end_of_fields, root],
            ..Self::default()
        };
        for Reference { target, is_page, patch, .. } in references(file) {
            layout.patch_blocks.extend(patch.clone().map(|patch| patch.block));
            layout.patches.extend(patch.and_then(|patch| patch.bytes));
            if is_page { &mut layout.pages } else { &mut layout.maps }.push(target);
        }
        for block in (2 * BLOCK..file.len()).step_by(BLOCK) {
            let mut start = block;
            while let Some((fragment, crc)) = fragment_at(file, start, file)
                && crc == number::<4>(file, start) as u32
            {
                start = fragment.end;
                layout.fragments.push(fragment);
            }
        }
        let lsn = |fragment: &Range<usize>| number::<8>(file, fragment.start + fragment::LSN);
        layout.fragments.retain(|fragment| lsn(fragment) >= number::<8>(file, at::LOG_LSN));
        layout.fragments.sort_by_key(lsn);
        layout.fragments.dedup();
        layout.patch_blocks.sort_by_key(|block| block.start);
        layout.patch_blocks.dedup();
        layout
    }

    /// The attachments of each record of the log, most of which have none.
    pub fn attachments(&self, file: &[u8]) -> Vec<Vec<Range<usize>>> {
        let (header, page_size) =
            (Format::of(file).fragment_header, number::<4>(file, at::PAGE_SIZE));
        let flags = |part: &Range<usize>| file[part.start + fragment::FLAGS];
        let listed = |parts: &[Range<usize>]| {
            let payloads = parts.iter().map(|part| &file[part.start + header..part.end]);
            let record = Vec::from_iter(payloads).concat();
            let count = if flags(&parts[0]) & 2 == 0 { 0 } else { number::<4>(&record, 0) };
            let slots = (0..count).map(|nth| number::<4>(&record, 4 + 18 * nth + 4));
            slots.map(|slot| slot * page_size..(slot + 1) * page_size).collect()
        };
        self.fragments.split_inclusive(|part| flags(part) & 1 != 0).map(listed).collect()
    }

    /// How many of the fragments are known to have been synced, because a later one says so.
    pub fn witnessed_fragments(&self, file: &[u8]) -> usize {
        let synced = self
            .fragments
            .last()
            .map_or(0, |last| number::<8>(file, last.start + fragment::SYNCED));
        synced.saturating_sub(number::<8>(file, at::LOG_LSN))
    }

    /// Makes every checksum match again, in a file that had this layout before it was damaged.
    pub fn repair_checksums(&self, file: &mut [u8]) {
        let format = Format::of(file);
        for Reference { entry, target, patch, .. } in references(file).into_iter().rev() {
            if let Some(Patch { block, .. }) = &patch {
                let checksum = XxHash3_64::oneshot(&file[block.start + 8..block.end]);
                file[block.start..][..8].copy_from_slice(&checksum.to_le_bytes());
            }
            let hash = format
                .hash(&file[target], patch.and_then(|patch| patch.bytes).map(|bytes| &file[bytes]));
            file[entry + format.entry - hash.len()..][..hash.len()].copy_from_slice(&hash);
        }
        let mut previous = number::<4>(file, at::LOG_PREVIOUS_CRC) as u32;
        for start in self.fragments.iter().map(|fragment| fragment.start) {
            put_crc(file, start + fragment::PREVIOUS_CRC, previous);
            previous = fragment_at(file, start, file).map_or(0, |(_, crc)| crc);
            put_crc(file, start, previous);
        }
        let crc = crc32fast::hash(&file[..at::CRC]);
        put_crc(file, at::CRC, crc);
        file.copy_within(..BLOCK, BLOCK);
    }
}

/// The bytes that a fragment at `start` would take, and the checksum that it should have.
fn fragment_at(file: &[u8], start: usize, superblock: &[u8]) -> Option<(Range<usize>, u32)> {
    let (format, salt) = (Format::of(superblock), number::<4>(superblock, at::LOG_SALT));
    let header = file.get(start..start + format.fragment_header)?;
    let end = start + header.len() + number::<2>(header, fragment::LEN);
    let covered = file
        .get(start + fragment::PREVIOUS_CRC..end)
        .filter(|_| start / BLOCK == (end - 1) / BLOCK)?;
    if !format.is_first {
        return Some((start..end, XxHash3_64::oneshot_with_seed(salt as u64, covered) as u32));
    }
    let mut hasher = crc32fast::Hasher::new_with_initial(salt as u32);
    hasher.update(covered);
    Some((start..end, hasher.finalize()))
}

/// An entry that gives a slot and its checksum.
struct Reference {
    entry: usize,
    target: Range<usize>,
    is_page: bool,
    patch: Option<Patch>,
}

#[derive(Clone)]
struct Patch {
    block: Range<usize>,
    /// `None` if the block has none for the page.
    bytes: Option<Range<usize>>,
}

impl Patch {
    /// That of the page with this place in its leaf.
    fn find(file: &[u8], block: Range<usize>, index: usize) -> Self {
        let mut next = block.start + 10;
        let patches = (0..number::<2>(file, block.start + 8)).map_while(|_| {
            let header = file[..block.end].get(next..next + 14)?;
            let bytes = next + 14..next + 14 + number::<2>(header, 4);
            next = bytes.end;
            (next <= block.end).then(|| (number::<2>(header, 0), bytes))
        });
        let bytes = patches.into_iter().find(|&(found, _)| found == index).map(|(_, bytes)| bytes);
        Self { block, bytes }
    }
}

/// Every reference that the superblock leads to, parents first.
fn references(file: &[u8]) -> Vec<Reference> {
    let (format, page_size) =
        (Format::of(file), number::<4>(file, at::PAGE_SIZE).clamp(512, 65536));
    let slot_named_at = |at: usize| {
        let start = number::<4>(file, at).checked_mul(page_size)?;
        let end = start.checked_add(page_size)?;
        (start >= 2 * BLOCK && end <= file.len()).then_some(start..end)
    };
    // Each entry, with the levels of entries below it. The table's leaves hold entries; the map's do not.
    let mut waiting = vec![
        (format.table_root, usize::from(file[at::TABLE_HEIGHT]) + 1, true),
        (format.map_root, usize::from(file[at::MAP_HEIGHT]), false),
    ];
    let mut found = Vec::new();
    while let Some((entry, levels, is_table)) =
        waiting.pop().filter(|_| found.len() < file.len() / 256)
    {
        let Some(target) = slot_named_at(entry) else { continue };
        if levels > 0 {
            let entries = target.clone().step_by(format.entry).take(page_size / format.entry);
            waiting.extend(entries.map(|entry| (entry, levels - 1, is_table)));
        }
        let is_page = is_table && levels == 0;
        let block = slot_named_at(entry + 4).filter(|_| is_page && !format.is_first);
        let patch = block.map(|block| Patch::find(file, block, entry % page_size / format.entry));
        found.push(Reference { entry, target, is_page, patch });
    }
    found
}
