//! A pipeline whose callbacks each know only a part of a book.

use std::collections::BTreeMap;

use reprise::pipeline::{Object, Pipeline, when};
use reprise::{Json, callback, pipeline};
use serde::{Deserialize, Serialize};

type Untyped = Object<BTreeMap<String, Json>>;

#[derive(Serialize, Deserialize)]
struct Titled {
    title: String,
}

#[derive(Serialize, Deserialize)]
struct Contents {
    chapters: Vec<Titled>,
}

#[callback]
fn shout(object: &mut Object<Titled>) {
    object.data.title = object.data.title.to_uppercase();
}

#[callback]
fn tidy_chapters(object: &mut Object<Contents>) {
    let chapters = &mut object.data.chapters;
    for chapter in chapters.iter_mut() {
        chapter.title = chapter.title.trim().to_owned();
    }
    chapters.sort_by(|one, other| one.title.cmp(&other.title));
}

#[callback]
fn proofread(object: &mut Untyped) {
    object.data.remove("draft");
    object.halt_for("proofread", "Is it ready?");
}

/// Tidies a book's record. A person proofreads a draft.
#[pipeline]
fn catalog() -> Pipeline {
    let has = |key| move |object: &Untyped| object.data.contains_key(key);
    Pipeline::new([
        shout(),
        when(has("chapters"), tidy_chapters()),
        when(has("draft"), proofread()),
    ])
}
