//! One error type for `?`, since neither latewood's nor GlueSQL's can be made from the other here.

use gluesql_core::error::{AlterTableError, Error, IndexError};

pub(crate) struct Failure(Error);

pub(crate) type Outcome<T> = Result<T, Failure>;

pub(crate) fn refuse<T>(reason: impl Into<String>) -> Outcome<T> {
    Err(Failure(Error::StorageMsg(reason.into())))
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        failure.0
    }
}

macro_rules! failures {
    ($($cause:ty => $convert:expr,)*) => {$(
        impl From<$cause> for Failure {
            fn from(cause: $cause) -> Self {
                Self($convert(cause))
            }
        }
    )*};
}

failures! {
    Error => Error::from,
    AlterTableError => Error::from,
    IndexError => Error::from,
    latewood::Error => |cause| Error::StorageMsg(format!("{cause}")),
    postcard::Error => |cause| Error::StorageMsg(format!("a row is malformed: {cause}")),
    serde_json::Error => |cause| Error::StorageMsg(format!("a schema is malformed: {cause}")),
}
