//! Keeps a run's attributes in the search indexes, whatever later versions declare.
//!
//! A run outlives the version that wrote an attribute, and its threads may be on several versions.
//! So the run stores the type under which each attribute is indexed, and that type follows the
//! attribute's value.

use std::collections::BTreeMap;

use super::{Change, Run};
use crate::event::{Event, WorkflowFeatures};
use crate::manifest::{SearchType, Workflow};
use crate::search::{self, LONG_VALUES_FEATURE, MAX_SEARCHED_BYTES, SearchValue};
use crate::{Json, Name, Result};

/// A value that fits no declared type gets the first of these that it fits.
const INFERRED_TYPES: [SearchType; 5] = [
    SearchType::Keyword,
    SearchType::KeywordList,
    SearchType::Integer,
    SearchType::Float,
    SearchType::Boolean,
];

impl Run {
    /// Returns the values that the indexes hold for this run.
    pub(super) fn search_values(&self) -> BTreeMap<Name, SearchValue> {
        let mut values = BTreeMap::new();
        for (key, &kind) in &self.features.search {
            if let Some(value) = self.attributes.get(key)
                && !self.is_left_out(key, value)
                && let Ok(Some(value)) = SearchValue::new(kind, value)
            {
                values.insert(key.clone(), value);
            }
        }
        values
    }

    /// Returns a sentence for each searchable attribute that a search sees in part, or not at all.
    pub(super) fn search_warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        for (key, &kind) in &self.features.search {
            let Some(value) = self.attributes.get(key) else {
                continue;
            };
            if self.is_left_out(key, value) || SearchValue::new(kind, value).is_err() {
                warnings.push(format!(
                    "a search cannot see attribute `{key}`; write it again as {}",
                    Json::of(&kind)
                ));
            } else if value.as_str().len() > MAX_SEARCHED_BYTES {
                warnings.push(format!(
                    "a search sees only the first {MAX_SEARCHED_BYTES} bytes of attribute `{key}`"
                ));
            }
        }
        warnings
    }

    fn is_left_out(&self, key: &Name, value: &Json) -> bool {
        !self.features.long_values && search::is_long(&self.features.search, key, value)
    }

    /// Checks a value that code of this workflow, or an operator, writes to an attribute.
    pub(super) fn check_attribute(
        &self,
        workflow: &Workflow,
        key: &Name,
        value: &Json,
    ) -> Result<()> {
        if self.has_old_readers && search::is_long(&workflow.search, key, value) {
            self.require_new_readers(LONG_VALUES_FEATURE)?;
        }
        search::check_attribute(&workflow.search, key, value)
    }

    /// Returns the features that the run has after it moves to this version of its workflow.
    pub(super) fn features_on(&self, workflow: &Workflow) -> WorkflowFeatures {
        let mut features = WorkflowFeatures::from(workflow);
        for key in workflow.search.keys().chain(self.features.search.keys()) {
            self.fit_type(&mut features, workflow, key);
        }
        features
    }

    /// Changes `features` so that they index the attribute's present value, if any type can. It
    /// prefers the type that the workflow declares, and then the type that the attribute had.
    fn fit_type(&self, features: &mut WorkflowFeatures, workflow: &Workflow, key: &Name) {
        let Some(value) = self.attributes.get(key) else {
            return;
        };
        let known = [workflow.search.get(key), self.features.search.get(key)];
        let mut candidates = known.into_iter().flatten().chain(&INFERRED_TYPES);
        if let Some(&kind) = candidates.find(|&&kind| SearchValue::new(kind, value).is_ok()) {
            features.search.insert(key.clone(), kind);
        }
        if !self.has_old_readers && search::is_long(&features.search, key, value) {
            features.long_values = true;
        }
    }
}

impl Change<'_> {
    /// Call this after code of this workflow, or an operator, has written these attributes.
    pub(super) fn keep_searchable(&mut self, workflow: &Workflow, written_keys: &[Name]) {
        let is_searchable = |key: &&Name| {
            workflow.search.contains_key(*key) || self.features.search.contains_key(*key)
        };
        let mut features = None;
        for key in written_keys.iter().filter(is_searchable) {
            let features = features.get_or_insert_with(|| self.features.clone());
            self.fit_type(features, workflow, key);
        }
        if let Some(features) = features
            && features != self.features
        {
            self.emit(Event::Upgraded {
                version: self.version.clone(),
                features,
                threads: Vec::new(),
            });
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::guest::Request;
    use crate::manifest::Workflow;
    use crate::run::test_run::request::receive;
    use crate::run::test_run::{TestRun, name};
    use crate::{Digest, Json, Status, json};

    /// Moves the run, but none of its threads, to a version with these searchable attributes.
    fn upgrade(test: &mut TestRun, search: &str) {
        let workflow = Workflow {
            search: json::decode(search).unwrap(),
            ..Workflow::plain(name("served"))
        };
        test.change()
            .upgrade(&Digest::of(b"v2"), &workflow, Vec::new());
    }

    fn set(key: &str, value: &str) -> Request {
        Request::Set {
            key: key.into(),
            value: Some(value.into()),
        }
    }

    fn indexed(test: &TestRun) -> String {
        Json::of(&test.run.summary().attributes).to_string()
    }

    #[test]
    fn a_value_stays_indexed_when_a_new_version_changes_or_removes_its_type() {
        for search in [r#"{"n": "keyword"}"#, "{}"] {
            let mut test = TestRun::new("served");
            test.turn([set("n", "1")]);
            upgrade(&mut test, search);
            assert_eq!(indexed(&test), r#"{"n":{"integer":1}}"#);
        }
    }

    #[test]
    fn a_thread_on_the_old_version_still_writes_a_value_that_is_indexed() {
        let mut test = TestRun::new("served");
        test.turn([receive()]);
        upgrade(&mut test, r#"{"n": "keyword"}"#);
        test.send(0).unwrap();
        test.turn([set("n", "2")]);
        assert_eq!(indexed(&test), r#"{"n":{"integer":2}}"#);
    }

    #[test]
    fn a_value_that_fits_no_type_gives_a_warning() {
        let mut test = TestRun::new("plain");
        test.turn([set("a", "true"), set("b", "{}")]);
        upgrade(&mut test, r#"{"a": "text", "b": "text"}"#);
        assert_eq!(indexed(&test), r#"{"a":{"boolean":true}}"#);
        assert!(test.run.view(None).warnings[0].contains("`b`"));
    }

    #[test]
    fn a_long_value_is_indexed_only_when_every_daemon_can_do_that() {
        let long = Json::of(&"a".repeat(2100)).to_string();
        for (has_old_readers, expected) in [(false, Status::Running), (true, Status::Failed)] {
            let mut test = TestRun::new("served");
            test.run.set_old_readers(has_old_readers);
            test.turn([set("note", &long)]);
            assert_eq!(test.run.status(), expected);
            assert_eq!(indexed(&test).contains(&long), !has_old_readers);
        }
    }
}
