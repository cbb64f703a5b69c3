//! Finds the run of a callback URL, and takes a request to it.

use reprise_core::callback::{CallbackTarget, CallbackToken, CallbackView, no_such_callback};
use reprise_core::command::Command;
use reprise_core::inbound::InboundRequest;
use reprise_core::{Error, ErrorKind, Json, Result, RunKey};

use super::base::Client;
use super::deliveries::with_retries;
use crate::protocol::{ClientInfo, FindCallback, FoundCallback, ListCallbacks};

/// The name in a history for somebody who has shown only a callback URL.
const ANONYMOUS: &str = "callback";

/// Somebody who has proved who they are.
pub struct Answerer {
    pub name: String,
    pub groups: Vec<String>,
    pub is_admin: bool,
}

impl Client {
    /// Returns a run's live callback URLs, oldest first.
    pub async fn callbacks(&self, key: &RunKey) -> Result<Vec<CallbackView>> {
        let request = ListCallbacks { key: key.clone() };
        self.router().send_to_run(key, request).await
    }

    /// Returns whether this store has made the token. This reads nothing. It is false for junk, and
    /// for a token that came with an import.
    pub fn has_made_callback(&self, token: &CallbackToken) -> bool {
        token.is_from_store(self.services().store.secret())
    }

    pub async fn find_callback(&self, token: CallbackToken) -> Result<FoundCallback> {
        let partition = token.partition(self.services().store.partitions());
        let find = || {
            let token = token.clone();
            self.router().send(partition, FindCallback { token })
        };
        Ok(*with_retries(find).await?)
    }

    /// Puts a request on the URL's channel, unless it repeats an earlier one's key and body.
    pub async fn send_by_callback(
        &self,
        callback: &FoundCallback,
        request: &InboundRequest,
    ) -> Result<()> {
        let delivery = request.idempotency_key().map(|key| {
            let parts = (&callback.token, key, &request.body, &request.body_base64);
            Json::of(&parts).to_string()
        });
        let command = Command::SendByCallback {
            token: callback.token.clone(),
            message: Json::of(request),
        };
        let sender = ClientInfo::of_delivery(ANONYMOUS.into(), delivery);
        self.submit_to_callback(callback, command, sender).await
    }

    /// An ask with assignees needs an `answerer`.
    pub async fn answer_by_callback(
        &self,
        callback: &FoundCallback,
        answer: Json,
        answerer: Option<Answerer>,
    ) -> Result<()> {
        let is_open_to_all =
            matches!(&callback.target, CallbackTarget::Ask(question) if !question.has_assignees);
        let answerer = match answerer {
            Some(answerer) => answerer,
            None if is_open_to_all => Answerer {
                name: ANONYMOUS.into(),
                groups: Vec::new(),
                is_admin: false,
            },
            None => return Err(not_an_assignee()),
        };
        let command = Command::AnswerByCallback {
            token: callback.token.clone(),
            answer,
            admin: answerer.is_admin,
        };
        let sender = ClientInfo {
            name: Some(answerer.name),
            groups: answerer.groups,
            ..ClientInfo::default()
        };
        self.submit_to_callback(callback, command, sender).await
    }

    async fn submit_to_callback(
        &self,
        callback: &FoundCallback,
        command: Command,
        sender: ClientInfo,
    ) -> Result<()> {
        let run = callback.run.clone();
        match self.submit_with_retries(run, command, sender).await {
            Ok(_) => Ok(()),
            // The run's own errors would name the run, or the ask's assignees.
            Err(error) if error.kind == ErrorKind::NotFound => Err(no_such_callback()),
            Err(error) if error.kind == ErrorKind::Forbidden => Err(not_an_assignee()),
            Err(error) => Err(error),
        }
    }
}

fn not_an_assignee() -> Error {
    Error::forbidden("only an assignee or an admin may answer; use such a token")
}
