//! The options that guests and clients share. docs/guest-contract.md explains each option.

use std::collections::BTreeMap;
use std::fmt;

use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use utoipa::ToSchema;

use crate::{Duration, Error, Json, Limits, Name, Result, RunId, Time};

pub(crate) fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// Completes the words "too old for".
pub(crate) const RETRY_FINAL_FEATURE: &str = "`retry_final`";
pub const KEY_FEATURE: &str = "the option `key`";
pub(crate) const DEBOUNCE_FEATURE: &str = "`debounce`";

/// True, unless it is given as false.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(transparent)]
pub struct TrueByDefault(pub bool);

impl Default for TrueByDefault {
    fn default() -> Self {
        Self(true)
    }
}

/// Declares a struct whose fields are all optional. A field with its default is not serialized.
macro_rules! options {
    ($(#[$doc:meta])* $name:ident { $($(#[$field_doc:meta])* $field:ident: $type:ty,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
        #[serde(default, deny_unknown_fields)]
        pub struct $name {
            $(
                $(#[$field_doc])*
                #[serde(skip_serializing_if = "crate::options::is_default")]
                pub $field: $type,
            )*
        }
    };
}
pub(crate) use options;

options!(StepOptions {
    name: Option<Name>,
    metadata: Option<Json>,
    timeout: Option<Duration>,
    total_timeout: Option<Duration>,
    retries: Option<Retries>,
    retry_for: Option<Duration>,
    retry_delay: Option<Duration>,
    retry_factor: Option<f64>,
    retry_max_delay: Option<Duration>,
    /// From 0 to 1: the fraction by which chance may change each delay before a retry.
    retry_jitter: Option<f64>,
    queue: Option<Name>,
    /// Names a tenant or customer, for the queue's limits. The default is the run's key.
    key: Option<Name>,
    queue_timeout: Option<Duration>,
    heartbeat_timeout: Option<Duration>,
    component: Option<Name>,
    eager: Option<bool>,
    /// The step runs on a worker, outside the sandbox. Only a step's declaration may have this
    /// option.
    native: bool,
});

impl StepOptions {
    /// Returns these options, with `defaults` for those that are not set.
    pub fn or(self, defaults: &Self) -> Self {
        Self {
            name: self.name.or_else(|| defaults.name.clone()),
            metadata: self.metadata.or_else(|| defaults.metadata.clone()),
            timeout: self.timeout.or(defaults.timeout),
            total_timeout: self.total_timeout.or(defaults.total_timeout),
            retries: self.retries.or(defaults.retries),
            retry_for: self.retry_for.or(defaults.retry_for),
            retry_delay: self.retry_delay.or(defaults.retry_delay),
            retry_factor: self.retry_factor.or(defaults.retry_factor),
            retry_max_delay: self.retry_max_delay.or(defaults.retry_max_delay),
            retry_jitter: self.retry_jitter.or(defaults.retry_jitter),
            queue: self.queue.or_else(|| defaults.queue.clone()),
            key: self.key.or_else(|| defaults.key.clone()),
            queue_timeout: self.queue_timeout.or(defaults.queue_timeout),
            heartbeat_timeout: self.heartbeat_timeout.or(defaults.heartbeat_timeout),
            component: self.component.or_else(|| defaults.component.clone()),
            eager: self.eager.or(defaults.eager),
            // A call does not record this option, because an upgrade of the run can change where
            // the step runs.
            native: false,
        }
    }

    pub fn check(&self, limits: &Limits) -> Result<()> {
        if self
            .retry_factor
            .is_some_and(|factor| !factor.is_finite() || factor < 1.0)
        {
            return Err(Error::invalid("`retry_factor` is at least 1"));
        }
        if self
            .retry_jitter
            .is_some_and(|jitter| !(0.0..=1.0).contains(&jitter))
        {
            return Err(Error::invalid(
                "`retry_jitter` is a fraction from 0 to 1, such as 0.2",
            ));
        }
        limits.check_metadata(&self.metadata)
    }

    /// Names the option that the first release cannot read, if there is one.
    pub fn new_feature(&self) -> Option<&'static str> {
        if self.retry_jitter.is_some() {
            return Some("the step option `retry_jitter`");
        }
        if self.key.is_some() {
            return Some(KEY_FEATURE);
        }
        None
    }
}

/// A count, or `"unlimited"`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Retries {
    Count(u32),
    Unlimited,
}

impl utoipa::PartialSchema for Retries {
    fn schema() -> utoipa::openapi::RefOr<utoipa::openapi::Schema> {
        NumberOrText::schema()
    }
}

impl ToSchema for Retries {}

impl Serialize for Retries {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match *self {
            Self::Count(count) => serializer.serialize_u32(count),
            Self::Unlimited => serializer.serialize_str("unlimited"),
        }
    }
}

impl<'de> Deserialize<'de> for Retries {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match NumberOrText::deserialize(deserializer) {
            Ok(NumberOrText::Number(count)) => Ok(Self::Count(count)),
            Ok(NumberOrText::Text(text)) if text == "unlimited" => Ok(Self::Unlimited),
            _ => Err(D::Error::custom("`retries` is a count or \"unlimited\"")),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(untagged, expecting = "expected a number or text")]
pub enum NumberOrText {
    Number(u32),
    Text(String),
}

impl fmt::Display for NumberOrText {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => number.fmt(f),
            Self::Text(text) => text.fmt(f),
        }
    }
}

options!(
    /// What to start, and how.
    StartOptions {
        /// Required. `step:NAME` runs one step alone.
        workflow: Option<Name>,
        input: Json,
        metadata: Option<Json>,
        attributes: BTreeMap<Name, Json>,
        delay: Option<Duration>,
        start_at: Option<Time>,
        timeout: Option<Duration>,
        retries: u32,
        /// Whether `retries` also applies after a failure that is not retryable.
        retry_final: TrueByDefault,
        /// A version's number, or its component's digest. This pins the run to that version.
        version: Option<NumberOrText>,
        pinned: bool,
        priority: i32,
        /// Names a tenant or customer. Keys take turns, and may have limits.
        key: Option<Name>,
        /// The run begins once no further start has come for this long, with the last input.
        debounce: Option<Duration>,
        /// The run begins no later than this after the first start. The default is 10 times
        /// `debounce`.
        debounce_max_wait: Option<Duration>,
        if_exists: IfExists,
        /// For a child only.
        id: Option<RunId>,
        /// For a child only.
        on_parent_close: OnParentClose,
        /// For a child only.
        on_parent_cancel: OnParentCancel,
    }
);

impl StartOptions {
    pub fn workflow(&self) -> Result<&Name> {
        self.workflow
            .as_ref()
            .ok_or_else(|| Error::invalid("say which `workflow` to start"))
    }

    /// Names the option that the first release cannot read, if there is one.
    pub fn new_feature(&self) -> Option<&'static str> {
        if !self.retry_final.0 {
            Some(RETRY_FINAL_FEATURE)
        } else if self.key.is_some() {
            Some(KEY_FEATURE)
        } else if self.debounce.is_some() || self.debounce_max_wait.is_some() {
            Some(DEBOUNCE_FEATURE)
        } else {
            None
        }
    }

    pub fn check(&self, limits: &Limits, now: Time) -> Result<()> {
        self.workflow()?;
        limits
            .check_value(&self.input)
            .map_err(|error| error.about("input"))?;
        limits.check_metadata(&self.metadata)?;
        for (key, value) in &self.attributes {
            limits
                .check_value(value)
                .map_err(|error| error.about(format_args!("attribute `{key}`")))?;
        }
        if self.delay.is_some() && self.start_at.is_some() {
            return Err(not_both("delay", "start_at"));
        }
        resolve_time(self.delay, self.start_at, limits, now)?;
        self.check_debounce()
    }
}

pub(crate) fn not_both(first: &str, second: &str) -> Error {
    Error::invalid(format!("give `{first}` or `{second}`, not both"))
}

/// Returns the time that is given either as a duration from now or as an instant, and checks that
/// it is not too far away.
pub(crate) fn resolve_time(
    after: Option<Duration>,
    at: Option<Time>,
    limits: &Limits,
    now: Time,
) -> Result<Option<Time>> {
    if let Some(after) = after {
        limits.check_timer(after)?;
        return Ok(Some(now + after));
    }
    if let Some(at) = at {
        limits.check_timer(at - now)?;
    }
    Ok(at)
}

/// What a start does if a run already has its id.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum IfExists {
    /// Returns the existing run if its workflow and input are the same.
    #[default]
    Return,
    Reject,
    ReplaceClosed,
    ReplaceUnsuccessful,
    CancelAndReplace,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum OnParentClose {
    #[default]
    Cancel,
    ForceCancel,
    Leave,
}

/// What happens to a child as soon as its parent is told to cancel.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum OnParentCancel {
    /// Nothing, until the parent closes.
    #[default]
    Leave,
    Cancel,
    /// The parent's code sees the cancel only when the child has closed.
    CancelAndWait,
}

options!(TimerOptions {
    after: Option<Duration>,
    at: Option<Time>,
    name: Option<Name>,
});

impl TimerOptions {
    pub(crate) fn deadline(&self, limits: &Limits, now: Time) -> Result<Option<Time>> {
        if self.after.is_some() && self.at.is_some() {
            return Err(not_both("after", "at"));
        }
        resolve_time(self.after, self.at, limits, now)
    }
}

options!(SendOptions {
    create: Option<Box<StartOptions>>,
});

options!(CallOptions {
    create: Option<Box<StartOptions>>,
    name: Option<Name>,
    metadata: Option<Json>,
});

options!(CancelOptions {
    /// Stop the run now, without telling its code.
    force: bool,
    /// If the code has already seen a cancel, also interrupt the steps and children that it has
    /// begun since.
    again: bool,
    reason: Option<String>,
});

options!(AskOptions {
    message: Option<String>,
    /// A JSON Schema for the answer.
    form: Option<Json>,
    /// What to show, and to fill the form with.
    data: Option<Json>,
    assignees: Vec<String>,
    timeout: Option<Duration>,
    deadline: Option<Time>,
});

impl AskOptions {
    pub(crate) fn answer_deadline(&self, limits: &Limits, now: Time) -> Result<Option<Time>> {
        if self.timeout.is_some() && self.deadline.is_some() {
            return Err(not_both("timeout", "deadline"));
        }
        resolve_time(self.timeout, self.deadline, limits, now)
    }
}
