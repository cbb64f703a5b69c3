//! Webhooks: their settings, and the command that a request to one becomes.

mod template;
#[cfg(test)]
mod tests;

use std::fmt;

use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize};
use utoipa::ToSchema;

use self::template::Template;
use crate::command::Command;
use crate::inbound::InboundRequest;
use crate::options::{IfExists, SendOptions, StartOptions, options};
use crate::{Digest, Duration, Error, Json, Limits, Name, Result, RunId, Time};

/// What comes between a daemon's public URL and a hook's token.
pub const PATH: &str = "/v1/webhooks/";
/// The headers in which Standard Webhooks has a message's id. The second is the older name.
pub const STANDARD_ID_HEADERS: [&str; 2] = ["webhook-id", "svix-id"];

const MAX_SECRETS: usize = 2;
const MAX_SECRET_BYTES: usize = 1024;
/// Every daemon keeps every hook in memory.
const MAX_SETTINGS_BYTES: usize = 64 << 10;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Hook {
    /// The unguessable part of the hook's URL.
    pub token: String,
    pub settings: HookSettings,
}

impl Hook {
    pub fn token_digest(&self) -> Digest {
        Digest::of(self.token.as_bytes())
    }
}

options!(HookSettings {
    /// The workflow to start. With `channel`, it starts only if the run does not exist.
    workflow: Option<Name>,
    /// Send each request to this channel of the run that `id` names.
    channel: Option<Name>,
    /// The run's id, such as `order-{payload.order.id}` or `{headers.x-request-id}`.
    id: Option<String>,
    /// What a redelivery has in common with the first request, written as `id` is.
    delivery_id: Option<String>,
    input: HookInput,
    /// Whose signatures to require.
    verify: Option<Scheme>,
    /// One secret, or two during a rotation. No reply has them. Leave this out to keep them.
    secrets: Secrets,
    /// How far a signed timestamp may be from the daemon's clock. The default is 5 minutes.
    tolerance: Option<Duration>,
    /// More options for the runs that the hook starts. Its `key` is written as `id` is.
    start: StartOptions,
});

/// What the run gets, as its input or as a message.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum HookInput {
    /// The method, headers, query, body and payload.
    #[default]
    Request,
    Payload,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = SignatureScheme)]
pub enum Scheme {
    /// Standard Webhooks.
    Standard,
    Github,
    Stripe,
}

#[derive(Clone, Default, PartialEq, Serialize, ToSchema)]
#[serde(transparent)]
pub struct Secrets(pub Vec<String>);

impl fmt::Debug for Secrets {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} secrets", self.0.len())
    }
}

impl<'de> Deserialize<'de> for Secrets {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        // The parser's own message would quote the secret.
        let texts = Vec::deserialize(deserializer);
        let texts = texts.map_err(|_| D::Error::custom("`secrets` is a list of texts"))?;
        Ok(Self(texts))
    }
}

/// What one request to a hook does.
pub struct Delivery {
    /// This is `None` if the hook has no `id`.
    pub run: Option<RunId>,
    /// This is `None` if a redelivery cannot be recognised.
    pub id: Option<String>,
    pub command: Command,
}

impl HookSettings {
    pub fn check(&self, limits: &Limits, now: Time) -> Result<()> {
        if Json::of(self).as_str().len() > MAX_SETTINGS_BYTES {
            return Err(Error::invalid(format!(
                "a hook's settings have at most {MAX_SETTINGS_BYTES} bytes"
            )));
        }
        self.check_target()?;
        self.check_start(limits, now)?;
        self.check_signatures()
    }

    fn check_target(&self) -> Result<()> {
        let id = parse_template("id", &self.id)?;
        let delivery_id = parse_template("delivery_id", &self.delivery_id)?;
        let is_fixed =
            |template: &Option<Template>| template.as_ref().is_some_and(Template::is_fixed);
        let drops_starts = self.channel.is_none()
            && self.start.if_exists == IfExists::Return
            && self.start.debounce.is_none();
        let problem = if self.workflow.is_none() && self.channel.is_none() {
            "say which `workflow` to start, or to which `channel` to send"
        } else if self.channel.is_some() && id.is_none() {
            "`channel` needs the `id` of the run to send to, such as `order-{payload.order_id}`"
        } else if is_fixed(&delivery_id) || (is_fixed(&id) && drops_starts) {
            "with a fixed id, every request but the first would be taken for a redelivery; name a \
             part of the request, as in `{headers.x-request-id}` or `{payload.id}`"
        } else {
            return Ok(());
        };
        Err(Error::invalid(problem))
    }

    fn check_start(&self, limits: &Limits, now: Time) -> Result<()> {
        parse_template("start.key", &self.key_template())?;
        let start = &self.start;
        let problem = if start.workflow.is_some() || start.id.is_some() {
            "`workflow` and `id` belong beside `start`, and not in it"
        } else if self.channel.is_none() && !start.input.is_null() {
            "the run's input comes from the request, so leave `input` out of `start`"
        } else if self.channel.is_some() && start.debounce.is_some() {
            "`debounce` is for a hook that only starts runs, so leave out `channel`"
        } else if self.workflow.is_some() {
            return self.start_options().check(limits, now);
        } else if *start != StartOptions::default() {
            "`start` needs a `workflow` to start"
        } else {
            return Ok(());
        };
        Err(Error::invalid(problem))
    }

    fn check_signatures(&self) -> Result<()> {
        let secrets = &self.secrets.0;
        let has_timestamp = matches!(self.verify, Some(Scheme::Standard | Scheme::Stripe));
        let is_unfit = |secret: &String| {
            secret.is_empty() || secret.len() > MAX_SECRET_BYTES || secret.trim() != secret
        };
        let problem = if self.verify.is_none() && !secrets.is_empty() {
            "a secret needs `verify`, which is `standard`, `github` or `stripe`"
        } else if self.verify.is_some() && !(1..=MAX_SECRETS).contains(&secrets.len()) {
            "`verify` needs `secrets`: one, or two during a rotation"
        } else if secrets.iter().any(is_unfit) {
            "a secret has 1 to 1024 bytes, and no white space at either end"
        } else if self.tolerance.is_some() && !has_timestamp {
            "`tolerance` is for `standard` and `stripe`, whose signatures have a timestamp"
        } else if self.tolerance.is_some_and(|it| it < Duration::from_secs(1)) {
            "`tolerance` is at least 1s"
        } else {
            return Ok(());
        };
        Err(Error::invalid(problem))
    }

    fn key_template(&self) -> Option<String> {
        self.start.key.as_ref().map(Name::to_string)
    }

    fn start_options(&self) -> StartOptions {
        StartOptions {
            workflow: self.workflow.clone(),
            ..self.start.clone()
        }
    }

    /// Decides what a request does. Its signature must have been verified.
    pub fn plan_delivery(&self, request: &InboundRequest) -> Result<Delivery> {
        let mut start = Box::new(self.start_options());
        if let Some(key) = render("start.key", &self.key_template(), request)? {
            let key = key.parse::<Name>();
            start.key = Some(key.map_err(|error| error.about("the run's key"))?);
        }
        let value = self.value_of(request)?;
        let command = match &self.channel {
            Some(channel) => Command::Send {
                channel: channel.clone(),
                message: value,
                options: SendOptions {
                    create: self.workflow.is_some().then_some(start),
                },
            },
            None => {
                start.input = value;
                Command::Start(start)
            }
        };
        let id = match render("delivery_id", &self.delivery_id, request)? {
            Some(id) => Some(id),
            None => self.usual_delivery_id(request),
        };
        let run = render("id", &self.id, request)?.map(|text| text.parse::<RunId>());
        Ok(Delivery {
            run: run
                .transpose()
                .map_err(|error| error.about("the run's id"))?,
            id,
            command,
        })
    }

    fn value_of(&self, request: &InboundRequest) -> Result<Json> {
        if self.input == HookInput::Request {
            return Ok(Json::of(request));
        }
        let is_nothing = |body: &str| matches!(body.trim(), "" | "null");
        if request.payload.is_null() && !request.body.as_deref().is_some_and(is_nothing) {
            return Err(Error::invalid(
                "the body is neither JSON nor a form; send one, or set the hook's `input` to \
                 `request`",
            ));
        }
        Ok(request.payload.clone())
    }

    fn usual_delivery_id(&self, request: &InboundRequest) -> Option<String> {
        let header = match self.verify {
            Some(Scheme::Stripe) => return template::field(&request.payload, "id"),
            Some(Scheme::Standard) => request.first_header(&STANDARD_ID_HEADERS),
            Some(Scheme::Github) => request.first_header(&["x-github-delivery"]),
            None => request.idempotency_key(),
        };
        header.map(str::to_owned)
    }
}

fn parse_template<'a>(setting: &str, text: &'a Option<String>) -> Result<Option<Template<'a>>> {
    let template = text.as_deref().map(Template::parse).transpose();
    template.map_err(|error| error.about(format_args!("`{setting}`")))
}

fn render(
    setting: &str,
    text: &Option<String>,
    request: &InboundRequest,
) -> Result<Option<String>> {
    let template = parse_template(setting, text)?;
    let rendered = template.map(|it| it.render(request)).transpose();
    rendered.map_err(|error| error.about(format_args!("the hook's `{setting}`")))
}
