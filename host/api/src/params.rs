//! Query parameters that many routes have.

use reprise_core::{Duration, Error, Result};

const MAX_WAIT: Duration = Duration::from_secs(300);

/// Returns how long a route may delay its response. The default is not at all.
pub(crate) fn wait(requested: Option<Duration>) -> Duration {
    requested.unwrap_or_default().min(MAX_WAIT)
}

/// Returns the size of a page.
pub(crate) fn page_size(requested: Option<usize>, default: usize, max: usize) -> Result<usize> {
    let limit = requested.unwrap_or(default);
    if !(1..=max).contains(&limit) {
        return Err(Error::invalid(format!(
            "`limit` is 1 to {max}, not {limit}; to get more, request the next page"
        )));
    }
    Ok(limit)
}
