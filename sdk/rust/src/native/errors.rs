//! Lets a native step return `anyhow::Error` or `Box<dyn Error>`, which are not standard errors
//! themselves.
//!
//! The macro calls `(&error).__converter().convert(error)`. Rust tries `IsPrintable` last,
//! because it needs one more reference.

use std::error::Error;
use std::fmt::Display;

use crate::Failure;
use crate::failure::with_sources;

pub trait IsStandard {
    fn __converter(&self) -> FromStandard {
        FromStandard
    }
}

impl<E: Into<Failure>> IsStandard for E {}

pub trait IsBoxed {
    fn __converter(&self) -> FromBoxed {
        FromBoxed
    }
}

impl IsBoxed for Box<dyn Error> {}
impl IsBoxed for Box<dyn Error + Send> {}
impl IsBoxed for Box<dyn Error + Send + Sync> {}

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

pub struct FromBoxed;

impl FromBoxed {
    #[track_caller]
    pub fn convert(self, error: Box<dyn Error>) -> Failure {
        Failure::new("error", with_sources(&*error))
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
