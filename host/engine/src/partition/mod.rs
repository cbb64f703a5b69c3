//! Serves one partition: it builds the partition's parts, and passes each request to one of them.

mod exports;
mod indexes;
mod lines;
mod reads;
mod server;
mod streams;
mod verify;

pub(crate) use self::server::PartitionServer;
