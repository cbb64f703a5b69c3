//! Finds runs by status and by searchable attributes. docs/search.md describes the language.

mod condition;
mod field;
mod parse;
mod pattern;
mod query;
mod syntax;
#[cfg(test)]
mod tests;
mod value;

pub use field::Schema;
pub use query::{IndexTerms, Query};
pub use value::{LONG_VALUES_FEATURE, MAX_SEARCHED_BYTES, SearchValue, check_attribute, is_long};
