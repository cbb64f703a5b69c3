//! A third-party server that ends with the test program, however that ends.

use std::fs;
use std::io::{PipeWriter, Write};
use std::net::TcpListener;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicU16, Ordering};

use rustix::process::{Pid, Signal, kill_process};

/// Runs its arguments until standard input closes, then removes the server's folder and sockets.
/// Meanwhile, each line of input is `start` or `stop`.
const SUPERVISOR: &str = r#"
start() { "$@" >>log 2>&1 & server=$!; echo $server >pid; }
stop() { kill -9 $server; wait; server=; }
start "$@"
while read -r action; do $action "$@"; done
stop
rm -rf "$FOLDER" $SOCKETS
"#;

pub struct Server {
    folder: PathBuf,
    /// The server ends when this closes.
    lifeline: PipeWriter,
}

impl Server {
    pub fn new_folder(name: &str) -> PathBuf {
        tempfile::Builder::new()
            .prefix(&format!("reprise-{name}-"))
            .tempdir()
            .unwrap()
            .keep()
    }

    /// `configure` adds the server's program, arguments and variables. The server runs in `folder`.
    pub fn start(folder: &Path, configure: impl FnOnce(&mut Command)) -> Self {
        let (input, lifeline) = std::io::pipe().unwrap();
        let mut supervisor = Command::new("/bin/sh");
        supervisor
            .env_clear()
            .env("PATH", "/usr/bin:/bin")
            .env("HOME", folder)
            .env("FOLDER", folder);
        supervisor
            .current_dir(folder)
            .args(["-c", SUPERVISOR, "sh"]);
        configure(&mut supervisor);
        // In a group of its own, Ctrl-C cannot end the supervisor before it has ended the server.
        supervisor
            .process_group(0)
            .stdin(input)
            .stdout(Stdio::null())
            .stderr(Stdio::null());
        #[expect(clippy::zombie_processes, reason = "it outlives this process")]
        supervisor.spawn().expect("cannot start /bin/sh");
        Self {
            folder: folder.into(),
            lifeline,
        }
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.folder.join("log")).unwrap_or_default()
    }

    /// With SIGKILL. Its folder stays.
    pub fn kill(&self) {
        writeln!(&self.lifeline, "stop").unwrap();
    }

    /// Starts it again after [`kill`](Self::kill), and does not wait until it listens.
    pub fn restart(&self) {
        writeln!(&self.lifeline, "start").unwrap();
    }

    pub fn signal(&self, signal: Signal) {
        let pid = fs::read_to_string(self.folder.join("pid"))
            .unwrap()
            .trim()
            .parse()
            .unwrap();
        kill_process(Pid::from_raw(pid).unwrap(), signal).unwrap();
    }
}

/// From below the range that the system hands out, so that no daemon or client takes one before the
/// server has.
pub fn free_ports(count: usize) -> Vec<u16> {
    static TRIED: AtomicU16 = AtomicU16::new(0);
    let first = 20_000 + (std::process::id() % 500) as u16 * 20;
    let untried = std::iter::repeat_with(|| first + TRIED.fetch_add(1, Ordering::Relaxed));
    untried
        .take_while(|&port| port < 32_000)
        .filter(|&port| TcpListener::bind(("127.0.0.1", port)).is_ok())
        .take(count)
        .collect()
}
