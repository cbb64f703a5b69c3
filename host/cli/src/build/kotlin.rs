//! Builds Kotlin projects, which use the WIT directly, through the bindings in `sdk/kotlin`. The
//! compiler is installed from Maven Central.

use std::env;
use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Result;

use super::project::Project;
use super::sources;
use super::tool::{Tool, install_once};
use super::wrap::{World, wrap};
use crate::output;

const KOTLIN_VERSION: &str = "2.4.21";
const COPY_DEPENDENCIES: &str =
    "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies";
const INSTALL_JAVA: &str = "install Java 17 or later, and Maven";

/// The compiler works in two passes: from sources to a library, and from libraries to a module.
pub fn build(project: &Project) -> Result<PathBuf> {
    let compiler = install_compiler(project)?;
    let mut libraries = files_with_extension(&compiler, "klib")?;
    libraries.extend(files_with_extension(&project.folder, "klib")?);
    let libraries = env::join_paths(libraries)?;
    let output = project.scratch().join("kotlin");
    let pass = || {
        Tool::new(project, "java", INSTALL_JAVA)
            // The compiler does not run for long enough to gain from the optimising JIT.
            .args(["-XX:TieredStopAtLevel=1", "-cp"])
            .arg(compiler.join("*"))
            .arg("org.jetbrains.kotlin.cli.js.KotlinWasmCompiler")
            .args(["-Xwasm-target=wasm-wasi", "-libraries"])
            .arg(&libraries)
            .args(["-ir-output-name", "module", "-ir-output-dir"])
            .arg(&output)
            .args(&project.arguments)
    };

    pass()
        .args(files_with_extension(&project.sdk(), "kt")?)
        .args(files_with_extension(&project.folder, "kt")?)
        .run(&format!("compiling {}", project.name()))?;
    let mut include = OsString::from("-Xinclude=");
    include.push(output.join("module.klib"));
    pass()
        .args(["-Xir-produce-js", "-Xir-dce", "-main", "noCall"])
        .arg(include)
        .run(&format!("linking {}", project.name()))?;
    wrap(&output.join("module.wasm"), &[World::workflow(project)?])
}

fn files_with_extension(folder: &Path, extension: &str) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for file in sources::under(folder) {
        let path = file?.into_path();
        if path.extension() == Some(extension.as_ref()) {
            files.push(path);
        }
    }
    Ok(files)
}

/// Returns a folder with the compiler's jars and the standard library.
fn install_compiler(project: &Project) -> Result<PathBuf> {
    install_once(project, &format!("kotlin-{KOTLIN_VERSION}"), |folder| {
        let doing = format!("installing Kotlin {KOTLIN_VERSION}");
        output::progress(doing.as_str().into());
        let pom = folder.join("pom.xml");
        fs::write(&pom, include_str!("kotlin.pom.xml"))?;
        Tool::new(project, "mvn", INSTALL_JAVA)
            .args(["--batch-mode", "--quiet", "--file"])
            .arg(pom)
            .arg(format!("-Dkotlin.version={KOTLIN_VERSION}"))
            .args(["-DoutputDirectory=.", COPY_DEPENDENCIES])
            .run(&doing)
    })
}
