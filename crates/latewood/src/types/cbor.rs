//! Values of any serde type.

use std::marker::PhantomData;

use serde::Serialize;
use serde::de::DeserializeOwned;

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
/// let stored = Rings::encode(&rings, &mut Scratch::new()).to_vec();
/// assert_eq!(Rings::decode(&stored, &mut Vec::new())?, rings);
/// assert!(Serde::<String>::decode(&stored, &mut Vec::new()).is_err());
/// # Ok::<(), latewood::types::Malformed>(())
/// ```
///
/// # Panics
///
/// A value whose own `Serialize` fails, as that of a path that is not UTF-8 does, is refused with
/// [`Error::Malformed`](crate::Error::Malformed). Inside a tuple or an `Option` it panics instead,
/// before anything is changed: prefer `Serde<Option<T>>` to `Option<Serde<T>>`.
#[derive(Debug)]
pub struct Serde<T>(PhantomData<fn() -> T>);

impl<T: Serialize + DeserializeOwned> Value for Serde<T> {
    type Ref<'a> = T;

    fn name() -> String {
        "cbor".into()
    }

    fn encode<'a>(value: &'a T, scratch: &'a mut Scratch) -> &'a [u8] {
        Self::try_encode(value, scratch).expect("the value refused to be serialized")
    }

    fn try_encode<'a>(value: &'a T, scratch: &'a mut Scratch) -> Result<&'a [u8], Malformed> {
        let mut bytes = Vec::new();
        ciborium::into_writer(value, &mut bytes)
            .map_err(|error| Malformed::new(format!("it cannot be serialized: {error}")))?;
        Ok(scratch.set(&bytes))
    }

    fn prepare(mut stored: &[u8], _: &mut Vec<u8>) -> Result<(), Malformed> {
        ciborium::from_reader::<T, _>(&mut stored)
            .map_err(|error| Malformed::new(format!("not the expected CBOR: {error}")))?;
        match stored.len() {
            0 => Ok(()),
            extra => Err(Malformed::new(format!("{extra} bytes follow the CBOR value"))),
        }
    }

    fn view(stored: &[u8], _: &[u8]) -> T {
        ciborium::from_reader(stored).expect(PREPARED)
    }
}
