//! A record that leaves some of its bytes in pages, and only says where those are.

use super::{Hash, Location, read_u16, read_u32, read_u64};
use crate::ids::Slot;

const COUNT_LEN: usize = 4;

mod at {
    pub(super) const IN_RECORD: usize = 0;
    pub(super) const SLOT: usize = 4;
    pub(super) const HASH: usize = 8;
    pub(super) const IN_PAGE: usize = 16;
    pub(super) const END: usize = 18;
}

/// A page that has some bytes of a record: all of its own from `in_page` on.
#[derive(Clone, Copy)]
pub(crate) struct Attachment {
    pub location: Location,
    pub in_page: usize,
    /// Where those bytes start in the whole record.
    pub in_record: usize,
}

impl Attachment {
    /// Lists `attachments`, which are in order and do not overlap, and adds what they leave of `record`.
    pub(crate) fn abridge(record: &[u8], attachments: &[Self], page_size: usize) -> Vec<u8> {
        let mut out = (attachments.len() as u32).to_le_bytes().to_vec();
        for attachment in attachments {
            out.extend((attachment.in_record as u32).to_le_bytes());
            out.extend(attachment.location.slot.0.to_le_bytes());
            out.extend({ attachment.location.hash.0 }.to_le_bytes());
            out.extend((attachment.in_page as u16).to_le_bytes());
        }
        let mut done = 0;
        for attachment in attachments {
            out.extend_from_slice(&record[done..attachment.in_record]);
            done = attachment.in_record + page_size - attachment.in_page;
        }
        out.extend_from_slice(&record[done..]);
        out
    }

    /// The list and the other bytes of an abridged record, if it is long enough for its list.
    pub(crate) fn split(abridged: &[u8]) -> Option<(Vec<Self>, &[u8])> {
        let (count, rest) = abridged.split_first_chunk::<COUNT_LEN>()?;
        let len = (u32::from_le_bytes(*count) as usize).checked_mul(at::END)?;
        let (list, rest) = rest.split_at_checked(len)?;
        Some((list.chunks_exact(at::END).map(Self::decode).collect(), rest))
    }

    fn decode(bytes: &[u8]) -> Self {
        let (slot, hash) = (Slot(read_u32(bytes, at::SLOT)), Hash(read_u64(bytes, at::HASH)));
        Self {
            location: Location { slot, patch: None, hash },
            in_page: read_u16(bytes, at::IN_PAGE).into(),
            in_record: read_u32(bytes, at::IN_RECORD) as usize,
        }
    }
}
