use reprise::{Result, workflow};
use serde::{Deserialize, Serialize};

use crate::recovery::even_fails;

#[derive(Serialize, Deserialize)]
struct Report {
    run: String,
}

#[workflow]
async fn failing_hook(report: Report) -> Result<u32> {
    even_fails(0).id(format!("child of {}", report.run)).await
}
