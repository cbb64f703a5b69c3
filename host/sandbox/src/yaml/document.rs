//! A YAML workflow as it is written. docs/workflow.schema.json is generated from these types.

use std::collections::BTreeMap;
use std::fmt;

use reprise_core::options::Retries;
use reprise_core::{Duration, Error, Name, Result, hint};
use schemars::JsonSchema;
use serde::de::{self, DeserializeOwned, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::Value;
use serde_saphyr::{Location, Spanned, UserMessageFormatter};

/// A Reprise workflow.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Document {
    #[schemars(with = "String")]
    pub name: Name,
    pub description: Option<String>,
    /// The deployed component that has the steps, for tasks that do not name a component.
    #[schemars(with = "Option<String>")]
    pub component: Option<Name>,
    /// A JSON Schema for the input.
    #[schemars(with = "Option<Value>")]
    pub form: Option<Literal>,
    /// The variables, with their initial values.
    #[serde(default)]
    #[schemars(with = "BTreeMap<String, Value>")]
    pub variables: BTreeMap<Name, Literal>,
    /// The run's callback URLs, each named after its channel or ask.
    #[serde(default)]
    #[schemars(with = "BTreeMap<String, Callback>")]
    pub callbacks: BTreeMap<Name, Callback>,
    /// Labels that are used only by tasks that `add_tasks` adds.
    #[serde(default)]
    #[schemars(with = "Vec<String>")]
    pub labels: Vec<Name>,
    #[schemars(with = "BTreeMap<String, Task>")]
    pub tasks: Tasks,
    /// Runs when no task has failed and no more tasks can start.
    #[schemars(with = "Option<Task>")]
    pub on_success: Option<Spanned<Task>>,
    /// Runs before the run fails.
    #[schemars(with = "Option<Task>")]
    pub on_failure: Option<Spanned<Task>>,
    /// The run's output. The default is every task's result.
    #[schemars(with = "Option<Value>")]
    pub output: Option<Literal>,
}

pub type Tasks = BTreeMap<Name, Spanned<Task>>;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Task {
    /// The step to run. A task has this, `receive` or `ask`.
    #[schemars(with = "Option<String>")]
    pub step: Option<Spanned<Name>>,
    /// Waits for a message on this channel.
    #[schemars(with = "Option<String>")]
    pub receive: Option<Name>,
    /// Waits for a person. The task's name is the ask's action, and its input is the ask's data.
    pub ask: Option<Ask>,
    /// The deployed component that has the step.
    #[schemars(with = "Option<String>")]
    pub component: Option<Name>,
    /// Sends the step to this queue's workers.
    #[schemars(with = "Option<String>")]
    pub queue: Option<Name>,
    /// The tenant or customer: text, a number or a reference. The default is the run's key.
    #[schemars(with = "Option<Value>")]
    pub key: Option<Literal>,
    /// Any value. It may refer to `$input`, `$variables.NAME`, `$results.TASK`, `$callbacks.NAME`
    /// and `$failure`.
    #[schemars(with = "Option<Value>")]
    pub input: Option<Literal>,
    #[serde(default)]
    #[schemars(with = "Vec<String>")]
    pub labels: Vec<Name>,
    #[serde(default)]
    pub requires: Requires,
    /// The timeout for one attempt: seconds, or text such as `90s`.
    #[schemars(with = "Option<Value>")]
    pub timeout: Option<Duration>,
    /// The timeout for all attempts together.
    #[schemars(with = "Option<Value>")]
    pub total_timeout: Option<Duration>,
    /// The timeout for waiting in the queue.
    #[schemars(with = "Option<Value>")]
    pub queue_timeout: Option<Duration>,
    /// The maximum time between two heartbeats from a queue's worker.
    #[schemars(with = "Option<Value>")]
    pub heartbeat_timeout: Option<Duration>,
    /// The number of retries, or `unlimited`.
    #[schemars(with = "Option<Value>")]
    pub retries: Option<Retries>,
    /// How long to keep retrying.
    #[schemars(with = "Option<Value>")]
    pub retry_for: Option<Duration>,
    /// The wait before the first retry.
    #[schemars(with = "Option<Value>")]
    pub retry_delay: Option<Duration>,
    /// Each wait is the previous wait times this factor.
    pub retry_factor: Option<f64>,
    /// The longest wait before a retry.
    #[schemars(with = "Option<Value>")]
    pub retry_max_delay: Option<Duration>,
    /// From 0 to 1: the fraction by which chance may change each wait.
    pub retry_jitter: Option<f64>,
    /// An object to keep with the step. References in it are not replaced.
    #[schemars(with = "Option<Value>")]
    pub metadata: Option<Literal>,
    /// Runs when this task has succeeded.
    #[schemars(with = "Option<Task>")]
    pub on_success: Option<Box<Spanned<Task>>>,
    /// Runs when this task has failed.
    #[schemars(with = "Option<Task>")]
    pub on_failure: Option<Box<Spanned<Task>>>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Callback {
    /// How long the URL works, from the start of the run.
    #[schemars(with = "Option<Value>")]
    pub expires_in: Option<Duration>,
    /// The URL takes one request.
    #[serde(default)]
    pub once: bool,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Ask {
    /// What to tell the person.
    pub message: Option<String>,
    /// A JSON Schema for the answer.
    #[schemars(with = "Option<Value>")]
    pub form: Option<Literal>,
    /// Who may answer.
    #[serde(default)]
    pub assignees: Vec<String>,
}

/// The conditions that must be true before a task starts.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Requires {
    /// These tasks have succeeded.
    #[serde(default)]
    #[schemars(with = "Vec<String>")]
    pub tasks: Vec<Spanned<Name>>,
    /// At least this many tasks with each label have succeeded.
    #[serde(default)]
    #[schemars(with = "BTreeMap<String, u32>")]
    pub labels: BTreeMap<Name, Spanned<u32>>,
    /// Each variable has this value.
    #[serde(default)]
    #[schemars(with = "BTreeMap<String, Value>")]
    pub variables: BTreeMap<Name, Literal>,
}

/// Any value, with its location in the file.
pub type Literal = Spanned<Node>;

pub enum Node {
    Scalar(Value),
    List(Vec<Literal>),
    Map(Vec<(String, Literal)>),
}

pub fn parse<T: DeserializeOwned>(source: &str) -> Result<T> {
    // Only `true` and `false` are booleans, so that a country code such as `NO` stays text.
    let options = serde_saphyr::options! { with_snippet: false, strict_booleans: true };
    serde_saphyr::from_str_with_options(source, options).map_err(|error| {
        Error::invalid(hint::simplify_parser_message(
            &error.render_with_formatter(&UserMessageFormatter),
        ))
    })
}

pub fn describe_location(location: Location) -> String {
    format!("line {} column {}", location.line(), location.column())
}

pub fn error_at(location: Location, message: impl fmt::Display) -> Error {
    Error::invalid(format!("{}: {message}", describe_location(location)))
}

impl<'de> Deserialize<'de> for Node {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(NodeVisitor)
    }
}

struct NodeVisitor;

macro_rules! scalars {
    ($($visit:ident: $type:ty),*) => {$(
        fn $visit<E: de::Error>(self, value: $type) -> Result<Node, E> {
            Ok(Node::Scalar(value.into()))
        }
    )*};
}

impl<'de> Visitor<'de> for NodeVisitor {
    type Value = Node;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a value that JSON can hold")
    }

    scalars!(visit_bool: bool, visit_i64: i64, visit_u64: u64, visit_f64: f64, visit_str: &str);

    // JSON values cannot hold such large integers. That loses nothing, because a template reads
    // every number from the source text.
    fn visit_u128<E: de::Error>(self, value: u128) -> Result<Node, E> {
        self.visit_str(&value.to_string())
    }

    fn visit_i128<E: de::Error>(self, value: i128) -> Result<Node, E> {
        self.visit_str(&value.to_string())
    }

    fn visit_unit<E: de::Error>(self) -> Result<Node, E> {
        Ok(Node::Scalar(Value::Null))
    }

    fn visit_none<E: de::Error>(self) -> Result<Node, E> {
        self.visit_unit()
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Node, A::Error> {
        let mut list = Vec::new();
        while let Some(item) = items.next_element()? {
            list.push(item);
        }
        Ok(Node::List(list))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Node, A::Error> {
        let mut map = Vec::new();
        while let Some(entry) = entries.next_entry()? {
            map.push(entry);
        }
        Ok(Node::Map(map))
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_published_schema_matches_the_types() {
        let path = concat!(
            env!("CARGO_MANIFEST_DIR"),
            "/../../docs/workflow.schema.json"
        );
        let schema =
            serde_json::to_string_pretty(&schemars::schema_for!(super::Document)).unwrap() + "\n";
        if std::env::var_os("INSTA_UPDATE").is_some() {
            std::fs::write(path, &schema).unwrap();
        }
        assert!(
            std::fs::read_to_string(path).unwrap() == schema,
            "run this test with INSTA_UPDATE=always"
        );
    }
}
