//! Training a dictionary on some of a table's values, and judging whether it is worth its room.

use std::sync::Arc;

use super::{Codec, Compression, Dictionary};

const MOST_BYTES: usize = 12 << 20;

/// A dictionary is this part of its sample, within the two limits.
const SAMPLE_TO_DICTIONARY: usize = 16;
const SHORTEST_DICTIONARY: usize = 256;
const LONGEST_DICTIONARY: usize = 256 << 10;

/// One value in so many is kept out of the training, to judge it by.
const HELD_OUT: usize = 16;

/// To replace a dictionary rewrites every value, so the table must shrink to this part.
const WORTH_REPLACING: f64 = 0.97;

/// A dictionary that makes its table smaller than having none would.
pub struct Trained {
    pub(crate) bytes: Vec<u8>,
    pub(crate) is_better: bool,
}

impl Trained {
    /// Whether it does enough better than the one that its table has, to be worth rewriting that.
    pub fn is_better(&self) -> bool {
        self.is_better
    }
}

/// Values that are evenly spread among any number that are offered, in bounded memory.
pub(crate) struct Sample {
    values: Vec<Vec<u8>>,
    bytes: usize,
    offered: u64,
    /// One value in so many is taken.
    stride: u64,
}

impl Sample {
    pub(crate) fn new() -> Self {
        Sample { values: Vec::new(), bytes: 0, offered: 0, stride: 1 }
    }

    /// Calls `read` only if it takes the value.
    pub(crate) fn offer<E>(&mut self, read: impl FnOnce() -> Result<Vec<u8>, E>) -> Result<(), E> {
        if self.offered.is_multiple_of(self.stride) {
            let value = read()?;
            self.bytes += value.len();
            self.values.push(value);
        }
        self.offered += 1;
        if self.bytes > MOST_BYTES {
            self.values = std::mem::take(&mut self.values).into_iter().step_by(2).collect();
            self.bytes = self.values.iter().map(Vec::len).sum();
            self.stride *= 2;
        }
        Ok(())
    }

    /// `None` if the values are too few, or have too little in common. `rival` is the table's dictionary.
    pub(crate) fn train(self, rival: Option<Arc<Dictionary>>) -> Option<Trained> {
        let len =
            Some(self.bytes / SAMPLE_TO_DICTIONARY).filter(|&len| len >= SHORTEST_DICTIONARY)?;
        let (held_out, taught): (Vec<_>, Vec<_>) =
            (0..).zip(&self.values).partition(|(index, _)| index % HELD_OUT == 0);
        let lens = Vec::from_iter(taught.iter().map(|(_, value)| value.len()));
        let taught = Vec::from_iter(taught.iter().map(|(_, value)| &value[..])).concat();
        let bytes = Dictionary::train(&taught, &lens, len.min(LONGEST_DICTIONARY))?;

        // What all the values that were offered would take.
        let size_with = |dictionary| {
            let (codec, mut out) =
                (Codec { compression: Compression::Zstd, dictionary }, Vec::new());
            let unshrunk = held_out.iter().filter(|(_, value)| !codec.compress(value, &mut out));
            let unshrunk: usize = unshrunk.map(|(_, value)| value.len()).sum();
            (unshrunk + out.len()) as f64 * self.offered as f64 / held_out.len() as f64
        };
        let size = size_with(Some(Arc::new(Dictionary::new(bytes.clone())?)));
        let is_better = rival.is_none() || size < WORTH_REPLACING * size_with(rival);
        (size + (bytes.len() as f64) < size_with(None)).then_some(Trained { bytes, is_better })
    }
}
