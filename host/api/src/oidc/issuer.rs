//! Checks the tokens of one issuer.

use std::sync::Arc;

use axum::http::StatusCode;
use jsonwebtoken::errors::ErrorKind;
use jsonwebtoken::{Header, Validation};
use reprise_core::{Error, Result};
use serde::Deserialize;
use serde_json::Value;

use super::config::OidcConfig;
use super::keys::{Key, KeyCache, fetch_keys};
use super::{claims, crypto};
use crate::access::Identity;
use crate::problem::Problem;

/// How far the issuer's clock may differ from this machine's.
const CLOCK_SKEW_SECONDS: u64 = 30;

pub(crate) struct Issuer {
    config: Arc<OidcConfig>,
    keys: Arc<KeyCache>,
}

/// Returns who a token says has issued it, without checking that.
pub(crate) fn claimed_issuer(token: &str) -> Option<String> {
    #[derive(Deserialize)]
    struct Claims {
        iss: String,
    }
    let unchecked = jsonwebtoken::dangerous::insecure_decode::<Claims>(token).ok()?;
    Some(unchecked.claims.iss)
}

impl Issuer {
    /// This fetches nothing, so a daemon starts while its issuer is down.
    pub fn new(config: OidcConfig) -> Result<Self> {
        config.check().map_err(|error| error.about("[[oidc]]"))?;
        crypto::install();
        Ok(Self {
            config: Arc::new(config),
            keys: Arc::default(),
        })
    }

    pub fn url(&self) -> &str {
        &self.config.issuer
    }

    pub fn prefix(&self) -> &str {
        &self.config.prefix
    }

    /// Takes over the keys of the issuer that this one replaces, since the issuer may be down.
    pub fn inherit_keys(&mut self, earlier: &Self) {
        if self.url() == earlier.url() && self.config.jwks_url == earlier.config.jwks_url {
            self.keys = earlier.keys.clone();
        }
    }

    pub async fn authenticate(&self, token: &str) -> Result<Identity, Problem> {
        let header = jsonwebtoken::decode_header(token).map_err(|_| refused("is not a JWT"))?;
        if header.crit.is_some() {
            return Err(refused("needs an extension that is not supported"));
        }
        if let Some(keys) = self.keys.ready(fetch_keys(self.config.clone()))
            && let Some(claims) = self.verify(token, &header, &keys)?
        {
            return claims::identify(&self.config, &claims);
        }
        // The issuer may have a new key.
        let Some(keys) = self.keys.refresh(fetch_keys(self.config.clone())).await else {
            let detail = "cannot fetch the keys of the token's issuer; the daemon's log says why";
            return Err(Error::unavailable(detail).into());
        };
        match self.verify(token, &header, &keys)? {
            Some(claims) => claims::identify(&self.config, &claims),
            None => Err(refused("is not signed with a key of its issuer")),
        }
    }

    /// Returns the token's claims, or `None` if none of the keys has signed it.
    fn verify(&self, token: &str, header: &Header, keys: &[Key]) -> Result<Option<Value>, Problem> {
        let mut validation = Validation::new(header.alg);
        validation.set_issuer(&[&self.config.issuer]);
        validation.set_audience(&[&self.config.audience]);
        validation.set_required_spec_claims(&["iss", "aud", "exp"]);
        validation.validate_nbf = true;
        validation.leeway = CLOCK_SKEW_SECONDS;
        for key in keys.iter().filter(|key| key.fits(header)) {
            match jsonwebtoken::decode(token, &key.public, &validation) {
                Ok(checked) => return Ok(Some(checked.claims)),
                Err(error) if *error.kind() == ErrorKind::InvalidSignature => {}
                Err(error) => return Err(refused(&explain(error.kind()))),
            }
        }
        Ok(None)
    }
}

fn explain(error: &ErrorKind) -> String {
    match error {
        ErrorKind::ExpiredSignature => "has expired".into(),
        ErrorKind::ImmatureSignature => "is not valid yet".into(),
        ErrorKind::InvalidAudience => "is for another audience".into(),
        ErrorKind::MissingRequiredClaim(claim) => format!("has no valid claim `{claim}`"),
        _ => "is malformed".into(),
    }
}

fn refused(reason: &str) -> Problem {
    let detail = format!("the token {reason}; get another from the issuer");
    Problem::new(StatusCode::UNAUTHORIZED, detail)
}
