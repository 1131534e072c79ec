//! Making an abridged record whole again.

use std::collections::BTreeSet;

use crate::format::{Attachment, Geometry};
use crate::ids::Slot;
use crate::storage::Disk;
use crate::{Error, Place, Result};

/// Returns `None` if an attachment is not what the record says, as when a crash came before its sync.
///
/// Otherwise its slots join those that earlier records have `attached`. None serves twice in one log, so the
/// records are no larger than the file.
pub(super) fn restore(
    disk: &Disk,
    geometry: Geometry,
    abridged: &[u8],
    attached: &mut BTreeSet<Slot>,
) -> Result<Option<Vec<u8>>> {
    let malformed = || Error::damaged(Place::Log, "the attachments of a record are malformed");
    let (attachments, mut rest) = Attachment::split(abridged).ok_or_else(malformed)?;
    let (mut bytes, mut slots) = (Vec::new(), BTreeSet::new());
    let mut page = vec![0; geometry.page_size()];
    for Attachment { location, in_page, in_record } in attachments {
        let gap = in_record.checked_sub(bytes.len());
        bytes.extend_from_slice(gap.and_then(|gap| rest.split_off(..gap)).ok_or_else(malformed)?);
        let is_usable = u64::from(location.slot.0) >= geometry.first_slot();
        if !is_usable || attached.contains(&location.slot) || !slots.insert(location.slot) {
            return Err(malformed());
        }
        match location.read(disk, geometry, &mut page, Place::Log) {
            Err(Error::Damaged { .. }) => return Ok(None),
            read => read?,
        }
        bytes.extend_from_slice(page.get(in_page..).ok_or_else(malformed)?);
    }
    bytes.extend_from_slice(rest);
    bytes.shrink_to_fit();
    attached.extend(slots);
    Ok(Some(bytes))
}
