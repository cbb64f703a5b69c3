//! How graphs and pipelines take over what a function changed, and nothing else.
//!
//! docs/guest-contract.md gives the rule, and tests/fixtures/merge.json holds the SDKs to it.

pub mod keep;
mod places;
pub mod task;
#[cfg(test)]
mod tests;
pub mod tree;
