//! Makes the daemons on a folder believe that one of the first release is alive.

use std::fs::{self, File};

use axum::http::Response;

use crate::{Daemon, Mock, Rig, json};

/// It is alive until it is dropped, and serves no partition.
pub struct OldDaemon {
    _lock: File,
    _server: Mock,
}

impl OldDaemon {
    /// Returns once `daemon`, which must be the only one, has seen it.
    pub fn join(rig: &Rig, daemon: &Daemon) -> Self {
        let server = Mock::start(|_, _| {
            let unavailable = Response::builder().status(503);
            unavailable.body(String::new()).unwrap()
        });
        let entry = json!({"id": "older", "address": server.url(), "temporary": false});
        let path = rig.files.write("older", entry.to_string());
        // On a folder, a daemon is alive for as long as it has locked its file.
        let lock = File::open(&path).unwrap();
        lock.lock().unwrap();
        fs::rename(path, format!("{}/leases/daemons/older", rig.store())).unwrap();
        daemon.await_shares(&[0, 1]);
        Self {
            _lock: lock,
            _server: server,
        }
    }
}
