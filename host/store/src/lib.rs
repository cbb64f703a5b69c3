//! All that Reprise keeps, in a folder or a bucket. docs/storage.md describes the format.
//!
//! This crate's Rust interface is private to Reprise.

mod archive;
mod audit;
mod catalog_log;
mod census;
mod checked;
mod clock;
mod codec;
mod connect;
#[cfg(test)]
mod faults;
mod garbage;
pub mod index;
mod keys;
mod lease;
mod partition;
#[cfg(test)]
mod properties;
mod reader;
mod reconnect;
mod recycled;
mod store;
mod stored_run;
mod writer;

pub use archive::{Export, ExportSnapshot, ExportSummary, Row};
pub use audit::Verifier;
pub use lease::{DaemonInfo, Leases};
pub use object_store;
pub use partition::Partition;
pub use reader::{LoadedRun, Reader};
pub use store::{OpenOptions, Store};
pub use stored_run::{ReceiptKey, StoredRun};
pub use writer::{Commit, CommitHandle};
