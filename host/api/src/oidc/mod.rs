//! Accepts the tokens of OpenID Connect issuers, so that people need no secret from the config file.

mod claims;
mod config;
mod crypto;
mod issuer;
mod keys;

pub use self::config::OidcConfig;
pub(crate) use self::issuer::{Issuer, claimed_issuer};
