//! Exports a whole store to one file, and imports it again. This serves to back up or move a store.
//!
//! An export has no indexes, and nothing that depends on the number of partitions.

mod export;
mod file;
mod import;
mod snapshot;

pub use self::export::Export;
pub use self::file::ExportSummary;
pub use self::snapshot::{ExportSnapshot, Row};
