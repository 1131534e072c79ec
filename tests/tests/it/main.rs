//! Tests of latewood as a whole, through its public interface.

mod api;
mod crashes;
mod fuzzing;
mod isolation;
mod mapped;
mod model;
mod processes;
mod superblocks;
mod threads;
mod upkeep;
