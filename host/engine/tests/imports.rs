//! Checks that the engine's imports point one way.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

fn source_folder() -> PathBuf {
    Path::new(&std::env::var_os("CARGO_MANIFEST_DIR").unwrap()).join("src")
}

/// Returns a file's code, without its comments and unit tests.
fn code(path: &Path) -> String {
    let text = fs::read_to_string(path).unwrap();
    let without_tests = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let lines = without_tests
        .lines()
        .filter(|line| !line.trim_start().starts_with("//"));
    lines.collect::<Vec<_>>().join("\n")
}

/// Returns the word after each occurrence of `prefix`.
fn words_after(prefix: &str, code: &str) -> Vec<String> {
    let is_in_word = |c: &char| c.is_alphanumeric() || *c == '_';
    code.split(prefix)
        .skip(1)
        .map(|rest| rest.chars().take_while(is_in_word).collect())
        .collect()
}

/// Returns a module's source files, other than unit tests.
fn files_of(module: &Path) -> Vec<PathBuf> {
    if !module.is_dir() {
        return vec![module.with_extension("rs")];
    }
    let entries = fs::read_dir(module)
        .unwrap()
        .map(|entry| entry.unwrap().path());
    entries
        .filter(|path| !path.ends_with("tests.rs"))
        .flat_map(|path| files_of(&path))
        .collect()
}

/// The top-level modules, in the order of `lib.rs`.
fn modules() -> Vec<String> {
    let mut modules = words_after("mod ", &code(&source_folder().join("lib.rs")));
    modules.retain(|module| module != "testing");
    assert_eq!(modules.first().unwrap(), "protocol");
    assert_eq!(modules.last().unwrap(), "engine");
    modules
}

#[test]
fn each_module_imports_only_the_modules_before_it() {
    let modules = modules();
    for (position, module) in modules.iter().enumerate() {
        for file in files_of(&source_folder().join(module)) {
            for imported in words_after("crate::", &code(&file)) {
                assert!(
                    modules[..position].contains(&imported),
                    "{} imports `crate::{imported}`, which is not a module before `{module}`",
                    file.display()
                );
            }
        }
    }
}

#[test]
fn the_files_of_a_module_import_each_other_without_a_cycle() {
    for module in modules() {
        let mut imports: BTreeMap<String, BTreeSet<String>> = BTreeMap::new();
        let folder = source_folder().join(&module);
        for file in files_of(&folder) {
            let Ok(inside) = file.strip_prefix(&folder) else {
                continue;
            };
            let name = Path::new(inside.iter().next().unwrap())
                .file_stem()
                .unwrap();
            let siblings = words_after("super::", &code(&file));
            imports
                .entry(name.to_str().unwrap().into())
                .or_default()
                .extend(siblings);
        }
        // Remove the files whose imports are all removed, until none is left.
        while !imports.is_empty() {
            let free = imports.iter().find(|(_, siblings)| siblings.is_empty());
            let Some((name, _)) = free else {
                panic!("in `{module}`, these files import each other or their parent: {imports:?}");
            };
            let name = name.clone();
            imports.remove(&name);
            for siblings in imports.values_mut() {
                siblings.remove(&name);
            }
        }
    }
}

#[test]
fn only_its_own_file_implements_the_engine() {
    for module in modules() {
        for file in files_of(&source_folder().join(&module)) {
            let code = code(&file);
            assert!(
                module == "engine" || !code.contains("impl Engine"),
                "{}",
                file.display()
            );
            assert!(!code.contains("Deref for"), "{}", file.display());
        }
    }
}
