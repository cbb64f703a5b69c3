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
mod ledger;
mod partition;
#[cfg(test)]
mod properties;
mod reader;
mod reconnect;
mod recycled;
mod store;
mod writer;

pub use archive::{Carried, Cut, Export, Row};
pub use audit::Audit;
pub use lease::{Holder, Leases};
pub use ledger::{Ledger, ReceiptKey};
pub use object_store;
pub use partition::Partition;
pub use reader::Reader;
pub use store::{OpenOptions, Store};
pub use writer::{Commit, Durable};
