//! gluesql-test-suite, whose macros each want a module of their own.

use gluesql_core::prelude::Glue;
use gluesql_test_suite::Tester;
use latewood::Database;
use latewood_gluesql::LatewoodStorage;

struct Connection(Glue<LatewoodStorage>);

impl Tester<LatewoodStorage> for Connection {
    fn new(_: &str) -> Self {
        Self(Glue::new(LatewoodStorage::new(Database::in_memory().unwrap())))
    }

    fn get_glue(&mut self) -> &mut Glue<LatewoodStorage> {
        &mut self.0
    }
}

macro_rules! suites {
    ($($module:ident: $generate:ident,)*) => {$(
        mod $module {
            use gluesql_test_suite::*;

            use super::Connection;

            $generate!(test, Connection);
        }
    )*};
}

suites! {
    stores: generate_store_tests,
    transactions: generate_transaction_tests,
    alter_table: generate_alter_table_tests,
    alter_table_index: generate_alter_table_index_tests,
    transaction_alter_table: generate_transaction_alter_table_tests,
    transaction_index: generate_transaction_index_tests,
    metadata_table: generate_metadata_table_tests,
    metadata_index: generate_metadata_index_tests,
}

/// The cases of `generate_index_tests!`, listed here because it cannot leave one out.
mod indexes {
    use gluesql_test_suite::{Tester, fixture};

    use super::Connection;

    macro_rules! cases {
        ($($(#[$attribute:meta])* $name:ident: $path:literal,)*) => {$(
            #[test]
            $(#[$attribute])*
            fn $name() {
                fixture::run_fixture(Connection::new($path), $path, fixture::source($path));
            }
        )*};
    }

    cases! {
        basic: "index/basic.sql",
        and: "index/and.sql",
        nested: "index/nested.sql",
        expr: "index/expr.sql",
        value: "index/value.sql",
        order_by: "index/order_by.sql",
        order_by_multi: "index/order_by/multi.sql",
        show_indexes: "index/showindexes.sql",
        dictionary: "dictionary_index.sql",
        // It expects `date >= ...` to return the rows where `date` is NULL. SQL says otherwise, and
        // so does GlueSQL without an index. `an_index_never_changes_an_answer` covers NULL instead.
        #[should_panic(expected = "index/null.sql:35")]
        null_is_not_greater_than_a_date: "index/null.sql",
    }
}
