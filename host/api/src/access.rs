//! Tokens and their roles, which decide who may do what.

use std::net::IpAddr;
use std::sync::LazyLock;

use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderName, StatusCode, header};
use reprise_core::{Json, Namespace};
use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;
use utoipa::ToSchema;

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
    fn includes(self, needed: Self) -> bool {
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

pub(crate) fn has_bearer_token(headers: &HeaderMap, secret: &str) -> bool {
    let authorization = header_text(headers, header::AUTHORIZATION).unwrap_or_default();
    let Some((scheme, token)) = authorization.split_once(' ') else {
        return false;
    };
    scheme.eq_ignore_ascii_case("bearer") && token.as_bytes().ct_eq(secret.as_bytes()).into()
}

/// Returns the request's token. On a daemon with no tokens, every local user is an admin.
pub(crate) fn authenticate<'a>(
    tokens: &'a [Token],
    headers: &HeaderMap,
) -> Result<&'a Token, Problem> {
    static LOCAL: LazyLock<Token> = LazyLock::new(|| Token::admin("local", ""));
    if tokens.is_empty() {
        check_local(headers)?;
        return Ok(&LOCAL);
    }
    match tokens
        .iter()
        .find(|token| has_bearer_token(headers, &token.token))
    {
        Some(token) => Ok(token),
        None => Err(Problem::new(
            StatusCode::UNAUTHORIZED,
            "send a valid token as `Authorization: Bearer`, or set REPRISE_TOKEN",
        )),
    }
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

fn is_loopback(host: &str) -> bool {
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
