//! Stores all of Reprise's data in a folder or a bucket. docs/storage.md describes the format.
//!
//! This crate's Rust interface is private to Reprise.

mod archive;
mod azure;
pub mod borrowers;
mod bucket;
mod callbacks;
mod catalog_log;
mod checked_store;
mod clock;
mod codec;
mod commit;
mod connect;
mod database;
mod errors;
#[cfg(test)]
mod fault_tests;
mod format;
mod gaps;
mod garbage;
mod heartbeats;
mod history;
pub mod index;
mod index_counts;
mod key_counts;
mod keys;
mod layout;
mod lease;
mod line_reader;
pub mod lines;
mod load;
mod load_budget;
mod log_reuse;
mod loss;
mod marks;
mod objects;
mod partition;
mod payload_notes;
mod probe;
#[cfg(test)]
mod properties;
mod read_cache;
mod reader;
mod reconnect;
mod records;
mod s3;
mod space;
mod store;
mod stored_run;
mod streams;
#[cfg(test)]
mod testing;
mod verify;
mod writer;

pub use archive::{Export, ExportSnapshot, ExportSummary, Row};
pub use bucket::BucketService;
pub use commit::Commit;
pub use history::Prints;
pub use lease::{DaemonInfo, Leases};
pub use load::LoadedRun;
pub use object_store;
pub use partition::{CommitHandle, Partition};
pub use read_cache::{ReadCache, RunRef};
pub use reader::Reader;
pub use records::ReceiptKey;
pub use store::{OpenOptions, Store};
pub use stored_run::StoredRun;
pub use streams::StreamEntry;
pub use verify::Verifier;
