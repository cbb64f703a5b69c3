//! Tokens and their roles, which decide who may do what.

use std::net::IpAddr;

use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderName, StatusCode, header};
use reprise_core::run::{GROUP_PREFIX, STARTER};
use reprise_core::{Error, Json, Namespace, Result};
use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;
use utoipa::ToSchema;

use crate::oidc::{Issuer, OidcConfig, claimed_issuer};
use crate::problem::Problem;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    /// Can read everything.
    Read,
    /// Can also start and repair runs, send to them, and answer their asks.
    Operate,
    /// Can only take and run the tasks of queues and native steps.
    Work,
    /// Can do all of that, and also deploy and change settings.
    Admin,
}

impl Role {
    pub(crate) fn includes(self, needed: Self) -> bool {
        match self {
            Self::Admin => true,
            Self::Operate => matches!(needed, Self::Operate | Self::Read),
            Self::Read | Self::Work => needed == self,
        }
    }
}

/// A `[[token]]` table of the config file.
#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Token {
    /// Histories record this name, and asks are assigned to it.
    pub name: String,
    pub token: String,
    pub role: Role,
    /// If this is empty, the token is valid for all namespaces.
    #[serde(default)]
    pub namespaces: Vec<Namespace>,
}

impl std::fmt::Debug for Token {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "token `{}`", self.name)
    }
}

impl Token {
    pub fn admin(name: impl Into<String>, token: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            token: token.into(),
            role: Role::Admin,
            namespaces: Vec::new(),
        }
    }

    fn identity(&self) -> Identity {
        Identity {
            name: self.name.clone(),
            role: self.role,
            namespaces: self.namespaces.clone(),
            groups: Vec::new(),
        }
    }
}

/// Who has sent a request, and what they may do.
pub(crate) struct Identity {
    pub name: String,
    pub role: Role,
    /// If this is empty, the role is valid in all namespaces.
    pub namespaces: Vec<Namespace>,
    /// Asks can be assigned to these too.
    pub groups: Vec<String>,
}

impl Identity {
    pub(crate) fn covers(&self, namespace: &Namespace) -> bool {
        self.namespaces.is_empty() || self.namespaces.contains(namespace)
    }

    pub(crate) fn check(&self, needed: Role, namespace: Option<&Namespace>) -> Result<(), Problem> {
        if !self.role.includes(needed) {
            return Err(self.forbidden(&format!("lacks the role {}", Json::of(&needed))));
        }
        if let Some(namespace) = namespace
            && !self.covers(namespace)
        {
            return Err(self.forbidden(&format!("is not valid for namespace `{namespace}`")));
        }
        Ok(())
    }

    /// Checks that the token may act on the whole store, and so on every namespace.
    pub(crate) fn check_store_admin(&self) -> Result<(), Problem> {
        self.check(Role::Admin, None)?;
        if !self.namespaces.is_empty() {
            return Err(self.forbidden("is not valid for every namespace"));
        }
        Ok(())
    }

    fn forbidden(&self, reason: &str) -> Problem {
        let detail = format!("the token `{}` {reason}; use another", self.name);
        Problem::new(StatusCode::FORBIDDEN, detail)
    }
}

/// Whom a daemon lets in.
#[derive(Default)]
pub struct AccessConfig {
    pub tokens: Vec<Token>,
    pub oidc: Vec<OidcConfig>,
}

pub(crate) struct Access {
    tokens: Vec<Token>,
    issuers: Vec<Issuer>,
}

impl Access {
    pub fn new(config: AccessConfig) -> Result<Self> {
        check_tokens(&config.tokens)?;
        let mut issuers: Vec<Issuer> = Vec::new();
        for oidc in config.oidc {
            let issuer = Issuer::new(oidc)?;
            if issuers.iter().any(|other| other.url() == issuer.url()) {
                return Err(Error::invalid(format!(
                    "two [[oidc]] tables have the issuer {}; merge their rules",
                    issuer.url()
                )));
            }
            if issuers
                .iter()
                .any(|other| overlap(other.prefix(), issuer.prefix()))
            {
                return Err(Error::invalid(
                    "two issuers could give the same name to different people; give each [[oidc]] \
                     a `prefix` that does not begin with another's, such as \"staff/\"",
                ));
            }
            issuers.push(issuer);
        }
        Ok(Self {
            tokens: config.tokens,
            issuers,
        })
    }

    pub fn inherit_keys(&mut self, earlier: &Self) {
        for issuer in &mut self.issuers {
            for earlier_issuer in &earlier.issuers {
                issuer.inherit_keys(earlier_issuer);
            }
        }
    }

    /// Returns whether every local user is an admin.
    pub fn is_open(&self) -> bool {
        self.tokens.is_empty() && self.issuers.is_empty()
    }

    pub async fn authenticate(&self, headers: &HeaderMap) -> Result<Identity, Problem> {
        if self.is_open() {
            check_local(headers)?;
            return Ok(Token::admin("local", "").identity());
        }
        for token in &self.tokens {
            if has_bearer_token(headers, &token.token) {
                return Ok(token.identity());
            }
        }
        if let Some(token) = bearer_token(headers)
            && let Some(url) = claimed_issuer(token)
            && let Some(issuer) = self.issuers.iter().find(|issuer| issuer.url() == url)
        {
            // Boxed, so that a request with a static token does not carry this future.
            let person = Box::pin(issuer.authenticate(token)).await?;
            self.check_person(&person)?;
            return Ok(person);
        }
        Err(Problem::new(
            StatusCode::UNAUTHORIZED,
            "send a valid token as `Authorization: Bearer`, or set REPRISE_TOKEN",
        ))
    }

    /// An issuer chooses its names, and must not thereby get the asks of a token or a group.
    fn check_person(&self, person: &Identity) -> Result<(), Problem> {
        let is_token = self.tokens.iter().any(|token| token.name == person.name);
        if is_token || person.name.starts_with(GROUP_PREFIX) || person.name == STARTER {
            let detail = format!(
                "the name `{}` belongs to a token or a group; ask an operator to give this issuer \
                 a `prefix`",
                person.name
            );
            return Err(Problem::new(StatusCode::FORBIDDEN, detail));
        }
        Ok(())
    }
}

/// Returns whether one text could begin with both prefixes.
fn overlap(first: &str, second: &str) -> bool {
    first.starts_with(second) || second.starts_with(first)
}

fn check_tokens(tokens: &[Token]) -> Result<()> {
    for (position, token) in tokens.iter().enumerate() {
        if token.token.is_empty() || !token.token.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(Error::invalid(format!(
                "{token:?} must be visible ASCII with no spaces, and not empty"
            )));
        }
        if let Some(same) = tokens[..position]
            .iter()
            .find(|other| other.token == token.token)
        {
            return Err(Error::invalid(format!(
                "{same:?} and {token:?} have the same secret; give each its own"
            )));
        }
    }
    Ok(())
}

fn bearer_token(headers: &HeaderMap) -> Option<&str> {
    let (scheme, token) = header_text(headers, header::AUTHORIZATION)?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then_some(token)
}

pub(crate) fn has_bearer_token(headers: &HeaderMap, secret: &str) -> bool {
    bearer_token(headers).is_some_and(|token| token.as_bytes().ct_eq(secret.as_bytes()).into())
}

/// Stops web pages from reaching a daemon that has no tokens, whether directly or by DNS rebinding.
fn check_local(headers: &HeaderMap) -> Result<(), Problem> {
    let host = header_text(headers, header::HOST);
    let origin = header_text(headers, header::ORIGIN);
    if host.is_none_or(is_loopback) && origin.is_none_or(|origin| is_same_origin(origin, host)) {
        return Ok(());
    }
    Err(Problem::new(
        StatusCode::FORBIDDEN,
        "a daemon with no tokens refuses a foreign Host or Origin; reach it as localhost, or give \
         it a token",
    ))
}

pub(crate) fn is_loopback(host: &str) -> bool {
    let Ok(authority) = host.parse::<Authority>() else {
        return false;
    };
    if authority.host().eq_ignore_ascii_case("localhost") {
        return true;
    }
    let address = authority.host().trim_matches(['[', ']']).parse::<IpAddr>();
    address.is_ok_and(|address| address.is_loopback())
}

fn is_same_origin(origin: &str, host: Option<&str>) -> bool {
    origin
        .split_once("://")
        .is_some_and(|(_, authority)| Some(authority) == host)
}

/// A header that is not ASCII counts as empty.
fn header_text(headers: &HeaderMap, name: HeaderName) -> Option<&str> {
    Some(headers.get(name)?.to_str().unwrap_or_default())
}
