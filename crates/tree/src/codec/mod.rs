//! Compressing a few bytes at a time. It knows nothing of pages.

#[cfg(feature = "lz4")]
mod lz4;
mod sample;
#[cfg(feature = "zstd")]
mod zstd;

use std::fmt;
use std::sync::Arc;

pub(crate) use self::sample::Sample;
pub use self::sample::Trained;
#[cfg(feature = "zstd")]
pub(crate) use self::zstd::Dictionary;

/// The most bytes that are compressed together. A longer value is cut into *frames* of this length.
pub(crate) const FRAME_LEN: usize = 64 << 10;

/// How a table stores its values. Keys are never compressed, and a value that would not shrink is stored as it is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Compression {
    /// As they are.
    #[default]
    None,
    /// With LZ4, which costs little time and gains little on short values. It needs the cargo feature `lz4`.
    Lz4,
    /// With Zstandard, and a dictionary trained on the table's own values. It needs the cargo feature `zstd`.
    Zstd,
}

impl Compression {
    /// A place here is the number on disk.
    const ALL: [Compression; 3] = [Self::None, Self::Lz4, Self::Zstd];

    /// `none`, `lz4` or `zstd`.
    pub fn name(self) -> &'static str {
        match self {
            Self::None => "none",
            Self::Lz4 => "lz4",
            Self::Zstd => "zstd",
        }
    }

    /// The one with this [name](Self::name), if there is one.
    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|known| known.name() == name)
    }

    /// Whether this build has the cargo feature that it needs.
    pub fn is_available(self) -> bool {
        match self {
            Self::None => true,
            Self::Lz4 => cfg!(feature = "lz4"),
            Self::Zstd => cfg!(feature = "zstd"),
        }
    }

    pub(crate) fn from_number(number: u8) -> Option<Self> {
        Self::ALL.get(usize::from(number)).copied()
    }
}

impl fmt::Display for Compression {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(self.name())
    }
}

/// A build without Zstandard has none.
#[cfg(not(feature = "zstd"))]
pub(crate) enum Dictionary {}

#[cfg(not(feature = "zstd"))]
impl Dictionary {
    pub(crate) fn new(_bytes: Vec<u8>) -> Option<Self> {
        None
    }

    fn hash(&self) -> u64 {
        match *self {}
    }

    fn train(_samples: &[u8], _lens: &[usize], _len: usize) -> Option<Vec<u8>> {
        None
    }
}

/// A way to compress a frame.
#[derive(Clone)]
#[cfg_attr(not(feature = "zstd"), allow(dead_code))]
pub(crate) struct Codec {
    pub(crate) compression: Compression,
    pub(crate) dictionary: Option<Arc<Dictionary>>,
}

#[cfg_attr(not(any(feature = "lz4", feature = "zstd")), allow(unused_variables, clippy::ptr_arg))]
impl Codec {
    /// Appends `frame` in fewer bytes. If it cannot, it returns false and leaves `out` as it was.
    pub(crate) fn compress(&self, frame: &[u8], out: &mut Vec<u8>) -> bool {
        let start = out.len();
        let len: Option<usize> = match self.compression {
            #[cfg(feature = "lz4")]
            Compression::Lz4 => lz4::compress(frame, out),
            #[cfg(feature = "zstd")]
            Compression::Zstd => zstd::compress(frame, self.dictionary.as_deref(), out),
            _ => None,
        };
        let len = len.filter(|&len| len < frame.len());
        out.truncate(start + len.unwrap_or(0));
        len.is_some()
    }

    /// What tells its way to decompress from every other, if that costs much more than a copy.
    pub(crate) fn costly_recipe(&self) -> Option<u64> {
        let recipe = || self.dictionary.as_deref().map_or(0, Dictionary::hash);
        (self.compression == Compression::Zstd).then(recipe)
    }

    /// Fills `frame` from `stored`, which may be any bytes. Returns whether they gave exactly so many.
    pub(crate) fn decompress(&self, stored: &[u8], frame: &mut [u8]) -> bool {
        let len: Option<usize> = match self.compression {
            #[cfg(feature = "lz4")]
            Compression::Lz4 => lz4::decompress(stored, frame),
            #[cfg(feature = "zstd")]
            Compression::Zstd => zstd::decompress(stored, self.dictionary.as_deref(), frame),
            _ => None,
        };
        len == Some(frame.len())
    }
}
