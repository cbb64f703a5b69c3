//! Starting other runs.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::marker::PhantomData;

use serde::Serialize;

use crate::bindings::durable;
use crate::executor::OnDrop;
use crate::options::{Options, setters};
use crate::pending::awaitable;
use crate::{Attribute, IntoDuration, IntoTime, Json, Pending, Run, Target};

/// A run to start, whose output is a `T`.
#[derive(Clone, Debug)]
#[must_use = "a child runs only when it is awaited, started or detached"]
pub struct Child<T> {
    workflow: Cow<'static, str>,
    input: Json,
    attributes: BTreeMap<String, Json>,
    options: Options,
    output: PhantomData<fn() -> T>,
}

/// A child that has been started.
#[derive(Debug)]
#[non_exhaustive]
pub struct ChildRun<T> {
    /// To send to, call or cancel.
    pub run: Run,
    /// Dropping this stops only the wait.
    pub output: Pending<T>,
}

/// What a start does when its id is taken.
#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum IfExists {
    /// Uses that run if its workflow and input are the same. This is the default.
    Return,
    /// Fails with kind `conflict`.
    Reject,
    /// Replaces that run if it has closed.
    ReplaceClosed,
    /// Replaces that run if it failed or was canceled.
    ReplaceUnsuccessful,
    /// Cancels that run, and replaces it.
    CancelAndReplace,
}

/// What becomes of a child that is open when its parent closes.
#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum OnParentClose {
    /// It is told, and may compensate. This is the default.
    Cancel,
    /// It stops at once.
    ForceCancel,
    /// It goes on.
    Leave,
}

/// What becomes of a child as soon as its parent is told to cancel.
#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum OnParentCancel {
    /// It goes on until its parent closes. This is the default.
    Leave,
    /// It is told at once, and may compensate.
    Cancel,
    /// It is told at once, and the parent's code sees its own cancel only after the child closes.
    CancelAndWait,
}

impl<T> Child<T> {
    /// Starts a workflow by name, as one of another component.
    pub fn new(workflow: impl Into<Cow<'static, str>>, input: &(impl Serialize + ?Sized)) -> Self {
        let workflow = workflow.into();
        let input = Json::exact(input, "the input");
        Self {
            workflow,
            input,
            attributes: BTreeMap::new(),
            options: Options::default(),
            output: PhantomData,
        }
    }

    setters! {
        /// The child's id. The default is derived from the parent's, and is the same on replay.
        id(id: impl AsRef<str>) = id.as_ref();
        /// An object to show with the run.
        metadata(object: impl Serialize) = object;
        /// The run is `PENDING` for this long.
        delay(delay: impl IntoDuration) = delay.into_json();
        /// The run is `PENDING` until this time.
        start_at(time: impl IntoTime) = time.into_json();
        /// For the whole run, from when it begins.
        timeout(limit: impl IntoDuration) = limit.into_json();
        /// How often a failed run starts over. The default is 0.
        retries(count: u32) = count;
        /// Whether the run also starts over after a final failure. The default is true.
        retry_final(retry: bool) = retry;
        /// Pins the run to a version, by its number or its component's digest.
        version(version: impl Serialize) = version;
        /// Keeps the run on the version that it starts on.
        pinned() = true;
        /// Among pending runs, higher goes first.
        priority(priority: i32) = priority;
        /// The tenant or customer. Keys take turns, and may have limits. The default is this run's.
        key(key: impl AsRef<str>) = key.as_ref();
        /// Begins the child once no further start has come for this long, with the last input.
        /// Starts with the same id, or else the same key, share one detached child.
        debounce(quiet: impl IntoDuration) = quiet.into_json();
        /// Begins it no later than this after the first start. The default is 10 times `debounce`.
        debounce_max_wait(limit: impl IntoDuration) = limit.into_json();
        /// What to do if the id is taken.
        if_exists(policy: IfExists) = policy;
        /// What becomes of the child when this run closes.
        on_parent_close(policy: OnParentClose) = policy;
        /// What becomes of the child when this run is told to cancel.
        on_parent_cancel(policy: OnParentCancel) = policy;
    }

    /// Sets one of the child's attributes before it begins.
    pub fn attribute<V: Serialize>(mut self, attribute: &Attribute<V>, value: &V) -> Self {
        self.attributes.insert(
            attribute.key().to_owned(),
            Json::exact(value, "the attribute"),
        );
        Self {
            options: self.options.with("attributes", Json::new(&self.attributes)),
            ..self
        }
    }

    /// Starts the child now, to talk to it or to await it later.
    pub fn start(self) -> ChildRun<T> {
        let (operation, id) =
            durable::child(&self.workflow, self.input.text(), &self.options.text());
        ChildRun {
            run: Run::new(id),
            output: Pending::new(operation, OnDrop::Stop, "the child's output"),
        }
    }

    /// Starts a child that nothing waits for, and that outlives this run.
    pub fn detach(self) -> Run {
        self.on_parent_close(OnParentClose::Leave).start().run
    }

    /// The whole start, with `workflow` and `input` among its options.
    pub(crate) fn into_options(self) -> Options {
        self.options
            .with("workflow", Json::new(&self.workflow))
            .with("input", self.input)
    }
}

awaitable!(Child<T> => T, |child: Self| child.start().output);

/// A workflow's function is also its first state, so a run can go back to it.
impl<T> From<Child<T>> for Target {
    fn from(start: Child<T>) -> Self {
        Self::new(start.workflow, &start.input)
    }
}
