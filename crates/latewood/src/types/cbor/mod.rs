//! Values of any serde type.

pub(super) mod refusal;
mod watch;

use std::marker::PhantomData;
use std::{fmt, io};

use serde::Serialize;
use serde::de::DeserializeOwned;

use self::watch::{MAX_DEPTH, Watch};
use super::{Malformed, PREPARED, Scratch, Value};

/// Stores a `T` as CBOR. A table of `Serde<T>` takes and returns plain `T`s.
///
/// CBOR describes itself, so `T` can gain optional fields without a rewrite of the table. For that
/// reason every `Serde<T>` has the same name, and a wrong `T` is refused when a value is read, not
/// when the table is opened. CBOR's bytes are not ordered, so this is no [`Key`](super::Key).
///
/// ```
/// use latewood::types::{Scratch, Serde, Value};
///
/// type Rings = Serde<Vec<(u16, f32)>>;
/// let rings = vec![(1976, 0.5), (1977, 2.25)];
/// let stored = Rings::try_encode(&rings, &mut Scratch::new())?.to_vec();
/// assert_eq!(Rings::decode(&stored, &mut Vec::new())?, rings);
/// assert!(Serde::<String>::decode(&stored, &mut Vec::new()).is_err());
/// # Ok::<(), latewood::types::Malformed>(())
/// ```
///
/// # What is refused
///
/// Each value is read back before it is stored. The write changes nothing, and fails with
/// [`Error::Malformed`](crate::Error::Malformed), if:
///
/// - the value's `Serialize` fails, as that of a path that is not UTF-8 does;
/// - its `Deserialize` does not accept what its `Serialize` wrote;
/// - it is nested more than 256 levels deep;
/// - it would lose a `Some`. CBOR has one null for `None`, `()` and unit structs, and nothing for
///   `Some`, so it cannot tell `Some(None)` or `Some(())` from `None`.
///
/// What the type itself leaves out is not noticed: a skipped field reads back as its default, and an
/// untagged enum as the first variant that fits. A signalling `f32` NaN may read back as a quiet one.
#[derive(Debug)]
pub struct Serde<T>(PhantomData<fn() -> T>);

impl<T: Serialize + DeserializeOwned> Value for Serde<T> {
    type Ref<'a> = T;

    fn name() -> String {
        "cbor".into()
    }

    /// If a type's default [`try_encode`](Value::try_encode) led here, a refused value makes that fail.
    /// Otherwise nothing is refused, so call `try_encode` for bytes that will be stored.
    ///
    /// # Panics
    ///
    /// In that other case, if the value's `Serialize` fails or it is nested too deep.
    fn encode<'a>(value: &'a T, scratch: &'a mut Scratch) -> &'a [u8] {
        let mut bytes = Vec::new();
        if write_checked(value, &mut bytes).is_err_and(|reason| !refusal::report(reason)) {
            bytes.clear();
            write(value, &mut bytes).expect("the value refused to be serialized");
        }
        scratch.set(&bytes)
    }

    fn try_encode<'a>(value: &'a T, scratch: &'a mut Scratch) -> Result<&'a [u8], Malformed> {
        let mut bytes = Vec::new();
        write_checked(value, &mut bytes)?;
        Ok(scratch.set(&bytes))
    }

    fn prepare(stored: &[u8], scratch: &mut Vec<u8>) -> Result<(), Malformed> {
        Self::decode(stored, scratch).map(drop)
    }

    fn view(stored: &[u8], _: &[u8]) -> T {
        read(stored).expect(PREPARED)
    }

    fn decode(stored: &[u8], _: &mut Vec<u8>) -> Result<T, Malformed> {
        read(stored).map_err(|cause| Malformed::new(format!("not the expected CBOR: {cause}")))
    }
}

/// Fails unless the value reads back from the `bytes`, which start empty.
fn write_checked<T: Serialize + DeserializeOwned>(
    value: &T,
    bytes: &mut Vec<u8>,
) -> Result<(), Malformed> {
    let unwritten_somes = write(value, &mut *bytes)?;
    let read_back: T = read(bytes)
        .map_err(|cause| Malformed::new(format!("it could not be read back: {cause}")))?;
    // A `Deserialize` may know where to put a `Some` back, so only the outcome can tell.
    if unwritten_somes > 0 && write(&read_back, io::sink())? < unwritten_somes {
        return Err(Malformed::new(
            "it holds Some(None) or Some(()), which CBOR cannot tell from None",
        ));
    }
    Ok(())
}

/// Returns how many `Some`s left no trace, because they held only a null.
fn write<T: Serialize>(value: &T, out: impl io::Write) -> Result<usize, Malformed> {
    let watch = Watch::default();
    match ciborium::into_writer(&watch.over(value), out) {
        Ok(()) => Ok(watch.unwritten_somes()),
        Err(ciborium::ser::Error::Value(cause)) => Err(unserializable(cause)),
        Err(ciborium::ser::Error::Io(cause)) => Err(unserializable(cause)),
    }
}

fn unserializable(cause: impl fmt::Display) -> Malformed {
    Malformed::new(format!("it cannot be serialized: {cause}"))
}

fn read<T: DeserializeOwned>(mut stored: &[u8]) -> Result<T, String> {
    use ciborium::de::Error;
    match ciborium::de::from_reader_with_recursion_limit(&mut stored, MAX_DEPTH) {
        Ok(value) if stored.is_empty() => Ok(value),
        Ok(_) => Err(format!("{} bytes follow the CBOR value", stored.len())),
        Err(Error::Io(_)) => Err("it is cut short".into()),
        Err(Error::Syntax(offset)) => Err(format!("byte {offset} is out of place")),
        Err(Error::Semantic(_, cause)) => Err(cause),
        Err(Error::RecursionLimitExceeded) => Err(watch::too_deep()),
    }
}
