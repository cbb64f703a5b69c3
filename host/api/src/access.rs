//! Who may do what.

use std::net::IpAddr;
use std::sync::LazyLock;

use axum::http::uri::Authority;
use axum::http::{HeaderMap, StatusCode, header};
use reprise_core::{Json, Namespace};
use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;
use utoipa::ToSchema;

use crate::problem::Problem;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    /// Looks at everything.
    Read,
    /// Also starts, feeds, answers and repairs runs.
    Operate,
    /// Serves queues and native steps, and nothing else.
    Work,
    /// Does all of that, deploys, and changes settings.
    Admin,
}

impl Role {
    fn includes(self, needed: Self) -> bool {
        self == needed || self == Self::Admin || (self, needed) == (Self::Operate, Self::Read)
    }
}

/// A `[[token]]` table of the config file.
#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Token {
    /// For the audit trail, and for assigning tasks.
    pub name: String,
    pub token: String,
    pub role: Role,
    /// With none, it is good for all.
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
        match namespace {
            _ if !self.role.includes(needed) => {
                self.refuse(format!("lacks the role {}", Json::of(&needed)))
            }
            Some(namespace) if !self.covers(namespace) => {
                self.refuse(format!("is not good for namespace `{namespace}`"))
            }
            _ => Ok(()),
        }
    }

    /// For what concerns every namespace.
    pub(crate) fn check_owns_store(&self) -> Result<(), Problem> {
        self.check(Role::Admin, None)?;
        if self.namespaces.is_empty() {
            Ok(())
        } else {
            self.refuse("is not good for every namespace".into())
        }
    }

    fn refuse(&self, lack: String) -> Result<(), Problem> {
        Err(Problem::new(
            StatusCode::FORBIDDEN,
            format!("the token `{}` {lack}; use another", self.name),
        ))
    }
}

pub(crate) fn bearer_is(headers: &HeaderMap, secret: &str) -> bool {
    let given = headers
        .get(header::AUTHORIZATION)
        .and_then(|value| value.to_str().ok()?.split_once(' '));
    given.is_some_and(|(scheme, token)| {
        scheme.eq_ignore_ascii_case("bearer") && token.as_bytes().ct_eq(secret.as_bytes()).into()
    })
}

/// The token that a request has. On a daemon with no tokens, whoever is on this machine is an admin.
pub(crate) fn authenticate<'a>(
    tokens: &'a [Token],
    headers: &HeaderMap,
) -> Result<&'a Token, Problem> {
    static LOCAL: LazyLock<Token> = LazyLock::new(|| Token::admin("local", ""));
    if tokens.is_empty() {
        return check_local(headers).map(|()| &*LOCAL);
    }
    let unknown = || {
        Problem::new(
            StatusCode::UNAUTHORIZED,
            "send a valid token as `Authorization: Bearer`, or set REPRISE_TOKEN",
        )
    };
    tokens
        .iter()
        .find(|token| bearer_is(headers, &token.token))
        .ok_or_else(unknown)
}

/// Keeps web pages from reaching a daemon that has no tokens, directly or by rebinding a name to loopback.
fn check_local(headers: &HeaderMap) -> Result<(), Problem> {
    let text = |name| {
        headers
            .get(name)
            .map(|value| value.to_str().unwrap_or_default())
    };
    let host = text(header::HOST);
    let is_loopback = |host: &str| {
        let Ok(authority) = host.parse::<Authority>() else {
            return false;
        };
        let address = authority.host().trim_matches(['[', ']']).parse::<IpAddr>();
        authority.host().eq_ignore_ascii_case("localhost")
            || address.is_ok_and(|address| address.is_loopback())
    };
    let is_own = |origin: &str| {
        origin
            .split_once("://")
            .is_some_and(|(_, authority)| Some(authority) == host)
    };
    if host.is_none_or(is_loopback) && text(header::ORIGIN).is_none_or(is_own) {
        return Ok(());
    }
    let detail = "a daemon with no tokens refuses a foreign Host or Origin; reach it as localhost, or give it a token";
    Err(Problem::new(StatusCode::FORBIDDEN, detail))
}
