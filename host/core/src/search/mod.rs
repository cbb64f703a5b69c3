//! Finding runs by status and by searchable attributes.

mod value;

pub use value::{SearchValue, check_attribute};
