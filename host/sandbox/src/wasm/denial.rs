//! Remembers what a guest was refused, to explain the failure that follows.
//!
//! A refusal reaches the guest as an ordinary error, since language runtimes probe for files that they can do
//! without. For the same reason a refused file is blamed only for a failure that looks like its result.

use reprise_core::{Failure, kind};

const MOST_KEPT: usize = 16;
const MOST_PATH_BYTES: usize = 1024;

#[derive(Default)]
pub struct Denials {
    /// The last refused `HOST:PORT`.
    host: Option<String>,
    /// The last paths, oldest first.
    files: Vec<(String, Access)>,
    read_only: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Access {
    /// Only asking whether it is there.
    Probe,
    Use,
}

impl Denials {
    pub fn host(&mut self, authority: String) {
        self.host = Some(authority);
    }

    pub fn file(&mut self, path: &str, access: Access) {
        // Python looks for its sources whenever it formats a traceback.
        if path.ends_with(".py") {
            return;
        }
        if self.files.len() == MOST_KEPT {
            let least_telling = self
                .files
                .iter()
                .position(|(_, access)| *access == Access::Probe);
            self.files.remove(least_telling.unwrap_or(0));
        }
        self.files.push((
            format!("/{}", &path[..path.floor_char_boundary(MOST_PATH_BYTES)]),
            access,
        ));
    }

    pub fn read_only(&mut self) {
        self.read_only = true;
    }

    /// Adds what was refused, and the remedy, to a failure that it may have caused.
    pub fn explain(&self, failure: Failure, in_step: bool) -> Failure {
        if failure.cause.is_some() || [kind::CANCELED, kind::LIMIT].contains(&&*failure.kind) {
            return failure;
        }
        if let Some(host) = &self.host {
            return denied(
                failure,
                &format!("this step may not reach {host}; allow it with `--allow-http {host}`"),
            );
        }
        // Only now, because an SDK may give a refused request this kind itself, and cannot know the remedy.
        if failure.kind == kind::DENIED {
            return failure;
        }
        let said = failure.message.to_lowercase();
        if self.read_only && said.contains("not permitted") {
            let note = "a step may not write to a folder that is mounted `:ro`, nor follow a path out of its mount; \
                        allow it with `--mount HOST_DIR:GUEST_DIR`";
            return denied(failure, note);
        }
        let latest = || self.files.iter().rev();
        let used = latest().find(|(_, access)| *access == Access::Use);
        if said.contains("permission denied") {
            let named =
                latest().find(|(path, _)| path.len() > 2 && failure.message.contains(&path[1..]));
            if let Some((path, _)) = named.or(used).or(latest().next()) {
                return denied(failure, &file_note(path, in_step));
            }
        }
        match used {
            Some((path, _)) => noted(failure, &file_note(path, in_step)),
            None => failure,
        }
    }
}

fn file_note(path: &str, in_step: bool) -> String {
    if !in_step {
        return format!("workflow code may not use files, such as {path}; use a step for that");
    }
    let folder = path
        .rsplit_once('/')
        .map(|(folder, _)| folder)
        .filter(|folder| !folder.is_empty())
        .unwrap_or("/");
    format!("this step may not use {path}; allow it with `--mount HOST_DIR:{folder}`")
}

fn noted(failure: Failure, note: &str) -> Failure {
    Failure {
        message: format!("{} ({note})", failure.message.trim_end()),
        ..failure
    }
}

fn denied(failure: Failure, note: &str) -> Failure {
    Failure {
        kind: kind::DENIED.into(),
        retryable: false,
        ..noted(failure, note)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn failure(message: &str) -> Failure {
        Failure::new("error", message).retryable()
    }

    #[test]
    fn a_runtimes_probes_are_not_blamed() {
        let mut denials = Denials::default();
        denials.file("0/app.py", Access::Use);
        denials.file("python", Access::Probe);
        assert_eq!(
            denials.explain(failure("card declined"), true),
            failure("card declined")
        );
    }

    #[test]
    fn a_refused_file_is_named_with_its_remedy() {
        let mut denials = Denials::default();
        denials.file("data/in.csv", Access::Use);
        (0..MOST_KEPT).for_each(|_| denials.file("python", Access::Probe));

        let in_step = denials.explain(failure("Permission denied (os error 2)"), true);
        assert_eq!((&*in_step.kind, in_step.retryable), (kind::DENIED, false));
        assert!(
            in_step.message.contains("`--mount HOST_DIR:/data`"),
            "{in_step}"
        );
        assert!(
            denials
                .explain(failure("cannot open"), false)
                .message
                .contains("/data/in.csv; use a step")
        );
        assert!(denials.explain(failure("card declined"), true).retryable);
    }
}
