//! Maps the claims of a valid token to a name, a role, namespaces and groups.

use axum::http::StatusCode;
use serde_json::Value;

use super::config::OidcConfig;
use crate::access::Identity;
use crate::problem::Problem;

/// Every event that a person causes stores the name.
const MAX_NAME_BYTES: usize = 255;

pub(super) fn identify(config: &OidcConfig, claims: &Value) -> Result<Identity, Problem> {
    let name = name(config, claims)?;
    let rule = config.rules.iter().find(|rule| {
        let claim = rule.claim.as_ref().unwrap_or(&config.groups_claim);
        values(config, claims, claim).contains(&rule.value)
    });
    let Some(rule) = rule else {
        return Err(forbidden(format!(
            "no [[oidc.rule]] gives `{name}` a role; ask an operator to add one"
        )));
    };
    let groups = values(config, claims, &config.groups_claim);
    let with_prefix = |name: &str| format!("{}{name}", config.prefix);
    Ok(Identity {
        name: with_prefix(name),
        role: rule.role,
        namespaces: rule.namespaces.clone(),
        groups: groups.iter().map(|group| with_prefix(group)).collect(),
    })
}

fn name<'a>(config: &OidcConfig, claims: &'a Value) -> Result<&'a str, Problem> {
    let name = find(config, claims, &config.name_claim).and_then(Value::as_str);
    match name {
        Some(name) if (1..=MAX_NAME_BYTES).contains(&name.len()) => Ok(name),
        _ => Err(forbidden(format!(
            "the token's claim `{}` must be a name of 1 to {MAX_NAME_BYTES} bytes, and an `email` \
             must be verified; have the issuer add it, or change `name_claim` or `trust_email`",
            config.name_claim
        ))),
    }
}

/// A claim's own name may have dots. Otherwise dots lead into objects.
fn find<'a>(config: &OidcConfig, claims: &'a Value, name: &str) -> Option<&'a Value> {
    if name == "email" && !is_email_verified(config, claims) {
        return None;
    }
    if let Some(value) = claims.get(name) {
        return Some(value);
    }
    name.split('.')
        .try_fold(claims, |object, key| object.get(key))
}

/// Some issuers let anybody enter any address.
fn is_email_verified(config: &OidcConfig, claims: &Value) -> bool {
    match claims.get("email_verified").and_then(text) {
        Some(verified) => verified == "true",
        None => config.trust_email,
    }
}

/// Returns a claim's value, or the items of its list, as text.
fn values(config: &OidcConfig, claims: &Value, name: &str) -> Vec<String> {
    match find(config, claims, name) {
        Some(Value::Array(items)) => items.iter().filter_map(text).collect(),
        Some(value) => Vec::from_iter(text(value)),
        None => Vec::new(),
    }
}

fn text(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => Some(text.clone()),
        Value::Bool(_) | Value::Number(_) => Some(value.to_string()),
        Value::Null | Value::Array(_) | Value::Object(_) => None,
    }
}

fn forbidden(detail: String) -> Problem {
    Problem::new(StatusCode::FORBIDDEN, detail)
}
