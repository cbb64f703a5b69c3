//! Reads a Rust file as items, and the names that each of them mentions.

use std::collections::HashMap;
use std::fmt;
use std::path::Path;

use proc_macro2::{Delimiter, Punct, TokenStream, TokenTree};
use quote::ToTokens;
use syn::{Attribute, ImplItem, UseTree};

const WORKFLOW_ATTRIBUTES: [&str; 7] = [
    "workflow", "actor", "state", "update", "query", "pipeline", "graph",
];
const STEP_ATTRIBUTES: [&str; 2] = ["step", "callback"];

/// The functions that read the environment, grouped by the name before `::`.
const ENVIRONMENT_READERS: [(&str, &[&str]); 6] = [
    ("env", &["var", "var_os", "vars", "vars_os"]),
    ("dotenv", &["var", "vars", "dotenv"]),
    ("dotenvy", &["var", "vars", "dotenv"]),
    ("envy", &["from_env", "prefixed"]),
    // These types are from the crates `config` and `figment`.
    ("Environment", &["with_prefix"]),
    ("Env", &["prefixed", "raw"]),
];

#[derive(PartialEq)]
pub enum Kind {
    /// A state or handler, or the options of a step.
    WorkflowCode,
    /// A function, static, constant or type.
    Free,
    /// A function in an `impl`.
    Member { owner: String },
}

pub struct Item {
    pub name: String,
    pub kind: Kind,
    pub file: String,
    /// The last name in its module's path.
    pub module: String,
    pub mentions: Vec<Mention>,
    /// Whether the item's module has a `use` line that ends in `*`.
    pub has_glob_import: bool,
}

pub struct Mention {
    pub name: String,
    /// The name before `::`, either here or in the `use` line that imports this name.
    pub qualifier: Option<String>,
    pub is_method: bool,
    pub reads_environment: bool,
    pub line: usize,
}

impl fmt::Display for Mention {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.qualifier {
            Some(qualifier) => write!(f, "{qualifier}::{}", self.name),
            None => f.write_str(&self.name),
        }
    }
}

/// The last two segments of a path in a `use` line.
struct Import {
    parent: String,
    name: String,
}

/// A module's imports, by their local names.
type Imports = HashMap<String, Import>;

/// Returns no items if the file does not parse. The compiler has accepted the file, so it is a
/// fragment or uses newer syntax.
pub fn parse(file: &str, source: &str) -> Vec<Item> {
    let path = Path::new(file);
    let named = if path.ends_with("mod.rs") {
        path.parent().unwrap_or(path)
    } else {
        path
    };
    let module = named.file_stem().unwrap_or_default().to_string_lossy();
    let mut items = Vec::new();
    if let Ok(syntax) = syn::parse_file(source) {
        add_module(&mut items, file, &module, &syntax.items);
    }
    items
}

fn add_module(found: &mut Vec<Item>, file: &str, module: &str, items: &[syn::Item]) {
    let mut imports = Imports::new();
    for item in items {
        if let syn::Item::Use(line) = item {
            add_imports(&mut imports, "", &line.tree);
        }
    }
    let item = |name: &syn::Ident, kind: Kind, code: &dyn ToTokens| Item {
        name: name.to_string(),
        kind,
        file: file.into(),
        module: module.into(),
        mentions: mentions(code.to_token_stream(), &imports),
        has_glob_import: imports.contains_key("*"),
    };

    for each in items {
        match each {
            syn::Item::Fn(function) if !is_left_out(&function.attrs) => {
                let name = &function.sig.ident;
                if let Some(options) = find_attribute(&function.attrs, &STEP_ATTRIBUTES) {
                    if let Ok(list) = options.meta.require_list() {
                        found.push(item(name, Kind::WorkflowCode, &list.tokens));
                    }
                } else if find_attribute(&function.attrs, &WORKFLOW_ATTRIBUTES).is_some() {
                    found.push(item(name, Kind::WorkflowCode, function));
                } else {
                    found.push(item(name, Kind::Free, function));
                }
            }
            syn::Item::Static(value) if !is_left_out(&value.attrs) => {
                found.push(item(&value.ident, Kind::Free, value))
            }
            syn::Item::Const(value) if !is_left_out(&value.attrs) => {
                found.push(item(&value.ident, Kind::Free, value))
            }
            syn::Item::Struct(value) => found.push(item(&value.ident, Kind::Free, &value.fields)),
            syn::Item::Impl(block) if !is_left_out(&block.attrs) => {
                let syn::Type::Path(owner) = &*block.self_ty else {
                    continue;
                };
                let owner = owner
                    .path
                    .segments
                    .last()
                    .map(|segment| segment.ident.to_string())
                    .unwrap_or_default();
                for member in &block.items {
                    if let ImplItem::Fn(function) = member
                        && !is_left_out(&function.attrs)
                    {
                        found.push(item(
                            &function.sig.ident,
                            Kind::Member {
                                owner: owner.clone(),
                            },
                            function,
                        ));
                    }
                }
            }
            syn::Item::Mod(inner) if !is_left_out(&inner.attrs) => {
                if let Some((_, items)) = &inner.content {
                    add_module(found, file, &inner.ident.to_string(), items);
                }
            }
            _ => {}
        }
    }
}

fn add_imports(imports: &mut Imports, parent: &str, tree: &UseTree) {
    let (local, original) = match tree {
        UseTree::Path(path) => return add_imports(imports, &path.ident.to_string(), &path.tree),
        UseTree::Group(group) => {
            for tree in &group.items {
                add_imports(imports, parent, tree);
            }
            return;
        }
        UseTree::Name(name) => (name.ident.to_string(), name.ident.to_string()),
        UseTree::Rename(rename) => (rename.rename.to_string(), rename.ident.to_string()),
        UseTree::Glob(_) => ("*".into(), "*".into()),
    };
    imports.insert(
        local,
        Import {
            parent: parent.into(),
            name: original,
        },
    );
}

fn find_attribute<'a>(attributes: &'a [Attribute], names: &[&str]) -> Option<&'a Attribute> {
    let is_named = |segment: &syn::PathSegment| names.iter().any(|name| segment.ident == name);
    attributes
        .iter()
        .find(|attribute| attribute.path().segments.last().is_some_and(is_named))
}

/// Returns whether a `cfg` attribute keeps the item out of the component.
fn is_left_out(attributes: &[Attribute]) -> bool {
    let conditions = attributes
        .iter()
        .filter(|attribute| attribute.path().is_ident("cfg"));
    conditions
        .filter_map(|attribute| attribute.meta.require_list().ok())
        .any(|list| {
            let condition = list.tokens.to_string();
            condition == "test"
                || condition == "unix"
                || (condition.starts_with("not") && condition.contains("\"was"))
        })
}

/// Works on tokens and not on the syntax tree, so that it also finds names inside macros.
fn mentions(code: TokenStream, imports: &Imports) -> Vec<Mention> {
    let tokens: Vec<TokenTree> = code.into_iter().collect();
    let mut found = Vec::new();
    for (position, token) in tokens.iter().enumerate() {
        let line = token.span().start().line;
        match token {
            TokenTree::Group(group) => found.extend(mentions(group.stream(), imports)),
            TokenTree::Ident(name) => {
                let is_called = begins_with_arguments(&tokens[position + 1..]);
                let before = &tokens[..position];
                if let Some(mention) = mention(name.to_string(), before, is_called, line, imports) {
                    found.push(mention);
                }
            }
            // A format string may name a static.
            TokenTree::Literal(literal) => {
                for placeholder in literal.to_string().split('{').skip(1) {
                    let name = placeholder.split(['}', ':']).next().unwrap_or_default();
                    if let Some(mention) = mention(name.into(), &[], false, line, imports) {
                        found.push(mention);
                    }
                }
            }
            TokenTree::Punct(_) => {}
        }
    }
    found
}

/// Returns whether the tokens begin with `(` or `::<`.
fn begins_with_arguments(tokens: &[TokenTree]) -> bool {
    match tokens {
        [TokenTree::Group(group), ..] => group.delimiter() == Delimiter::Parenthesis,
        [
            TokenTree::Punct(first),
            TokenTree::Punct(second),
            TokenTree::Punct(third),
            ..,
        ] => [first, second, third].map(Punct::as_char) == [':', ':', '<'],
        _ => false,
    }
}

/// Returns `None` if the name is probably a local variable or a field, or is the name in a
/// function's definition.
fn mention(
    name: String,
    before: &[TokenTree],
    is_called: bool,
    line: usize,
    imports: &Imports,
) -> Option<Mention> {
    let mut mention = Mention {
        name,
        qualifier: None,
        is_method: false,
        reads_environment: false,
        line,
    };
    match before {
        [.., TokenTree::Ident(keyword)] if keyword == "fn" => return None,
        [
            ..,
            TokenTree::Ident(qualifier),
            TokenTree::Punct(first),
            TokenTree::Punct(second),
        ] if first.as_char() == ':' && second.as_char() == ':' => {
            let qualifier = qualifier.to_string();
            mention.qualifier = Some(
                imports
                    .get(&qualifier)
                    .map_or(qualifier.clone(), |import| import.name.clone()),
            );
        }
        [.., TokenTree::Punct(dot)] if dot.as_char() == '.' && is_called => {
            mention.is_method = true
        }
        _ if !is_called && !mention.name.starts_with(char::is_uppercase) => return None,
        _ => {
            if let Some(import) = imports.get(&mention.name) {
                mention.qualifier = Some(import.parent.clone());
                mention.name = import.name.clone();
            }
        }
    }
    mention.reads_environment = ENVIRONMENT_READERS.iter().any(|(qualifier, functions)| {
        mention.qualifier.as_deref() == Some(qualifier)
            && functions.contains(&mention.name.as_str())
    });
    Some(mention)
}
