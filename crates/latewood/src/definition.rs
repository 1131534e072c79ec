//! The names and types of tables.

use std::fmt;
use std::marker::PhantomData;

use crate::types::Framing;
use crate::{Key, Value};

macro_rules! definition {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        pub struct $name<'n, K, V> {
            name: &'n str,
            types: PhantomData<fn() -> (K, V)>,
        }

        impl<'n, K, V> $name<'n, K, V> {
            /// The definition with this name, which may be made at run time.
            pub const fn new(name: &'n str) -> Self {
                Self { name, types: PhantomData }
            }

            /// The name.
            pub const fn name(&self) -> &'n str {
                self.name
            }
        }

        impl<K, V> Clone for $name<'_, K, V> {
            fn clone(&self) -> Self {
                *self
            }
        }

        impl<K, V> Copy for $name<'_, K, V> {}

        impl<K, V> fmt::Debug for $name<'_, K, V> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_tuple(stringify!($name)).field(&self.name).finish()
            }
        }
    };
}

definition! {
    /// The name and [types](crate::types) of a table, which has one value for each key.
    ///
    /// ```
    /// use latewood::TableDef;
    ///
    /// const ORDERS: TableDef<(u64, &str), Option<f64>> = TableDef::new("orders");
    /// ```
    TableDef
}

definition! {
    /// The name and [types](crate::types) of a [`Multimap`](crate::Multimap), which has a set of
    /// values for each key.
    MultimapDef
}

/// Gives the schema of some types, which takes allocations. Two of these at one address give the same.
pub(crate) type SchemaOf = fn() -> Schema;

impl<K: Key, V: Value> TableDef<'_, K, V> {
    pub(crate) fn types(&self) -> SchemaOf {
        || Schema::table(K::name(), V::name())
    }

    pub(crate) fn schema(&self) -> Schema {
        self.types()()
    }
}

impl<K: Key, V: Key> MultimapDef<'_, K, V> {
    pub(crate) fn types(&self) -> SchemaOf {
        || Schema::multimap(K::name(), V::name(), Framing::of::<K>())
    }

    pub(crate) fn schema(&self) -> Schema {
        self.types()()
    }
}

/// What a table remembers of its types. Tools that handle tables of any type work with this.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Schema {
    key_type: String,
    value_type: String,
    framing: Option<Framing>,
}

impl Schema {
    /// A table whose types have these [names](Value::name).
    pub fn table(key_type: impl Into<String>, value_type: impl Into<String>) -> Self {
        Self { key_type: key_type.into(), value_type: value_type.into(), framing: None }
    }

    /// A multimap whose types have these names, and whose key type has this framing.
    pub fn multimap(
        key_type: impl Into<String>,
        value_type: impl Into<String>,
        framing: Framing,
    ) -> Self {
        Self { framing: Some(framing), ..Self::table(key_type, value_type) }
    }

    /// The name of the keys' type.
    pub fn key_type(&self) -> &str {
        &self.key_type
    }

    /// The name of the values' type.
    pub fn value_type(&self) -> &str {
        &self.value_type
    }

    /// Whether a key can have many values.
    pub fn is_multimap(&self) -> bool {
        self.framing.is_some()
    }

    /// For a multimap, how each key is set off from its value.
    pub fn framing(&self) -> Option<Framing> {
        self.framing
    }

    /// Raw bytes can stand for any type.
    pub(crate) fn can_be_read_as(&self, requested: &Self) -> bool {
        let fits =
            |stored: &str, requested: &str| stored == requested || requested == <&[u8]>::name();
        self.is_multimap() == requested.is_multimap()
            && fits(&self.key_type, &requested.key_type)
            && fits(&self.value_type, &requested.value_type)
    }
}

impl fmt::Display for Schema {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = if self.is_multimap() { "multimap" } else { "table" };
        write!(
            f,
            "{kind} from {} to {}",
            self.key_type.escape_debug(),
            self.value_type.escape_debug()
        )
    }
}
