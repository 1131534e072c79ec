//! What the tests and the fuzz targets of latewood share. docs/guarantees.md says what they show.

pub mod seeds;
