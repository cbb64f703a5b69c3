//! A step process together with the processes that its steps have started.

use std::io;
use std::process::{ExitStatus, Stdio};
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process_group};
use tokio::process::{Child, Command};

/// How long a process that has closed its socket gets to exit, so that its own exit status can be
/// reported.
const EXIT_GRACE: Duration = Duration::from_secs(1);

/// Dropping the group kills all of its processes.
pub struct ProcessGroup {
    pub child: Child,
    leader: Option<Pid>,
    _watchdog: Option<Child>,
}

impl ProcessGroup {
    /// Starts the command in a new process group. Ctrl-C does not reach that group, so the worker
    /// can drain.
    pub fn spawn(command: &mut Command) -> io::Result<Self> {
        let child = command.process_group(0).spawn()?;
        let leader = child.id().and_then(|id| Pid::from_raw(id as i32));
        Ok(Self {
            child,
            leader,
            _watchdog: leader.and_then(start_watchdog),
        })
    }

    pub fn kill(&mut self) {
        if let Some(leader) = self.leader.take() {
            // This fails only if the whole group has already ended.
            kill_process_group(leader, Signal::KILL).ok();
        }
    }

    /// Gives the process a moment to exit by itself, kills the group, and returns how the process
    /// ended.
    pub async fn end(&mut self) -> ExitStatus {
        tokio::time::timeout(EXIT_GRACE, self.child.wait())
            .await
            .ok();
        self.kill();
        self.child.wait().await.unwrap_or_default()
    }
}

impl Drop for ProcessGroup {
    fn drop(&mut self) {
        self.kill();
    }
}

/// Starts a shell that joins the group, and kills the group when the shell's stdin closes. That
/// also happens if this process is killed.
fn start_watchdog(leader: Pid) -> Option<Child> {
    let mut command = Command::new("/bin/sh");
    command
        .args(["-c", "read -r _; kill -s KILL 0"])
        .env_clear()
        .process_group(leader.as_raw_nonzero().get());
    // Without a shell, the step process still exits by itself when its socket closes.
    command
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .spawn()
        .ok()
}
