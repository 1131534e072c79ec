//! Ranges of typed keys, as ranges of bytes.

use std::borrow::Borrow;
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::ops::{
    Range, RangeBounds, RangeFrom, RangeFull, RangeInclusive, RangeTo, RangeToInclusive,
};

use super::{Key, Scratch};

/// A range of encoded keys. Its start may lie beyond its end, which makes it empty.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Bounds {
    pub(super) start: Bound<Scratch>,
    pub(super) end: Bound<Scratch>,
}

impl Bounds {
    /// The range between two encoded keys.
    pub fn new(start: Bound<&[u8]>, end: Bound<&[u8]>) -> Self {
        Self { start: start.map(Scratch::from), end: end.map(Scratch::from) }
    }

    /// The range of all encoded keys that start with `prefix`.
    pub fn starting_with(prefix: &[u8]) -> Self {
        Self { start: Included(prefix.into()), end: successor(prefix).map_or(Unbounded, Excluded) }
    }

    /// The lower bound.
    #[inline]
    pub fn start(&self) -> Bound<&[u8]> {
        self.start.as_ref().map(|key| &**key)
    }

    /// The upper bound.
    #[inline]
    pub fn end(&self) -> Bound<&[u8]> {
        self.end.as_ref().map(|key| &**key)
    }

    /// Whether the encoded `key` lies in the range.
    pub fn contains(&self, key: &[u8]) -> bool {
        RangeBounds::<[u8]>::contains(&(self.start(), self.end()), key)
    }
}

/// The least bytes above all that start with `prefix`, if there are any.
pub(super) fn successor(prefix: &[u8]) -> Option<Scratch> {
    let last = prefix.iter().rposition(|&byte| byte != u8::MAX)?;
    let mut next = Scratch::from(&prefix[..=last]);
    next[last] += 1;
    Some(next)
}

/// A range of keys of type `K`: `a..b`, `a..=b`, `a..`, `..b`, `..=b`, `..` or a pair of [`Bound`]s,
/// of keys or of references to them. The trait is sealed.
pub trait KeyRange<K: Key>: sealed::Sealed {
    /// The same range over encoded keys.
    fn bounds(&self) -> Bounds;
}

mod sealed {
    pub trait Sealed {}
}

impl sealed::Sealed for RangeFull {}

impl<K: Key> KeyRange<K> for RangeFull {
    fn bounds(&self) -> Bounds {
        Bounds { start: Unbounded, end: Unbounded }
    }
}

macro_rules! ranges {
    ($($range:ty),*) => {$(
        impl<B> sealed::Sealed for $range {}

        impl<'k, K: Key, B: Borrow<K::Ref<'k>>> KeyRange<K> for $range {
            fn bounds(&self) -> Bounds {
                let encode = |key: &B| Scratch::from(K::encode(key.borrow(), &mut Scratch::new()));
                Bounds { start: self.start_bound().map(encode), end: self.end_bound().map(encode) }
            }
        }
    )*};
}

ranges!(Range<B>, RangeInclusive<B>, RangeFrom<B>, RangeTo<B>, RangeToInclusive<B>);
ranges!((Bound<B>, Bound<B>));
