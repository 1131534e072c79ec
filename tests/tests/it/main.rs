//! Tests of latewood as a whole, through its public interface.
