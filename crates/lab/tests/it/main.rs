//! What the manual says of the experiments, held to tolerances on shorter runs.

mod figures;
mod manual;
