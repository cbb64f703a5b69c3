//! Turns a module for WASI preview 1, which is what Go and Zig emit, into a component.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result};
use wasi_preview1_component_adapter_provider::{
    WASI_SNAPSHOT_PREVIEW1_ADAPTER_NAME as ADAPTER_NAME,
    WASI_SNAPSHOT_PREVIEW1_REACTOR_ADAPTER as ADAPTER,
};
use wit_bindgen_core::wit_parser::{Resolve, WorldId};
use wit_component::{ComponentEncoder, StringEncoding};

use super::project::Project;

/// A WIT world, which says what a module imports and exports.
pub struct World {
    pub resolve: Resolve,
    pub id: WorldId,
}

impl World {
    /// Reads the world that is the contract with the host.
    pub fn workflow(project: &Project) -> Result<Self> {
        Self::read(&project.home().join("wit/workflow.wit"))
    }

    /// Reads the only world in a WIT file.
    pub fn read(file: &Path) -> Result<Self> {
        let mut resolve = Resolve::default();
        let package = resolve.push_file(file)?;
        Ok(Self {
            id: resolve.select_world(&[package], None)?,
            resolve,
        })
    }
}

/// Writes the component beside the module. `worlds` are the worlds whose metadata the module does
/// not already contain.
pub fn wrap(module: &Path, worlds: &[World]) -> Result<PathBuf> {
    let mut bytes = fs::read(module)?;
    for World { resolve, id } in worlds {
        wit_component::embed_component_metadata(&mut bytes, resolve, *id, StringEncoding::UTF8)?;
    }
    let encode = || {
        ComponentEncoder::default()
            .validate(true)
            .module(&bytes)?
            .adapter(ADAPTER_NAME, ADAPTER)?
            .encode()
    };
    let component = module.with_file_name("component.wasm");
    fs::write(
        &component,
        encode().context("the compiled module does not fit the workflow world")?,
    )?;
    Ok(component)
}
