//! The pager of latewood. This crate is internal: use `latewood` instead.
