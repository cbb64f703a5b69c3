//! What a client can do with one run.

use std::marker::PhantomData;
use std::time::Duration;

use reqwest::Method;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::connection::{Query, Reply, Request};
use super::{Client, Error, StreamReader};
use crate::json::{decode, write};
use crate::{Attribute, Call, Channel, Failure, Json, Stream};

/// How long the daemon may hold a reply.
const LONG_POLL: &str = "30s";

/// Where a run stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
#[non_exhaustive]
pub enum Status {
    /// It has not begun.
    Pending,
    /// It works, or waits for a timer or a message.
    Running,
    /// It waits for a person's answer.
    Halted,
    /// It has stopped until an operator resumes it.
    Resumable,
    /// It has closed with an output.
    Successful,
    /// It has closed with a failure.
    Failed,
    /// It has closed after a cancel.
    Canceled,
    /// It is open, with a status of a later release.
    #[serde(other)]
    Other,
}

/// A run as it was at one moment.
#[derive(Clone, Debug, Deserialize)]
#[non_exhaustive]
pub struct Details {
    /// Its id.
    pub id: String,
    /// Its workflow's name.
    pub workflow: String,
    /// Where it stands.
    pub status: Status,
    /// What it was started with.
    pub input: Json,
    /// Null until it has succeeded.
    #[serde(default)]
    pub output: Json,
    /// Why it failed or stopped.
    pub failure: Option<Failure>,
    /// What it waits for people to answer.
    #[serde(default)]
    pub asks: Vec<OpenAsk>,
}

/// A question that nobody has answered yet.
#[derive(Clone, Debug, Deserialize)]
#[non_exhaustive]
pub struct OpenAsk {
    /// For [`RunHandle::answer`].
    pub name: String,
    /// What the person is told.
    pub message: Option<String>,
    /// A value to show.
    pub data: Option<Json>,
}

/// A callback URL that works now.
#[derive(Clone, Debug, Deserialize)]
#[non_exhaustive]
pub struct LiveCallback {
    /// Its channel, or its ask's action.
    pub name: String,
    /// Where to POST.
    pub url: String,
    /// Whether it takes only one request.
    pub once: bool,
    /// Whether it answers an ask.
    pub ask: bool,
}

/// Refers to a run whose output is a `T`.
#[derive(Clone)]
pub struct RunHandle<T> {
    client: Client,
    id: String,
    /// Has sends and calls start the run if it does not exist.
    create: Query,
    output: PhantomData<fn() -> T>,
}

impl<T> std::fmt::Debug for RunHandle<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("RunHandle").field(&self.id).finish()
    }
}

impl<T: DeserializeOwned> RunHandle<T> {
    /// Waits for the run to close, and gives its output or [`Error::Failed`].
    pub async fn output(&self) -> Result<T, Error> {
        loop {
            let details = self.wait_until("closed", "over").await?;
            match details.status {
                Status::Successful => {
                    return decode(details.output.text(), "the run's output")
                        .map_err(Error::invalid);
                }
                Status::Failed | Status::Canceled => {
                    let canceled =
                        || Failure::new("canceled", format!("`{}` was canceled", self.id));
                    return Err(Error::Failed(details.failure.unwrap_or_else(canceled)));
                }
                Status::Resumable if self.client.skip_time.is_some() => {
                    let why = details
                        .failure
                        .map(|failure| failure.to_string())
                        .unwrap_or_default();
                    let detail = format!(
                        "`{}` is RESUMABLE, and will not end by itself: {why}",
                        self.id
                    );
                    return Err(Error::Problem {
                        status: 409,
                        detail,
                    });
                }
                Status::Pending
                | Status::Running
                | Status::Halted
                | Status::Resumable
                | Status::Other => {}
            }
        }
    }
}

impl<T> RunHandle<T> {
    pub(super) fn new(client: Client, id: String, create: Query) -> Self {
        Self {
            client,
            id,
            create,
            output: PhantomData,
        }
    }

    /// The run's id.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// The run as it is now.
    pub async fn show(&self) -> Result<Details, Error> {
        self.read(&[], Query::new()).await?.decode("the reply")
    }

    /// Waits until the run has closed, or is halted or resumable.
    pub async fn wait(&self) -> Result<Details, Error> {
        loop {
            let details = self.wait_until("stopped", "stopped").await?;
            if !matches!(details.status, Status::Pending | Status::Running) {
                return Ok(details);
            }
        }
    }

    /// Adds a message to one of the run's channels.
    pub async fn send<M: Serialize>(&self, channel: &Channel<M>, message: &M) -> Result<(), Error> {
        self.write(
            &["channels", channel.name()],
            self.create.clone(),
            write::encode_and_compare(message, None, "the message").map_err(Error::invalid)?,
        )
        .await
        .map(drop)
    }

    /// Drops the first unread message of one of the run's channels.
    pub async fn drop_message<M>(&self, channel: &Channel<M>) -> Result<(), Error> {
        let request = self.request(Method::DELETE, &["channels", channel.name()]);
        self.client.connection.send(request).await.map(drop)
    }

    /// Calls one of the run's handlers, and waits for its reply: `cart.call(add_item(item))`.
    pub async fn call<R: DeserializeOwned>(&self, call: Call<R>) -> Result<R, Error> {
        let Call {
            handler,
            input,
            mut options,
            ..
        } = call;
        let mut query = self.create.clone();
        query.push(("wait", LONG_POLL.into()));
        if let Some(name) = options.take("name") {
            query.push(("name", name.decode().map_err(Error::invalid)?));
        }
        if let Some(metadata) = options.take("metadata") {
            query.push(("metadata", metadata.into_text()));
        }
        let reply = self.write(&["handlers", &handler], query, input).await?;
        if reply.status != 202 {
            return reply.decode("the handler's reply");
        }
        let output = self
            .collect(&reply.decode::<Update>("the reply")?.name)
            .await?;
        decode(output.text(), "the handler's reply").map_err(Error::invalid)
    }

    /// Reads one of the run's attributes. If it is not set, the error is a problem with the status
    /// 404.
    pub async fn get<V: DeserializeOwned>(&self, attribute: &Attribute<V>) -> Result<V, Error> {
        self.read(&["attributes", attribute.key()], Query::new())
            .await?
            .decode("the attribute")
    }

    /// Follows one of the run's streams, from its start.
    pub fn stream<V>(&self, stream: &Stream<V>) -> StreamReader<V::Owned>
    where
        V: ToOwned<Owned: DeserializeOwned> + ?Sized,
    {
        StreamReader::new(self.client.clone(), &self.id, stream.name())
    }

    /// Answers what the run asks.
    pub async fn answer(&self, ask: &str, answer: &(impl Serialize + ?Sized)) -> Result<(), Error> {
        self.write(&["asks", ask], Query::new(), encode(answer)?)
            .await
            .map(drop)
    }

    /// The run's live callback URLs, oldest first.
    pub async fn callbacks(&self) -> Result<Vec<LiveCallback>, Error> {
        #[derive(Deserialize)]
        struct Callbacks {
            callbacks: Vec<LiveCallback>,
        }
        let reply = self.read(&["callbacks"], Query::new()).await?;
        Ok(reply.decode::<Callbacks>("the reply")?.callbacks)
    }

    /// Tells the run to stop, and lets it compensate.
    pub async fn cancel(&self, reason: &str) -> Result<(), Error> {
        self.command(&["cancel"], json!({"reason": reason})).await
    }

    /// Like [`cancel`](Self::cancel), but if the run has gone on after an earlier cancel, this also
    /// interrupts the steps and children that it waits for.
    pub async fn cancel_again(&self, reason: &str) -> Result<(), Error> {
        self.command(&["cancel"], json!({"reason": reason, "again": true}))
            .await
    }

    /// Stops the run without telling its code.
    pub async fn force_cancel(&self, reason: &str) -> Result<(), Error> {
        self.command(&["cancel"], json!({"reason": reason, "force": true}))
            .await
    }

    /// Tells one update to stop, whether it is running or queued. `name` is the call's name in the
    /// run, which [`Call::name`] sets.
    pub async fn cancel_update(&self, name: &str, reason: &str) -> Result<(), Error> {
        self.command(&["updates", name, "cancel"], json!({"reason": reason}))
            .await
    }

    /// Stops one update without telling its code.
    pub async fn force_cancel_update(&self, name: &str, reason: &str) -> Result<(), Error> {
        let options = json!({"reason": reason, "force": true});
        self.command(&["updates", name, "cancel"], options).await
    }

    /// Continues a run that is resumable, failed or canceled.
    pub async fn resume(&self) -> Result<(), Error> {
        self.command(&["resume"], json!({})).await
    }

    /// `until` is the API's word for what to wait for, and `in_a_test` the test server's.
    async fn wait_until(&self, until: &str, in_a_test: &'static str) -> Result<Details, Error> {
        if self.client.skip_time.is_none() {
            let query = vec![("wait", LONG_POLL.into()), ("until", until.into())];
            return self.read(&[], query).await?.decode("the reply");
        }
        self.client.skip(&self.id, in_a_test).await?;
        self.show().await
    }

    /// Waits for an update that had not ended when the daemon replied.
    async fn collect(&self, name: &str) -> Result<Json, Error> {
        loop {
            let reply = self
                .read(&["updates", name], vec![("wait", LONG_POLL.into())])
                .await?;
            let update: Update = reply.decode("the reply")?;
            if update.stats.end_time.is_some() {
                return update
                    .failure
                    .map_or(Ok(update.output), |failure| Err(Error::Failed(failure)));
            }
            // A paused run answers at once.
            tokio::time::sleep(Duration::from_secs(1)).await;
        }
    }

    async fn command(&self, path: &[&str], options: Value) -> Result<(), Error> {
        self.write(path, Query::new(), Json::new(&options))
            .await
            .map(drop)
    }

    async fn read(&self, path: &[&str], query: Query) -> Result<Reply, Error> {
        self.client
            .connection
            .send(self.request(Method::GET, path).query(query))
            .await
    }

    async fn write(&self, path: &[&str], query: Query, body: Json) -> Result<Reply, Error> {
        self.client
            .connection
            .send(self.request(Method::POST, path).query(query).body(body))
            .await
    }

    fn request(&self, method: Method, path: &[&str]) -> Request {
        Request::new(method, [&["runs", &self.id], path].concat())
    }
}

#[derive(Deserialize)]
struct Update {
    name: String,
    #[serde(default)]
    output: Json,
    failure: Option<Failure>,
    #[serde(default)]
    stats: Stats,
}

#[derive(Default, Deserialize)]
struct Stats {
    end_time: Option<String>,
}

/// Unlike [`Json::new`], it does not panic, since a web server must outlive a bad value.
fn encode(value: &(impl Serialize + ?Sized)) -> Result<Json, Error> {
    write::encode(value, "the value").map_err(Error::invalid)
}
