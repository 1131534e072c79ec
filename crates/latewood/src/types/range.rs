//! Ranges of typed keys.

use std::marker::PhantomData;
use std::ops::Bound::{self, Unbounded};
use std::ops::{
    Range, RangeBounds, RangeFrom, RangeFull, RangeInclusive, RangeTo, RangeToInclusive,
};

use super::argument::{Converted, Encode, Exact};
use super::{Bounds, Key, KeyPrefix, Scratch};

/// A range of keys of type `K`: `a..b`, `a..=b`, `a..`, `..b`, `..=b`, `..`, a pair of [`Bound`]s, or
/// a reference to any other [`RangeBounds`]. The trait is sealed, and `M` is always inferred.
///
/// Its ends are [arguments](super::Argument) for `K`, or else the [leading fields](KeyPrefix) of one.
/// Leading fields stand for all the keys that start with them, so `("ash",)..=("oak",)` has every
/// key of both.
///
/// ```
/// use std::ops::RangeBounds;
/// use latewood::{Database, ReadTable, Result, TableDef};
///
/// type Rings<'t> = ReadTable<'t, (&'static str, u16), f32>;
///
/// fn count<'k>(rings: &Rings, keys: impl RangeBounds<(&'k str, u16)>) -> Result<usize> {
///     Ok(rings.range(&keys)?.count())
/// }
///
/// # let db = Database::in_memory()?;
/// # let txn = db.begin_write()?;
/// let mut rings = txn.open_table(TableDef::new("rings"))?;
/// for key in [("ash", 1976), ("oak", 1976), ("oak", 1977), ("yew", 1976)] {
///     rings.insert(key, 0.5)?;
/// }
/// assert_eq!(count(&rings, ("oak", 1977)..)?, 2);
/// assert_eq!(rings.range(("ash",)..=("oak",))?.count(), 3);
/// # Ok::<(), latewood::Error>(())
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a range of keys of type `{K}`",
    note = "a `RangeBounds` of a generic or custom type is passed by reference: `&range`"
)]
pub trait KeyRange<K: Key, M = Exact>: sealed::Sealed<K, M> {
    /// The same range over encoded keys.
    fn bounds(&self) -> Bounds;
}

mod sealed {
    /// Each impl has the bounds of its `KeyRange`, which leaves a user no `K`, `M` or reference to claim.
    ///
    /// ```compile_fail,E0277
    /// struct Mine;
    /// impl latewood::KeyRange<u64> for &Mine {
    ///     fn bounds(&self) -> latewood::types::Bounds {
    ///         latewood::KeyRange::<u64>::bounds(&..)
    ///     }
    /// }
    /// ```
    pub trait Sealed<K, M> {}
}

/// Marks a range whose ends are leading fields.
#[derive(Debug)]
pub enum Leading {}

/// Marks a reference to a `RangeBounds<E>`, whose ends have the marker `M`.
#[derive(Debug)]
pub struct Referenced<E: ?Sized, M>(PhantomData<M>, PhantomData<E>);

/// What can stand at the end of a range of `K`.
#[diagnostic::on_unimplemented(message = "`{Self}` cannot be an end of a range of `{K}`")]
pub trait RangeEnd<'k, K: Key, M> {
    /// The encoded keys between two such ends.
    fn between(start: Bound<&Self>, end: Bound<&Self>) -> Bounds;
}

macro_rules! whole_keys {
    ($($marker:ty),*) => {$(
        impl<'k, K: Key, E: Encode<'k, K, $marker>> RangeEnd<'k, K, $marker> for E {
            #[inline]
            fn between(start: Bound<&E>, end: Bound<&E>) -> Bounds {
                let encode = |key: &E| key.encoded(|bytes| Scratch::from(bytes));
                Bounds { start: start.map(encode), end: end.map(encode) }
            }
        }
    )*};
}

whole_keys!(Exact, Converted);

/// Only tuples, since a string is both a key and a prefix.
macro_rules! leading_fields {
    () => {};
    ($First:ident $($Later:ident)*) => {
        impl<K: Key, $First, $($Later),*> RangeEnd<'_, K, Leading> for ($First, $($Later,)*)
        where
            Self: KeyPrefix<K>,
        {
            fn between(start: Bound<&Self>, end: Bound<&Self>) -> Bounds {
                Bounds::spanning(start.map(KeyPrefix::bounds), end.map(KeyPrefix::bounds))
            }
        }
        leading_fields!($($Later)*);
    };
}

leading_fields!(A B C D E F G);

impl<K: Key> sealed::Sealed<K, Exact> for RangeFull {}

impl<K: Key> KeyRange<K> for RangeFull {
    fn bounds(&self) -> Bounds {
        Bounds { start: Unbounded, end: Unbounded }
    }
}

macro_rules! ranges {
    ($($range:ty),*) => {$(
        impl<'k, K: Key, M, E: RangeEnd<'k, K, M>> sealed::Sealed<K, M> for $range {}

        impl<'k, K: Key, M, E: RangeEnd<'k, K, M>> KeyRange<K, M> for $range {
            #[inline]
            fn bounds(&self) -> Bounds {
                E::between(self.start_bound(), self.end_bound())
            }
        }
    )*};
}

ranges!(Range<E>, RangeInclusive<E>, RangeFrom<E>, RangeTo<E>, RangeToInclusive<E>);
ranges!((Bound<E>, Bound<E>));

impl<'r, 'k, K: Key, M, E, R> sealed::Sealed<K, Referenced<E, M>> for &'r R
where
    R: RangeBounds<E> + ?Sized,
    E: ?Sized + 'r,
    &'r E: RangeEnd<'k, K, M>,
{
}

// By value this would overlap the impls above, and leave the type of the ends of `..` unknown.
impl<'r, 'k, K: Key, M, E, R> KeyRange<K, Referenced<E, M>> for &'r R
where
    R: RangeBounds<E> + ?Sized,
    E: ?Sized + 'r,
    &'r E: RangeEnd<'k, K, M>,
{
    fn bounds(&self) -> Bounds {
        let (start, end) = (R::start_bound(*self), R::end_bound(*self));
        <&E>::between(start.as_ref(), end.as_ref())
    }
}
