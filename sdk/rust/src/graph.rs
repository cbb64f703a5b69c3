//! Graph workflows: human and machine tasks, joined by declared edges.
//!
//! The tasks share one object, the attribute `data`, which begins as the run's input and ends as
//! its output. Each task reads it as a type of its own choosing, and the fields of the task's
//! result are merged into it.

use std::collections::BTreeMap;
use std::pin::pin;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::channel::DeclaredChannel;
use crate::executor::block_on;
use crate::json::{decode, decode_input};
use crate::manifest::State;
use crate::registry::{Layer, unknown};
use crate::{
    Ask, Attribute, Channel, Decision, Failure, IntoDuration, IntoTime, Json, Result, Step, Target,
    Timer, all, complete, dead_end, go_to_all, sleep, sleep_until,
};

type Fields = BTreeMap<String, Json>;

const DATA: Attribute<Fields> = Attribute::new("data");

/// What a `#[graph]` function returns.
pub struct Graph(Vec<Task>);

/// A node of the graph, and a state of the workflow.
#[must_use = "a task runs only as part of a graph"]
pub struct Task {
    name: &'static str,
    work: Work,
    edges: Vec<&'static str>,
    delay: Option<FromData<Timer>>,
    pick: Option<FromData<Vec<&'static str>>>,
}

/// User code that reads the data as it is now.
type FromData<T> = Box<dyn Fn() -> Result<T>>;

enum Work {
    Machine(FromData<Step<Json>>),
    Human(FromData<Ask<Json>>),
    Wait(Channel<Json>),
    Split,
    Join,
}

/// The input of a task's state.
#[derive(Serialize, Deserialize)]
struct Arrival {
    from: String,
}

fn from_data<D: DeserializeOwned, T>(function: impl Fn(D) -> T + 'static) -> FromData<T> {
    Box::new(move || {
        decode(
            Json::new(&DATA.get_or_default()?).text(),
            "attribute `data`",
        )
        .map(&function)
    })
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
            delay()?.await?;
        }
        let result = match &task.work {
            Work::Machine(step) => step()?.await?,
            Work::Human(question) => question()?.await?.answer,
            Work::Wait(channel) => channel.receive().await?,
            Work::Split | Work::Join => Json::default(),
        };
        merge(task.name, result)?;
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

/// A result that is not an object goes under the task's name.
fn merge(task: &str, result: Json) -> Result<()> {
    let fields = match result.text() {
        "null" => return Ok(()),
        text if text.starts_with('{') => result.decode()?,
        _ => Fields::from([(task.to_owned(), result)]),
    };
    DATA.update(|data| data.extend(fields)).map(drop)
}

fn follow(from: &str, edges: &[&'static str]) -> Result<Decision> {
    if edges.is_empty() {
        return Ok(complete(DATA.get_or_default()?).erase());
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
        }
    }

    /// Runs a step. If that fails, the run fails with it, and `reprise resume` tries it again.
    pub fn machine<D: DeserializeOwned, T>(
        name: &'static str,
        step: impl Fn(D) -> Step<T> + 'static,
    ) -> Self {
        Self::new(
            name,
            Work::Machine(from_data(move |data| step(data).untyped())),
        )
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

    /// Delays the task by a duration.
    pub fn after(self, delay: impl IntoDuration) -> Self {
        let timer = sleep(delay);
        Self {
            delay: Some(Box::new(move || Ok(timer.clone()))),
            ..self
        }
    }

    /// Delays the task to a time that the data gives.
    pub fn at<D: DeserializeOwned, T: IntoTime>(self, time: impl Fn(D) -> T + 'static) -> Self {
        Self {
            delay: Some(from_data(move |data| sleep_until(time(data)))),
            ..self
        }
    }

    fn chosen_edges(&self) -> Result<Vec<&'static str>> {
        let chosen = self
            .pick
            .as_ref()
            .map_or_else(|| Ok(self.edges.clone()), |pick| pick())?;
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
                Work::Machine(_) => state,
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
            DATA.set(&run_input(input)?);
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
