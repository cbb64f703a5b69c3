//! Finds workflow code that reads environment variables. Workflow code always has an empty
//! environment, while a native step has the worker's.
//!
//! The check follows names through the project's source, without type information. The only
//! libraries that it knows are the common ones for settings. At run time,
//! `sdk/rust/src/native/environment.rs` catches what this check misses.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, HashSet, VecDeque};

use anyhow::{Result, bail};

use super::items::{Item, Kind, Mention};

/// How an item was reached from workflow code.
struct Link<'a> {
    from: usize,
    mention: &'a Mention,
}

pub fn check(items: &[Item]) -> Result<()> {
    let mut links: HashMap<usize, Option<Link<'_>>> = HashMap::new();
    let mut reached: Vec<usize> = (0..items.len())
        .filter(|&index| items[index].kind == Kind::WorkflowCode)
        .collect();
    links.extend(reached.iter().map(|&index| (index, None)));

    // A method is reachable only once its type has been mentioned, which may be found after the
    // call. So repeat until a pass finds nothing new.
    let mut named_types = HashSet::new();
    loop {
        let reached_before = reached.len();
        let named_types_before = named_types.len();
        for from in reached.clone() {
            for mention in &items[from].mentions {
                if mention.reads_environment {
                    bail!(report(items, &links, Link { from, mention }));
                }
                named_types.insert(mention.name.as_str());
                for target in targets(items, &items[from], mention, &named_types) {
                    if let Entry::Vacant(entry) = links.entry(target) {
                        entry.insert(Some(Link { from, mention }));
                        reached.push(target);
                    }
                }
            }
        }
        if reached.len() == reached_before && named_types.len() == named_types_before {
            return Ok(());
        }
    }
}

/// Returns the items that a name may refer to. Steps are left out, because calling a step only
/// schedules it.
fn targets(
    items: &[Item],
    from: &Item,
    mention: &Mention,
    named_types: &HashSet<&str>,
) -> Vec<usize> {
    let fits = |item: &Item| match (&item.kind, mention.qualifier.as_deref()) {
        (Kind::Member { owner }, None) => mention.is_method && named_types.contains(owner.as_str()),
        (Kind::Member { .. }, Some("Self")) => item.kind == from.kind,
        (Kind::Member { owner }, Some(qualifier)) => owner == qualifier,
        (Kind::Free, None) => {
            !mention.is_method && (item.module == from.module || from.has_glob_import)
        }
        (Kind::Free, Some(qualifier)) => {
            qualifier == item.module || ["crate", "super", "self"].contains(&qualifier)
        }
        (Kind::WorkflowCode, _) => false,
    };
    (0..items.len())
        .filter(|&index| items[index].name == mention.name && fits(&items[index]))
        .collect()
}

fn report(items: &[Item], links: &HashMap<usize, Option<Link<'_>>>, read: Link<'_>) -> String {
    let place = |link: &Link<'_>| format!("{}:{}", items[link.from].file, link.mention.line);
    let mut chain = VecDeque::new();
    let mut next = Some(&read);
    while let Some(link) = next {
        chain.push_front(format!(
            "  {}: {} uses {}\n",
            place(link),
            items[link.from].name,
            link.mention
        ));
        next = links[&link.from].as_ref();
    }
    format!(
        "{}: workflow code reads the environment with `{}`, \
         and would always find it empty:\n{}\
         Read it in a `#[step(native)]`, and have the step return what the workflow needs.",
        place(&read),
        read.mention,
        chain.into_iter().collect::<String>()
    )
}

#[cfg(test)]
mod tests {
    use super::super::items::parse;
    use super::*;

    fn check_error(files: &[(&str, &str)]) -> Option<String> {
        let items: Vec<_> = files
            .iter()
            .flat_map(|(name, source)| parse(name, source))
            .collect();
        check(&items).err().map(|error| error.to_string())
    }

    #[test]
    fn the_error_follows_the_chain_across_files() {
        let workflow = "\u{feff}#[workflow]\r\nasync fn pay() {\r\n    \
                        println!(\"{}\", config::limit());\r\n}";
        let config = "use std::env;\npub fn limit() -> u8 { *LIMIT }\n\
                      static LIMIT: Lazy = Lazy::new(|| env::var(\"L\"));";
        let error = check_error(&[("src/lib.rs", workflow), ("src/config.rs", config)]).unwrap();
        let chain = "  src/lib.rs:3: pay uses config::limit\n  \
                     src/config.rs:2: limit uses LIMIT\n  \
                     src/config.rs:3: LIMIT uses env::var\n";
        assert!(
            error.starts_with("src/config.rs:3: workflow code reads") && error.contains(chain),
            "{error}"
        );
    }

    #[test]
    fn each_way_to_read_the_environment_is_refused() {
        for source in [
            "use std::env::var; #[reprise::query(of = w)] fn q() { var(\"A\"); }",
            "use std::{env::var_os as get}; #[update(of = w)] fn u() { get(\"A\"); }",
            "#[state(of = w)] fn s() { Config::load(); } \
             impl Config { fn load() { std::env::vars(); } }",
            "#[actor] fn a(c: Config) { c.limit(); } \
             impl Config { fn limit(&self) { std::env::var(\"A\"); } }",
            "#[step(native, retries = n())] fn s() {} fn n() -> u32 { std::env::var(\"A\") }",
            "#[workflow] fn w() { dotenvy::var(\"A\"); }",
            "use envy::from_env; #[workflow] fn w() { from_env::<Config>(); }",
            "use config::Environment; #[workflow] fn w() { Environment::with_prefix(\"A\"); }",
            "#[workflow] fn w() { format!(\"{URL:?}\"); } \
             static URL: L = L::new(|| std::env::var(\"A\"));",
        ] {
            assert!(check_error(&[("src/lib.rs", source)]).is_some(), "{source}");
        }
    }

    #[test]
    fn what_only_steps_and_tests_reach_is_allowed() {
        let key = "fn key() { std::env::var(\"A\"); }";
        for source in [
            "#[workflow] fn w() { s(); } #[step(native)] fn s() { key(); }",
            "#[workflow] fn w() { s(); } #[step] fn s() { key(); }",
            "#[workflow] fn w(map: Map) { map.get(); } impl Config { fn get(&self) { key(); } }",
            "#[workflow] fn w(key: String) { let var = key; println!(\"{key}\"); env!(\"A\"); }",
            "#[workflow] fn w() { other::key(); envy::from_iter(pairs); }",
            "#[cfg(test)] mod tests { use super::*; #[workflow] fn w() { key(); } }",
            "#[workflow] fn w() { f(); } #[cfg(not(target_family = \"wasm\"))] fn f() { key(); }",
        ] {
            assert_eq!(
                check_error(&[("src/lib.rs", &format!("{key} {source}"))]),
                None,
                "{source}"
            );
        }
    }
}
