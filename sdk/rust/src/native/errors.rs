//! Lets a native step return `anyhow::Error` or `Box<dyn Error>`, which are not standard errors
//! themselves.
//!
//! The macro calls `(&error).__converter().convert(error)`. Rust tries the first trait below before
//! the second, which needs one more reference.

use std::fmt::Display;

use crate::Failure;

pub trait IsStandard {
    fn __converter(&self) -> FromStandard {
        FromStandard
    }
}

impl<E: Into<Failure>> IsStandard for E {}

pub trait IsPrintable {
    fn __converter(&self) -> FromPrintable {
        FromPrintable
    }
}

impl<E: Display> IsPrintable for &E {}

pub struct FromStandard;

impl FromStandard {
    #[track_caller]
    pub fn convert(self, error: impl Into<Failure>) -> Failure {
        error.into()
    }
}

pub struct FromPrintable;

impl FromPrintable {
    #[track_caller]
    pub fn convert(self, error: impl Display) -> Failure {
        // With `#`, anyhow and eyre print the causes too.
        Failure::new("error", format!("{error:#}"))
    }
}
