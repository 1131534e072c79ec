//! `ALTER TABLE`. GlueSQL's own methods would hold every row in memory, and know nothing of indexes.

use gluesql_core::ast::{ColumnDef, Expr, Function};
use gluesql_core::data::{Schema, Value};
use gluesql_core::error::{AlterTableError, Result};
use gluesql_core::executor::evaluate_stateless;
use gluesql_core::plan::plan_scalar_expr;
use gluesql_core::store::AlterTable;
use latewood::WriteTransaction;

use crate::catalog::Definition;
use crate::rows::rewrite;
use crate::{LatewoodStorage, Outcome, refuse};

impl LatewoodStorage {
    fn alter(
        &mut self,
        table: &str,
        change: impl FnOnce(&WriteTransaction, &mut Definition) -> Outcome<()>,
    ) -> Result<()> {
        self.write(|txn| {
            let mut definition = Definition::load(txn, table)?
                .ok_or_else(|| AlterTableError::TableNotFound(table.into()))?;
            change(txn, &mut definition)?;
            definition.save(txn)
        })
    }
}

impl AlterTable for LatewoodStorage {
    fn rename_schema(&mut self, table: &str, new_name: &str) -> Result<()> {
        // Returns whether the schema referred to the table.
        let redirect = |schema: &mut Schema| {
            let keys =
                schema.foreign_keys.iter_mut().filter(|key| key.referenced_table_name == table);
            keys.map(|key| key.referenced_table_name = new_name.into()).count() > 0
        };
        self.alter(table, |txn, definition| {
            if Definition::load(txn, new_name)?.is_some() {
                return refuse(format!("there is already a table {new_name}"));
            }
            definition.forget(txn)?;
            let old_tables = definition.stored_tables();
            definition.schema.table_name = new_name.into();
            for (old, new) in old_tables.iter().zip(definition.stored_tables()) {
                txn.rename_table(old, &new)?;
            }
            redirect(&mut definition.schema);
            for mut other in Definition::load_all(txn)? {
                if redirect(&mut other.schema) {
                    other.save(txn)?;
                }
            }
            Ok(())
        })
    }

    fn rename_column(&mut self, table: &str, old_name: &str, new_name: &str) -> Result<()> {
        self.alter(table, |_, Definition { schema, .. }| {
            let columns = columns_without(schema, new_name)?;
            let column = columns.iter_mut().find(|column| column.name == old_name);
            column.ok_or(AlterTableError::RenamingColumnNotFound)?.name = new_name.into();
            for index in &mut schema.indexes {
                rename_in(&mut index.expr, old_name, new_name);
            }
            Ok(())
        })
    }

    fn add_column(&mut self, table: &str, column: &ColumnDef) -> Result<()> {
        self.alter(table, |txn, Definition { schema, .. }| {
            let value = match &column.default {
                Some(default) => evaluate_stateless(None, &plan_scalar_expr(default.clone()))?
                    .try_into_value(&column.data_type, column.nullable)?,
                None if column.nullable => Value::Null,
                None => return Err(AlterTableError::DefaultValueRequired(column.clone()).into()),
            };
            keep_primary_key(column)?;
            columns_without(schema, &column.name)?.push(column.clone());
            let mut rows = 0;
            rewrite(txn, table, |values| {
                rows += 1;
                if rows > 1 && column.unique.is_some() && !value.is_null() {
                    return refuse(format!(
                        "{} is unique, so rows cannot share its default",
                        column.name
                    ));
                }
                values.push(value.clone());
                Ok(())
            })
        })
    }

    /// GlueSQL has already dropped the indexes that use the column.
    fn drop_column(&mut self, table: &str, name: &str, if_exists: bool) -> Result<()> {
        self.alter(table, |txn, Definition { schema, .. }| {
            let columns = columns(schema)?;
            let position = match columns.iter().position(|column| column.name == name) {
                Some(position) => position,
                None if if_exists => return Ok(()),
                None => return Err(AlterTableError::DroppingColumnNotFound(name.into()).into()),
            };
            keep_primary_key(&columns.remove(position))?;
            rewrite(txn, table, |values| {
                if position >= values.len() {
                    return refuse(format!("a row of {table} has too few columns"));
                }
                values.remove(position);
                Ok(())
            })
        })
    }
}

fn columns(schema: &mut Schema) -> Outcome<&mut Vec<ColumnDef>> {
    let schemaless = || AlterTableError::SchemalessTableFound(schema.table_name.clone()).into();
    schema.column_defs.as_mut().ok_or_else(schemaless)
}

/// The columns, unless one has this name.
fn columns_without<'a>(schema: &'a mut Schema, name: &str) -> Outcome<&'a mut Vec<ColumnDef>> {
    let columns = columns(schema)?;
    if columns.iter().any(|column| column.name == name) {
        return Err(AlterTableError::AlreadyExistingColumn(name.into()).into());
    }
    Ok(columns)
}

/// Rows are stored under their primary key, so it cannot come or go.
fn keep_primary_key(column: &ColumnDef) -> Outcome<()> {
    if column.unique.is_some_and(|unique| unique.is_primary) {
        return refuse(format!("the primary key {} cannot be added or dropped", column.name));
    }
    Ok(())
}

/// Covers every kind of expression that GlueSQL allows in an index.
fn rename_in(expr: &mut Expr, old: &str, new: &str) {
    match expr {
        Expr::Identifier(name) if name == old => *name = new.into(),
        Expr::Nested(inner) | Expr::UnaryOp { expr: inner, .. } => rename_in(inner, old, new),
        Expr::BinaryOp { left, right, .. } => {
            rename_in(left, old, new);
            rename_in(right, old, new);
        }
        Expr::Function(function) => {
            if let Function::Cast { expr: inner, .. } = &mut **function {
                rename_in(inner, old, new);
            }
        }
        _ => {}
    }
}
