//! Suggests fixes for compile errors that come from building one crate for two targets.

use super::{INSTALL_RUST, Project, TARGET, Tool};

const NATIVE_TABLE: &str = r#"[target.'cfg(not(target_family = "wasm"))'.dependencies]"#;

const WRAP_IN_NATIVE_ONLY: &str = "Only the body of a `#[step(native)]` can use it. Put the `use` \
    lines, statics and functions that need it inside `reprise::native_only! { … }`, and have a \
    step return what workflow code needs.";

/// `printed` is Cargo's output from the failed build of the component.
pub fn for_component(project: &Project, printed: &str) -> Option<String> {
    if let Some(failed) = failed_crate(printed) {
        let dependencies = cargo_tree(project, &["--target", TARGET, "--depth", "1"]);
        let dependents = cargo_tree(project, &["--target", TARGET, "--invert", failed]);
        // The first line of a tree is its root.
        let is_the_project = dependencies.first().is_some_and(|root| root == failed);
        let to_move = dependencies
            .iter()
            .skip(1)
            .filter(|name| dependents.contains(name));
        let to_move: Vec<_> = to_move.map(|name| format!("`{name}`")).collect();
        if !is_the_project && !to_move.is_empty() {
            return Some(format!(
                "`{failed}` does not compile for WebAssembly. \
                 In Cargo.toml, move {} below the line\n  {NATIVE_TABLE}\n{WRAP_IN_NATIVE_ONLY}",
                to_move.join(" and ")
            ));
        }
    }

    let in_component = cargo_tree(project, &["--target", TARGET, "--depth", "1"]);
    let native_only = cargo_tree(project, &["--depth", "1"])
        .into_iter()
        .filter(|name| !in_component.contains(name));
    for name in native_only {
        let quoted = format!("`{}`", name.replace('-', "_"));
        if printed
            .lines()
            .any(|line| line.starts_with("error") && line.contains(&quoted))
        {
            return Some(format!(
                "The crate `{name}` is not in the component. {WRAP_IN_NATIVE_ONLY}"
            ));
        }
    }
    if printed.contains("configured out") || printed.contains("native_only!") {
        return Some(format!(
            "If the missing item is left out of WebAssembly: {WRAP_IN_NATIVE_ONLY}"
        ));
    }
    None
}

/// `printed` is Cargo's output from the failed build of the step process.
pub fn for_steps(printed: &str) -> Option<String> {
    let lacks_main = printed.contains("error[E0601]");
    if !lacks_main {
        return None;
    }
    let advice = "A project with native steps needs its `reprise::component!(\"NAME\");` \
                  in src/lib.rs.";
    Some(advice.into())
}

/// Returns whether the crate that failed is the project's own, and not a dependency.
pub fn failed_in_project(project: &Project, printed: &str) -> bool {
    let root = cargo_tree(project, &["--depth", "0"]);
    failed_crate(printed).is_some_and(|failed| root.iter().any(|name| name == failed))
}

fn failed_crate(printed: &str) -> Option<&str> {
    let prefixes = [
        "error: could not compile `",
        "error: failed to run custom build command for `",
    ];
    let rest = printed
        .lines()
        .find_map(|line| prefixes.iter().find_map(|prefix| line.strip_prefix(prefix)))?;
    rest.split([' ', '`']).next()
}

/// Returns the names of the crates in a dependency tree. If Cargo fails, the list is empty, and the
/// user just gets no advice.
fn cargo_tree(project: &Project, arguments: &[&str]) -> Vec<String> {
    let tree = Tool::new(project, "cargo", INSTALL_RUST)
        .args(["tree", "--edges", "normal", "--prefix", "none"]);
    let tree = tree.args(arguments).read().unwrap_or_default();
    tree.lines()
        .filter_map(|line| line.split(' ').next())
        .map(String::from)
        .collect()
}
