//! Tests of latewood as a whole, through its public interface.

mod isolation;
mod model;
mod processes;
mod threads;
