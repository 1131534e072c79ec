//! GlueSQL's own suites, and what they do not cover.

mod storage;
mod suite;
