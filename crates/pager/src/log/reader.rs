//! Reading the log, and telling a torn tail from damage.

use std::collections::BTreeSet;

use smallvec::SmallVec;

use super::attachments::restore;
use crate::format::{Extent, Fragment, Geometry, Position};
use crate::ids::{Lsn, Slot};
use crate::storage::{BLOCK, Disk};
use crate::{Error, Place, Result};

/// What the library logged for one commit.
pub struct Record {
    /// The bytes, as they were given.
    pub bytes: Vec<u8>,
    /// Where the log goes on.
    pub(crate) end: Position,
    /// Where its last fragment is.
    pub(crate) last_fragment: Position,
}

/// The log from some position on.
pub(crate) struct Tail {
    pub records: Vec<Record>,
    /// The extents that the records filled, before the one in which the last ends.
    pub filled: Vec<Extent>,
    /// The slots of their attachments.
    pub attached: BTreeSet<Slot>,
    /// Whether anything was written here, even part of a record.
    pub is_used: bool,
    /// The first fragment that could not be read, or that starts a record whose attachments could not.
    pub stop: Lsn,
    /// Set if the records stop short of commits that were synced, or a read failed.
    pub damage: Option<Error>,
    /// Whether that is a gap, as a reader also sees while a record is being written.
    pub has_gap: bool,
}

/// How far to search beyond the last good fragment for proof that the next was synced.
#[derive(Clone, Copy)]
pub(crate) enum Lookahead {
    /// To the end of the log.
    All,
    /// A few blocks, for a reader that polls a live log.
    Near,
}

const NEAR_BLOCKS: usize = 3;

pub(crate) fn read_tail(
    disk: &Disk,
    geometry: Geometry,
    start: Position,
    lookahead: Lookahead,
) -> Tail {
    let mut tail = Tail {
        records: Vec::new(),
        filled: Vec::new(),
        attached: BTreeSet::new(),
        is_used: false,
        stop: start.lsn,
        damage: None,
        has_gap: false,
    };
    if let Err(error) = fill_tail(&mut tail, disk, geometry, start, lookahead) {
        tail.damage = Some(error);
    }
    tail
}

/// Whether the fragment that was once read at `from`, and led to `to`, is still there.
pub(crate) fn is_still_logged(
    disk: &Disk,
    geometry: Geometry,
    from: Position,
    to: Position,
) -> Result<bool> {
    let mut walk = Walk::new(disk, geometry, from);
    Ok(walk.fragment_continuing(from)?.is_some_and(|(_, crc)| crc == to.previous_crc))
}

/// Whether the log plainly still ends at `end`, with its last fragment at `last`. It reads a few bytes from
/// each place where [`read_tail`] would find a fragment with [`Lookahead::Near`].
pub(crate) fn is_unchanged(disk: &Disk, last: Option<Position>, end: Position) -> Result<bool> {
    let glance = |offset: u64| {
        let mut bytes = [0; Fragment::GLANCE];
        disk.read(&mut bytes, offset).map(|_| Fragment::glance(&bytes))
    };
    if last.is_some() {
        let mut is_there = false;
        for offset in last.into_iter().flat_map(places_from).take(2) {
            is_there = is_there || glance(offset)?.0 == end.previous_crc;
        }
        if !is_there {
            return Ok(false);
        }
    }
    // No block holds so many fragments, and other bytes seldom look like a number so near.
    let near = end.lsn.0..end.lsn.0 + NEAR_BLOCKS as u64 * BLOCK;
    for offset in places_from(end).take(NEAR_BLOCKS) {
        if near.contains(&glance(offset)?.1.0) {
            return Ok(false);
        }
    }
    Ok(true)
}

/// Where in the file a fragment could start: at `position`, and then at each block.
fn places_from(position: Position) -> impl Iterator<Item = u64> {
    let here = position.extent.start() + position.offset;
    let blocks = |range: std::ops::Range<u64>| range.step_by(BLOCK as usize);
    let ahead = Vec::from_iter(position.ahead.iter());
    (!here.is_multiple_of(BLOCK))
        .then_some(here)
        .into_iter()
        .chain(blocks(here.next_multiple_of(BLOCK)..position.extent.end()))
        .chain(ahead.into_iter().flat_map(move |extent| blocks(extent.start()..extent.end())))
}

fn fill_tail(
    tail: &mut Tail,
    disk: &Disk,
    geometry: Geometry,
    start: Position,
    lookahead: Lookahead,
) -> Result<()> {
    let mut walk = Walk::new(disk, geometry, start);
    let (mut position, mut record, mut filled) = (start, Vec::new(), Vec::new());
    let (mut first_in_extent, mut synced) = (start.lsn, start.lsn);
    let mut lacks_attachment = false;
    while let Some((fragment, crc)) = walk.fragment_continuing(position)? {
        synced = fragment.synced;
        record.extend_from_slice(&fragment.payload);
        let (len, Fragment { ends_record, is_abridged, ahead, .. }) =
            (fragment.len(geometry), fragment);
        if walk.extent != position.extent {
            filled.push(position.extent);
            first_in_extent = position.lsn;
        }
        walk.offset += len as u64;
        walk.ahead = ahead.iter().collect();
        let (extent, offset, lsn) = (walk.extent, walk.offset, position.lsn.next());
        let last_fragment = position;
        position = Position { salt: start.salt, extent, ahead, offset, lsn, previous_crc: crc };
        tail.is_used = true;
        if !ends_record {
            continue;
        }
        let bytes = match is_abridged {
            true => restore(disk, geometry, &record, &mut tail.attached)?,
            false => Some(record.clone()),
        };
        let Some(bytes) = bytes else {
            lacks_attachment = true;
            break;
        };
        record.clear();
        tail.records.push(Record { bytes, end: position, last_fragment });
        tail.filled.append(&mut filled);
    }
    let stop = match lacks_attachment {
        true => tail.records.last().map_or(start, |record| record.end),
        false => position,
    };
    tail.stop = stop.lsn;
    // The file is grown over a whole extent before its first fragment is written, so once that
    // fragment is synced, a file that ends inside the extent has been cut.
    if synced > first_in_extent && disk.read(&mut [0], position.extent.end() - 1)? == 0 {
        tail.has_gap = true;
        return Err(Error::damaged(Place::End, "the file was cut inside its log"));
    }
    if let Some(synced) = Walk::new(disk, geometry, stop).furthest_sync(stop.lsn, lookahead)? {
        tail.is_used = true;
        if synced > stop.lsn {
            let offset = stop.extent.start() + stop.offset;
            let what = if lacks_attachment { "a page of the record" } else { "the fragment" };
            let cause = format!("{what} after offset {offset} was synced, but is unreadable");
            tail.has_gap = true;
            return Err(Error::damaged(Place::Log, cause));
        }
    }
    Ok(())
}

/// A place in the chain of extents, with the block there.
struct Walk<'a> {
    disk: &'a Disk,
    geometry: Geometry,
    salt: u32,
    extent: Extent,
    /// As the last fragment that was read names them, less those entered since.
    ahead: SmallVec<[Extent; 2]>,
    offset: u64,
    block: Vec<u8>,
    block_start: Option<u64>,
}

impl<'a> Walk<'a> {
    fn new(disk: &'a Disk, geometry: Geometry, at: Position) -> Self {
        let Position { salt, extent, ahead, offset, .. } = at;
        let ahead = ahead.iter().collect();
        Self { disk, geometry, salt, extent, ahead, offset, block: Vec::new(), block_start: None }
    }

    /// Loads the block at the current offset. Returns false where the chain of extents ends.
    fn load(&mut self) -> Result<bool> {
        if self.offset >= self.extent.len() {
            if self.ahead.is_empty() {
                return Ok(false);
            }
            (self.extent, self.offset) = (self.ahead.remove(0), 0);
        }
        let start = self.extent.start() + self.offset / BLOCK * BLOCK;
        if self.block_start != Some(start) {
            self.block.resize(BLOCK as usize, 0);
            let len = self.disk.read(&mut self.block, start)?;
            self.block.truncate(len);
            self.block_start = Some(start);
        }
        Ok(true)
    }

    fn fragment(&self) -> Option<(Fragment<'_>, u32)> {
        Fragment::decode(
            self.block.get((self.offset % BLOCK) as usize..)?,
            self.salt,
            self.disk,
            self.geometry,
        )
    }

    /// The fragment that follows `position`: right there or, after a seal, at the next block.
    fn fragment_continuing(&mut self, position: Position) -> Result<Option<(Fragment<'_>, u32)>> {
        let continues = |(fragment, _): &(Fragment, u32)| {
            fragment.lsn == position.lsn && fragment.previous_crc == position.previous_crc
        };
        let is_inside_block = !self.offset.is_multiple_of(BLOCK) && self.load()?;
        if is_inside_block && self.fragment().filter(continues).is_none() {
            self.offset = self.offset.next_multiple_of(BLOCK);
        }
        Ok(if self.load()? { self.fragment().filter(continues) } else { None })
    }

    /// How far the log had been synced, going by the fragments from `lsn` on; `None` if there are none.
    fn furthest_sync(&mut self, mut lsn: Lsn, lookahead: Lookahead) -> Result<Option<Lsn>> {
        let mut blocks_left = match lookahead {
            Lookahead::All => usize::MAX,
            Lookahead::Near => NEAR_BLOCKS,
        };
        let mut furthest = None;
        while blocks_left > 0 && self.load()? {
            // Older fragments are left from the extent's last use. As `lsn` only rises, the walk ends
            // even if damaged extents lead to each other in a circle.
            let found = self
                .fragment()
                .map(|(fragment, _)| fragment)
                .filter(|fragment| fragment.lsn >= lsn);
            if let Some(fragment) = found {
                furthest = furthest.max(Some(fragment.synced));
                lsn = fragment.lsn.next();
                (self.offset, self.ahead) = (
                    self.offset + fragment.len(self.geometry) as u64,
                    fragment.ahead.iter().collect(),
                );
            } else {
                self.offset = (self.offset + 1).next_multiple_of(BLOCK);
                blocks_left -= 1;
            }
        }
        Ok(furthest)
    }
}
