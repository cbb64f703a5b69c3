//! A job is a tokio task that a run's actor has spawned. Dropping the set aborts all its jobs.

use tokio::task::{AbortHandle, JoinError, JoinSet};

pub(super) struct Jobs<T> {
    /// This is created on first use, because many runs never spawn a task.
    tasks: Option<JoinSet<T>>,
}

impl<T> Default for Jobs<T> {
    fn default() -> Self {
        Self { tasks: None }
    }
}

impl<T: Send + 'static> Jobs<T> {
    pub fn spawn(&mut self, job: impl Future<Output = T> + Send + 'static) -> AbortHandle {
        self.tasks.get_or_insert_default().spawn(job)
    }

    /// Returns the result of a job that has already finished.
    pub fn try_next(&mut self) -> Option<T> {
        let tasks = self.tasks.as_mut()?;
        loop {
            if let Some(result) = result_of(tasks.try_join_next()?) {
                return Some(result);
            }
        }
    }

    /// Waits for a job to finish. With no jobs, it never resolves.
    pub async fn next(&mut self) -> T {
        if let Some(tasks) = &mut self.tasks {
            while let Some(joined) = tasks.join_next().await {
                if let Some(result) = result_of(joined) {
                    return result;
                }
            }
        }
        std::future::pending().await
    }
}

/// An aborted job has no result. If a job has panicked, its actor panics too.
fn result_of<T>(joined: Result<T, JoinError>) -> Option<T> {
    match joined {
        Ok(result) => Some(result),
        Err(error) if error.is_panic() => std::panic::resume_unwind(error.into_panic()),
        Err(_) => None,
    }
}
