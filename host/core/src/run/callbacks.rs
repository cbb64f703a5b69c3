//! A run's callback URLs: how a turn makes one, which ask it belongs to, and what ends it.
//!
//! A URL answers at most one ask, and ends with that ask. Otherwise the link in an old email could
//! answer a later ask with the same action.

use std::collections::BTreeSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Change, Next, Run, Turn, TurnEnd};
use crate::callback::{
    self, Callback, CallbackOptions, CallbackTarget, CallbackToken, CallbackView, Question,
    no_such_callback,
};
use crate::event::{Action, Event, OperationKey};
use crate::guest::Response;
use crate::operation::{Ask, Operation};
use crate::options::{not_both, resolve_time};
use crate::{Error, Failure, Json, Limits, Name, Result, ThreadId, Time, json, kind, reason};

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct LiveCallback {
    callback: Arc<Callback>,
    /// The thread that made the URL.
    thread: ThreadId,
    /// Orders the run's URLs by age.
    number: u64,
    ask: Option<OperationKey>,
}

/// What only the engine can supply for a new URL.
pub struct NewCallback {
    pub public_url: String,
    pub token: CallbackToken,
}

impl Turn {
    /// Call this before the turn handles a request for a callback URL. `None` means that the daemon
    /// does not know its public URL.
    pub fn prepare_callback(&mut self, new: Option<NewCallback>) {
        self.new_callback = new;
    }

    pub(super) fn make_callback(
        &mut self,
        run: &Run,
        limits: &Limits,
        name: &str,
        options: &str,
    ) -> Result<Next> {
        let name: Name = name.parse()?;
        let options: CallbackOptions = json::decode(options)?;
        if options.expires_in.is_some() && options.expires_at.is_some() {
            return Err(not_both("expires_in", "expires_at"));
        }
        // The daemon's clock decides about expiry, and the guest's may be ahead of it.
        let now = self.event_time;
        let expires_at = resolve_time(options.expires_in, options.expires_at, limits, now)?;

        // An operator can remove each of these obstacles, so they suspend the run.
        let suspend = |kind, message| {
            let failure = Failure::new(kind, message);
            Ok(Next::Stop(TurnEnd::OverLimit(failure)))
        };
        if let Err(error) = run.require_new_readers(callback::FEATURE) {
            return suspend(kind::INVALID, error.message);
        }
        let Some(NewCallback { public_url, token }) = self.new_callback.take() else {
            let message = "a callback URL needs the daemon's public address; start the daemon \
                           with --public-url or REPRISE_PUBLIC_URL, and resume the run";
            return suspend(kind::INVALID, message.into());
        };
        if run.live_callbacks(now).count() + self.callbacks_made >= limits.callbacks {
            let message = format!(
                "the run is at the limit `callbacks` of {} live callback URLs; give them \
                 `expires_in` or `once`, reuse one, or raise the limit under [limits]",
                limits.callbacks
            );
            return suspend(kind::LIMIT, message);
        }

        let callback = Callback {
            ask: options.ask || run.names.asks.contains(&name),
            name,
            base: public_url,
            token,
            expires_at,
            once: options.once,
        };
        let response = Response::Url(callback.url());
        self.callbacks_made += 1;
        self.actions.push(Action::Callback(Arc::new(callback)));
        Ok(Next::Respond(response))
    }
}

impl Run {
    /// Returns the tokens that the index must have. Some may have expired.
    pub fn callback_tokens(&self) -> impl Iterator<Item = &CallbackToken> {
        self.callbacks.keys()
    }

    pub fn has_callback_token(&self, token: &CallbackToken) -> bool {
        self.callbacks.contains_key(token)
    }

    fn live_callbacks(&self, now: Time) -> impl Iterator<Item = &LiveCallback> {
        let all = self.callbacks.values();
        all.filter(move |live| !live.callback.has_expired(now))
    }

    /// Returns the URLs that work now, oldest first.
    pub fn callback_views(&self, now: Time) -> Vec<CallbackView> {
        if self.is_closed() {
            return Vec::new();
        }
        let mut all: Vec<&LiveCallback> = self.live_callbacks(now).collect();
        all.sort_by_key(|live| live.number);
        let view = |live: &LiveCallback| CallbackView {
            name: live.callback.name.clone(),
            url: Some(live.callback.url()),
            expires_at: live.callback.expires_at,
            once: live.callback.once,
            ask: live.callback.ask || live.ask.is_some(),
        };
        all.into_iter().map(view).collect()
    }

    fn find_callback(&self, token: &CallbackToken, now: Time) -> Result<&LiveCallback> {
        match self.callbacks.get(token) {
            Some(live) if !live.callback.has_expired(now) && !self.is_closed() => Ok(live),
            Some(_) | None => Err(no_such_callback()),
        }
    }

    pub fn callback_target(&self, token: &CallbackToken, now: Time) -> Result<CallbackTarget> {
        let live = self.find_callback(token, now)?;
        let Some(key) = live.ask else {
            if live.callback.ask {
                return Ok(CallbackTarget::FutureAsk);
            }
            return Ok(CallbackTarget::Channel);
        };
        let ask = self.open_ask(key).ok_or_else(no_such_callback)?;
        Ok(CallbackTarget::Ask(Question {
            action: ask.action.clone(),
            message: ask.options.message.clone(),
            form: ask.options.form.clone(),
            data: ask.options.data.clone(),
            has_assignees: !ask.options.assignees.is_empty(),
        }))
    }

    /// Returns the channel to which a URL delivers.
    pub fn callback_channel(&self, token: &CallbackToken, now: Time) -> Result<Name> {
        let live = self.find_callback(token, now)?;
        if live.callback.ask || live.ask.is_some() {
            // The ask has begun since the sender's daemon looked the URL up.
            return Err(Error::overloaded("this URL has just changed; try again"));
        }
        Ok(live.callback.name.clone())
    }

    /// Returns the name of the ask that a URL answers.
    pub fn callback_ask(&self, token: &CallbackToken, now: Time) -> Result<Name> {
        let key = self.find_callback(token, now)?.ask;
        match key.and_then(|key| self.open_ask(key)) {
            Some(ask) => Ok(ask.name.clone()),
            None => Err(not_asked_yet()),
        }
    }

    fn open_ask(&self, key: OperationKey) -> Option<&Ask> {
        let Operation::Ask(ask) = &*self.open_operation(key)?.operation else {
            return None;
        };
        Some(ask)
    }

    /// Returns whether a new URL is for an ask that has ended, which its thread has not seen yet.
    /// Such a URL never works. `turn` is all that the thread did in the turn that made the URL.
    pub(super) fn is_late_reminder(
        &self,
        thread: ThreadId,
        action: &Name,
        turn: &[Action],
    ) -> bool {
        let Some(thread) = self.threads.get(&thread) else {
            return false;
        };
        if thread.unseen.is_empty() || turn.iter().any(|done| begins_ask(done, action)) {
            return false;
        }
        let unseen: BTreeSet<_> = thread.unseen.iter().map(|it| it.operation).collect();
        let mut earlier = thread.journal.iter().flat_map(|turn| &turn.actions);
        earlier.any(|done| {
            begins_ask(done, action) && matches!(done, Action::Start(id, _) if unseen.contains(id))
        })
    }

    /// `later` is what the thread did next in the same turn.
    pub(super) fn add_callback(
        &mut self,
        thread: ThreadId,
        callback: &Arc<Callback>,
        later: &[Action],
    ) {
        // Only here can the number of URLs grow, so no other commit pays for expired ones.
        let now = self.time;
        self.remove_callbacks(|live| live.callback.has_expired(now));
        let newest = self.callbacks.values().map(|live| live.number).max();
        let live = LiveCallback {
            callback: callback.clone(),
            thread,
            number: newest.map_or(0, |number| number.saturating_add(1)),
            ask: self.ask_for_new_callback(thread, &callback.name, later),
        };
        self.changes.callbacks.insert(callback.token.clone());
        self.callbacks.insert(callback.token.clone(), live);
    }

    /// Returns the open ask to which a new URL belongs, or `None` if it is for a later one.
    fn ask_for_new_callback(
        &self,
        thread: ThreadId,
        action: &Name,
        later: &[Action],
    ) -> Option<OperationKey> {
        let has_action = |key: &OperationKey| {
            let ask = self.open_ask(*key);
            ask.is_some_and(|ask| ask.action == *action)
        };
        let open: Vec<OperationKey> = self.asks.iter().copied().filter(has_action).collect();
        if open.is_empty() {
            return None;
        }
        let with_url: BTreeSet<OperationKey> = self
            .callbacks
            .values()
            .filter_map(|live| live.ask)
            .collect();
        let own = open.iter().rfind(|key| key.thread == thread).copied();
        if own.is_some_and(|key| !with_url.contains(&key)) {
            return own;
        }
        if later.iter().any(|later| begins_ask(later, action)) {
            return None;
        }
        // A thread may remind people of its own ask. Another thread's ask that has a URL is more
        // likely a parallel one, beside which this thread is about to ask too.
        own.or_else(|| open.into_iter().rfind(|key| !with_url.contains(key)))
    }

    /// Gives a new ask the URLs that wait for it: those of its own thread, or else all.
    pub(super) fn give_callbacks_to_ask(&mut self, key: OperationKey, action: &Name) {
        let waits = |live: &LiveCallback| live.ask.is_none() && live.callback.name == *action;
        let is_own = |live: &LiveCallback| live.thread == key.thread;
        let has_own = self
            .callbacks
            .values()
            .any(|live| waits(live) && is_own(live));
        for live in self.callbacks.values_mut() {
            if waits(live) && (is_own(live) || !has_own) {
                live.ask = Some(key);
            }
        }
    }

    pub(super) fn end_callbacks_of_ask(&mut self, key: OperationKey) {
        self.remove_callbacks(|live| live.ask == Some(key));
    }

    /// Ends the URLs that an interrupted thread has made for asks that it has not begun.
    pub(super) fn end_callbacks_of_unbegun_asks(&mut self, thread: ThreadId) {
        self.remove_callbacks(|live| {
            live.thread == thread && live.callback.ask && live.ask.is_none()
        });
    }

    pub(super) fn remove_callback(&mut self, token: &CallbackToken) {
        self.callbacks.remove(token);
        self.changes.callbacks.insert(token.clone());
    }

    fn remove_callbacks(&mut self, has_ended: impl Fn(&LiveCallback) -> bool) {
        let ended = self.callbacks.extract_if(.., |_, live| has_ended(live));
        self.changes.callbacks.extend(ended.map(|(token, _)| token));
    }
}

fn begins_ask(done: &Action, action: &Name) -> bool {
    let Action::Start(_, operation) = done else {
        return false;
    };
    matches!(&**operation, Operation::Ask(ask) if ask.action == *action)
}

pub fn not_asked_yet() -> Error {
    Error::conflict("this URL takes no answer yet; try again in a moment")
        .because(reason::NOT_WAITING)
}

impl Change<'_> {
    /// Accepts a request to a callback URL as a message.
    pub fn send_by_callback(
        &mut self,
        token: CallbackToken,
        message: Json,
        limits: &Limits,
    ) -> Result<()> {
        let channel = self.callback_channel(&token, self.now)?;
        let is_for_one_use = self.find_callback(&token, self.now)?.callback.once;
        self.check_inbound_room(&channel, &message, limits)?;
        self.send(channel, message, limits)?;
        if is_for_one_use {
            self.emit(Event::CallbackUsed(token));
        }
        Ok(())
    }

    /// Answers the ask to which a URL belongs. `is_allowed` is as for [`Self::answer`].
    pub fn answer_by_callback(
        &mut self,
        token: CallbackToken,
        answer: &Json,
        is_allowed: bool,
    ) -> Result<()> {
        let name = self.callback_ask(&token, self.now)?;
        let (key, output) = self.check_answer(&name, answer, is_allowed)?;
        // The ask's end would end the URL too, but a reset may undo that.
        self.emit(Event::CallbackUsed(token));
        self.emit_finished(key, Ok(output));
        Ok(())
    }
}

#[cfg(test)]
mod tests;
