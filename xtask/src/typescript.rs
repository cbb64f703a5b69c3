//! The type checker, linter and formatter for all TypeScript and JavaScript. Their commands are in package.json.

use anyhow::Result;

use crate::process::Run;
use crate::tools::npm_script;

pub fn lint() -> Result<()> {
    npm_script("sdk/typescript", "lint")?.run()
}
