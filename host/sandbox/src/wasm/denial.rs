//! Records what a guest was denied, in order to explain a failure that follows.
//!
//! A denial reaches the guest as an ordinary error, because language runtimes look for files that
//! they do not need. For the same reason, a denied file counts as the cause of a failure only if
//! the failure's message suggests so.

use reprise_core::{Failure, kind};

const MAX_FILES: usize = 16;
const MAX_PATH_BYTES: usize = 1024;

#[derive(Default)]
pub struct Denials {
    /// The `HOST:PORT` that was denied last.
    host: Option<String>,
    /// The files that were denied last, oldest first.
    files: Vec<DeniedFile>,
    /// Whether a mounted folder has denied an operation.
    mount_denied: bool,
}

struct DeniedFile {
    path: String,
    access: Access,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Access {
    /// The guest only checked whether the file exists.
    Probe,
    Use,
}

impl Denials {
    pub fn record_host(&mut self, authority: String) {
        self.host = Some(authority);
    }

    pub fn record_file(&mut self, path: &str, access: Access) {
        // Python looks for its sources whenever it formats a traceback.
        if path.ends_with(".py") {
            return;
        }
        if self.files.len() == MAX_FILES {
            // A probe is the least likely cause of a failure, so probes are dropped first.
            let oldest_probe = self
                .files
                .iter()
                .position(|file| file.access == Access::Probe);
            self.files.remove(oldest_probe.unwrap_or(0));
        }
        let path = format!("/{}", &path[..path.floor_char_boundary(MAX_PATH_BYTES)]);
        self.files.push(DeniedFile { path, access });
    }

    pub fn record_mount(&mut self) {
        self.mount_denied = true;
    }

    /// If a denial may have caused the failure, adds what was denied and how to allow it.
    pub fn explain(&self, failure: Failure, in_step: bool) -> Failure {
        if failure.cause.is_some() || [kind::CANCELED, kind::LIMIT].contains(&&*failure.kind) {
            return failure;
        }
        if let Some(host) = &self.host {
            return to_denied(
                failure,
                &format!("this step may not reach {host}; allow it with `--allow-http {host}`"),
            );
        }
        // This check comes after the one for a host, because an SDK may give this kind to a denied
        // request itself, and the SDK cannot know how to allow the request.
        if failure.kind == kind::DENIED {
            return failure;
        }
        let message = failure.message.to_lowercase();
        if self.mount_denied && message.contains("not permitted") {
            let note = "a step may not write to a folder that is mounted `:ro`, nor follow a path \
                        out of its mount; allow it with `--mount HOST_DIR:GUEST_DIR`";
            return to_denied(failure, note);
        }
        let newest_first = || self.files.iter().rev();
        let used = newest_first().find(|file| file.access == Access::Use);
        if message.contains("permission denied") {
            let named = newest_first()
                .find(|file| file.path.len() > 2 && failure.message.contains(&file.path[1..]));
            if let Some(file) = named.or(used).or(self.files.last()) {
                return to_denied(failure, &file_note(&file.path, in_step));
            }
        }
        match used {
            Some(file) => with_note(failure, &file_note(&file.path, in_step)),
            None => failure,
        }
    }
}

fn file_note(path: &str, in_step: bool) -> String {
    if !in_step {
        return format!("workflow code may not use files, such as {path}; use a step for that");
    }
    let folder = match path.rsplit_once('/') {
        Some(("", _)) | None => "/",
        Some((folder, _)) => folder,
    };
    format!("this step may not use {path}; allow it with `--mount HOST_DIR:{folder}`")
}

fn with_note(failure: Failure, note: &str) -> Failure {
    Failure {
        message: format!("{} ({note})", failure.message.trim_end()),
        ..failure
    }
}

fn to_denied(failure: Failure, note: &str) -> Failure {
    Failure {
        kind: kind::DENIED.into(),
        retryable: false,
        ..with_note(failure, note)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn failure(message: &str) -> Failure {
        Failure::new("error", message).retryable()
    }

    #[test]
    fn a_probe_by_the_runtime_does_not_explain_a_failure() {
        let mut denials = Denials::default();
        denials.record_file("0/app.py", Access::Use);
        denials.record_file("python", Access::Probe);
        assert_eq!(
            denials.explain(failure("card declined"), true),
            failure("card declined")
        );
    }

    #[test]
    fn a_failure_names_the_denied_file_and_how_to_allow_it() {
        let mut denials = Denials::default();
        denials.record_file("data/in.csv", Access::Use);
        for _ in 0..MAX_FILES {
            denials.record_file("python", Access::Probe);
        }

        let in_step = denials.explain(failure("Permission denied (os error 2)"), true);
        assert_eq!(in_step.kind, kind::DENIED);
        assert!(!in_step.retryable);
        assert!(
            in_step.message.contains("`--mount HOST_DIR:/data`"),
            "{in_step}"
        );
        let in_workflow = denials.explain(failure("cannot open"), false);
        assert!(in_workflow.message.contains("/data/in.csv; use a step"));
        assert!(denials.explain(failure("card declined"), true).retryable);
    }
}
