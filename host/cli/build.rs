//! Lists the files to embed in the binary, for `src/build/embedded.rs`.

use std::error::Error;
use std::fmt::Write as _;
use std::path::Path;
use std::{env, fs};

#[path = "src/build/sources.rs"]
mod sources;

const CHECKOUT: &str = "../..";
const EMBEDDED: [&str; 3] = ["wit", "sdk", "clients"];

fn main() -> Result<(), Box<dyn Error>> {
    let mut list = String::new();
    for folder in EMBEDDED.map(|name| Path::new(CHECKOUT).join(name)) {
        println!("cargo::rerun-if-changed={}", folder.display());
        for file in sources::under(&folder) {
            let file = file?.into_path();
            let name = file.strip_prefix(CHECKOUT)?;
            writeln!(
                list,
                r#"({name:?}, include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/", {file:?}))),"#
            )?;
        }
    }
    Ok(fs::write(
        Path::new(&env::var("OUT_DIR")?).join("embedded.rs"),
        format!("&[{list}]"),
    )?)
}
