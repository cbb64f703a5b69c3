use reprise::{FailedRun, Result, workflow};

use crate::recovery::even_fails;

#[workflow]
async fn failing_hook(report: FailedRun) -> Result<u32> {
    even_fails(0).id(format!("child of {}", report.run)).await
}
