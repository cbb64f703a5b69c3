//! Graph workflows: human and machine tasks, joined by declared edges.
//!
//! The tasks share one object, the attribute `data`, which begins as the run's input and ends as
//! its output. Each task reads it as a type of its own choosing, and what the task changed
//! is merged into it.

mod view;

use std::any::Any;
use std::collections::BTreeMap;
use std::pin::pin;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use self::view::view;
use crate::channel::DeclaredChannel;
use crate::executor::block_on;
use crate::json::{decode, decode_input};
use crate::manifest::State;
use crate::merge::task::{Change, Reading, last_merge, merge};
use crate::merge::tree::Fields;
use crate::registry::{self, Layer, unknown};
use crate::{
    Ask, Attribute, Channel, Decision, Failure, IntoDuration, IntoTime, Json, Result, Step, Target,
    Timer, all, complete, dead_end, go_to_all, lock, sleep, sleep_until,
};

const DATA: Attribute<Json> = Attribute::new("data");
const CHANGES: Attribute<Vec<Change>> = Attribute::new("changes to data");

/// What a `#[graph]` function returns.
pub struct Graph(Vec<Task>);

/// A node of the graph, and a state of the workflow.
#[must_use = "a task runs only as part of a graph"]
pub struct Task {
    name: &'static str,
    work: Work,
    edges: Vec<&'static str>,
    delay: Option<Delay>,
    pick: Option<FromData<Vec<&'static str>>>,
    lock: Option<&'static str>,
}

/// User code that reads the data.
type FromData<T> = Box<dyn Fn(&Json) -> Result<T>>;

enum Work {
    Machine {
        call: FromData<Step<Json>>,
        /// Whether the data goes to the step with no closure in between.
        is_direct: bool,
    },
    Human(FromData<Ask<Json>>),
    Wait(Channel<Json>),
    Split,
    Join,
}

enum Delay {
    After(Timer),
    At(FromData<Timer>),
}

/// The input of a task's state.
#[derive(Serialize, Deserialize)]
struct Arrival {
    from: String,
}

fn from_data<D: DeserializeOwned, T>(function: impl Fn(D) -> T + 'static) -> FromData<T> {
    Box::new(move |data| decode(data.text(), "attribute `data`").map(&function))
}

fn data() -> Result<Json> {
    Ok(DATA.get()?.unwrap_or_else(|| Json::new(&Fields::new())))
}

impl Graph {
    /// A run begins at the first task.
    pub fn new(tasks: impl IntoIterator<Item = Task>) -> Self {
        Self(tasks.into_iter().collect())
    }

    fn first(&self) -> Option<&'static str> {
        self.0.first().map(|task| task.name)
    }

    async fn run_task(&self, task: &Task, Arrival { from }: Arrival) -> Result<Decision> {
        if matches!(task.work, Work::Join) && !self.join(task.name, &from).await? {
            return Ok(dead_end());
        }
        if let Some(delay) = &task.delay {
            delay.timer()?.await?;
        }
        let _held = match task.lock {
            Some(name) => Some(lock(name).await?),
            None => None,
        };
        if !matches!(task.work, Work::Split | Work::Join) {
            task.work_and_merge().await?;
        }
        follow(task.name, &task.chosen_edges()?)
    }

    /// True for the first thread of each round, once a thread has come by every edge. The others
    /// end here.
    async fn join(&self, name: &str, from: &str) -> Result<bool> {
        let edge = |source: &str| Channel::<()>::named(format!("{source} -> {name}"));
        let arrivals = Attribute::<BTreeMap<String, u64>>::named(format!("arrivals at {name}"));
        let arrivals =
            arrivals.update(|arrivals| *arrivals.entry(from.to_owned()).or_default() += 1)?;
        edge(from).send(&());
        if arrivals
            .iter()
            .any(|(source, count)| source != from && *count >= arrivals[from])
        {
            return Ok(false);
        }
        let sources = self.0.iter().filter(|source| source.edges.contains(&name));
        all(sources.map(|source| edge(source.name).receive()))
            .await
            .map(|_| true)
    }
}

impl Delay {
    fn timer(&self) -> Result<Timer> {
        match self {
            Self::After(timer) => Ok(timer.clone()),
            Self::At(timer) => timer(&data()?),
        }
    }
}

impl Work {
    /// The data as the task sees it.
    fn view(&self, data: &Json) -> Result<Json> {
        Ok(match self {
            Self::Machine { call, is_direct } => step_view(data, &call(data)?, *is_direct),
            Self::Human(question) => view(data, question(data)?.shown()),
            Self::Wait(_) | Self::Split | Self::Join => Json::default(),
        })
    }
}

fn step_view(data: &Json, step: &Step<Json>, is_direct: bool) -> Json {
    if is_direct {
        step.input.clone()
    } else {
        view(data, step.input.clone())
    }
}

fn follow(from: &str, edges: &[&'static str]) -> Result<Decision> {
    if edges.is_empty() {
        return Ok(complete(data()?).erase());
    }
    let arrival = Arrival {
        from: from.to_owned(),
    };
    Ok(go_to_all(
        edges.iter().map(|&name| Target::new(name, &arrival)),
    ))
}

impl Task {
    fn new(name: &'static str, work: Work) -> Self {
        Self {
            name,
            work,
            edges: Vec::new(),
            delay: None,
            pick: None,
            lock: None,
        }
    }

    /// Runs a step. If that fails, the run fails with it, and `reprise resume` tries it again.
    pub fn machine<D: DeserializeOwned, T>(
        name: &'static str,
        step: impl Fn(D) -> Step<T> + 'static,
    ) -> Self {
        let id = Any::type_id(&step);
        let is_direct = registry::items().any(|item| (item.id)() == id);
        let call = from_data(move |data| step(data).untyped());
        Self::new(name, Work::Machine { call, is_direct })
    }

    /// Asks a person.
    pub fn human<D: DeserializeOwned>(
        name: &'static str,
        question: impl Fn(D) -> Ask<Json> + 'static,
    ) -> Self {
        Self::new(name, Work::Human(from_data(question)))
    }

    /// A gateway that waits for a message on the channel of its own name, which it declares.
    pub fn wait(name: &'static str) -> Self {
        Self::new(name, Work::Wait(Channel::new(name)))
    }

    /// A gateway that only follows its edges.
    pub fn split(name: &'static str) -> Self {
        Self::new(name, Work::Split)
    }

    /// A gateway that goes on once every edge into it has been followed.
    pub fn join(name: &'static str) -> Self {
        Self::new(name, Work::Join)
    }

    /// Declares the edges out of this task. It follows them all, in parallel, unless it has a
    /// [`pick`](Self::pick).
    pub fn to(self, edges: impl IntoIterator<Item = &'static str>) -> Self {
        Self {
            edges: edges.into_iter().collect(),
            ..self
        }
    }

    /// Chooses which of the declared edges to follow, once the task's result has been merged.
    pub fn pick<D: DeserializeOwned, I>(self, choose: impl Fn(D) -> I + 'static) -> Self
    where
        I: IntoIterator<Item = &'static str>,
    {
        Self {
            pick: Some(from_data(move |data| choose(data).into_iter().collect())),
            ..self
        }
    }

    /// Holds one of the run's locks while the task reads the data, works and merges its result.
    pub fn under_lock(self, name: &'static str) -> Self {
        Self {
            lock: Some(name),
            ..self
        }
    }

    /// Delays the task by a duration.
    pub fn after(self, delay: impl IntoDuration) -> Self {
        Self {
            delay: Some(Delay::After(sleep(delay))),
            ..self
        }
    }

    /// Delays the task to a time that the data gives.
    pub fn at<D: DeserializeOwned, T: IntoTime>(self, time: impl Fn(D) -> T + 'static) -> Self {
        Self {
            delay: Some(Delay::At(from_data(move |data| sleep_until(time(data))))),
            ..self
        }
    }

    async fn work_and_merge(&self) -> Result<()> {
        let read = data()?;
        let last_merge = last_merge(&CHANGES.get_or_default()?);
        // The user's closure runs only once here, because a default may differ from call to call.
        let (seen, result) = match &self.work {
            Work::Machine { call, is_direct } => {
                let step = call(&read)?;
                (step_view(&read, &step, *is_direct), step.await?)
            }
            Work::Human(question) => {
                let question = question(&read)?;
                (view(&read, question.shown()), question.await?.answer)
            }
            Work::Wait(channel) => (Json::default(), channel.receive().await?),
            Work::Split | Work::Join => return Ok(()),
        };
        if result.text() == "null" {
            return Ok(());
        }
        let reading = Reading {
            task: self.name,
            data: read,
            seen,
            last_merge,
            view: &|data| self.work.view(data),
        };
        let now = data()?;
        let mut changes = CHANGES.get_or_default()?;
        DATA.set(&merge(&reading, result, &now, &mut changes)?);
        CHANGES.set(&changes);
        Ok(())
    }

    fn chosen_edges(&self) -> Result<Vec<&'static str>> {
        let chosen = self
            .pick
            .as_ref()
            .map_or_else(|| Ok(self.edges.clone()), |pick| pick(&data()?))?;
        match chosen.iter().find(|edge| !self.edges.contains(edge)) {
            Some(edge) => Err(Failure::invalid(format!(
                "`{}` picked `{edge}`; declare that edge in `to`",
                self.name
            ))),
            None => Ok(chosen),
        }
    }
}

fn run_input(input: &str) -> Result<Fields> {
    decode_input::<Option<Fields>>(input).map(Option::unwrap_or_default)
}

impl Layer for Graph {
    fn states(&self, workflow: &str) -> Vec<State> {
        let tasks = self.0.iter().map(|task| {
            let state = State::new(task.name, task.edges.iter().copied());
            match task.work {
                Work::Machine { .. } => state,
                Work::Human(_) => state.human(),
                Work::Wait(_) | Work::Split | Work::Join => state.gateway(),
            }
        });
        [State::new(workflow, self.first()).gateway()]
            .into_iter()
            .chain(tasks)
            .collect()
    }

    fn channels(&self) -> Vec<DeclaredChannel> {
        let mut channels = Vec::new();
        for task in &self.0 {
            if let Work::Wait(channel) = &task.work {
                channels.push(DeclaredChannel::new(channel, || None));
            }
        }
        channels
    }

    fn check(&self, workflow: &str, state: &str, input: &str) -> Result<()> {
        if state == workflow {
            run_input(input).map(drop)
        } else {
            decode_input::<Arrival>(input).map(drop)
        }
    }

    fn run(&self, workflow: &str, state: &str, input: &str) -> Result<Decision> {
        if state == workflow {
            DATA.set(&Json::new(&run_input(input)?));
            return follow(workflow, self.first().as_slice());
        }
        let task = self
            .0
            .iter()
            .find(|task| task.name == state)
            .ok_or_else(|| unknown("state", state))?;
        block_on(pin!(self.run_task(task, decode_input(input)?)))?
    }
}
