//! Tests of latewood as a whole, through its public interface.

mod api;
mod isolation;
mod model;
mod processes;
mod threads;
mod upkeep;
