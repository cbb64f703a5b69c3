//! Fetches an issuer's public keys, and follows their rotation.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use jsonwebtoken::jwk::Jwk;
use jsonwebtoken::{Algorithm, AlgorithmFamily, DecodingKey, Header};
use parking_lot::Mutex;
use reprise_core::{Error, Result};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use tokio::sync::OwnedMutexGuard;
use tokio::task::JoinHandle;
use tokio::time::Instant;

use super::config::{OidcConfig, check_url};

/// Anybody can send a token with an unknown key, so this bounds the requests to the issuer.
const MIN_FETCH_INTERVAL: Duration = Duration::from_secs(5);
/// A key that the issuer has withdrawn is accepted for this long.
const REFRESH_AFTER: Duration = Duration::from_secs(300);
/// While the issuer is down, its last keys are accepted for this long.
const MAX_AGE: Duration = Duration::from_secs(24 * 3600);
const REQUEST_TIMEOUT: Duration = Duration::from_secs(5);
const MAX_DOCUMENT_BYTES: usize = 1 << 20;

pub(super) struct Key {
    id: Option<String>,
    /// The issuer may allow only one algorithm for a key.
    algorithm: Option<Algorithm>,
    pub public: DecodingKey,
}

impl Key {
    /// Returns `None` unless this is a public key for signatures.
    fn parse(jwk: &Value) -> Option<Self> {
        if jwk.get("use").is_some_and(|purpose| purpose != "sig") {
            return None;
        }
        let algorithm = Option::<Algorithm>::deserialize(&jwk["alg"]).ok()?;
        let jwk = Jwk::deserialize(jwk).ok()?;
        let public = DecodingKey::from_jwk(&jwk).ok()?;
        if public.family() == AlgorithmFamily::Hmac {
            return None;
        }
        Some(Self {
            id: jwk.common.key_id,
            algorithm,
            public,
        })
    }

    /// The key decides the algorithm. A token's header is only a claim.
    pub fn fits(&self, header: &Header) -> bool {
        (header.kid.is_none() || header.kid == self.id)
            && self.algorithm.is_none_or(|only| only == header.alg)
            && self.public.family().algorithms().contains(&header.alg)
    }
}

/// A request for an issuer's keys, which has not begun yet.
pub(super) trait Fetch: Future<Output = Result<Vec<Key>>> + Send + 'static {}

impl<T: Future<Output = Result<Vec<Key>>> + Send + 'static> Fetch for T {}

#[derive(Default)]
pub(super) struct KeyCache {
    fetched: Mutex<Option<FetchedKeys>>,
    has_last_fetch_failed: AtomicBool,
    /// When the last fetch ended. The lock is held during a fetch.
    last_fetch: Arc<tokio::sync::Mutex<Option<Instant>>>,
}

struct FetchedKeys {
    time: Instant,
    keys: Arc<[Key]>,
}

impl KeyCache {
    /// Returns the keys, if they were fetched in the last `max_age`.
    fn get(&self, max_age: Duration) -> Option<Arc<[Key]>> {
        match &*self.fetched.lock() {
            Some(fetched) if fetched.time.elapsed() < max_age => Some(fetched.keys.clone()),
            _ => None,
        }
    }

    /// Returns the keys if they can be used without waiting for the issuer. While the issuer is
    /// down, those are its last keys, and `fetch` runs in the background.
    pub fn ready(self: &Arc<Self>, fetch: impl Fetch) -> Option<Arc<[Key]>> {
        if !self.has_last_fetch_failed.load(Ordering::Relaxed) {
            return self.get(REFRESH_AFTER);
        }
        if let Ok(last_fetch) = self.last_fetch.clone().try_lock_owned() {
            self.spawn_fetch(last_fetch, fetch);
        }
        self.get(MAX_AGE)
    }

    /// Fetches the keys unless that was just tried, and returns the latest that are known.
    pub async fn refresh(self: &Arc<Self>, fetch: impl Fetch) -> Option<Arc<[Key]>> {
        let last_fetch = self.last_fetch.clone().lock_owned().await;
        if let Some(fetching) = self.spawn_fetch(last_fetch, fetch) {
            fetching.await.ok();
        }
        self.get(MAX_AGE)
    }

    /// In its own task, the fetch ends and counts even if its client disconnects.
    fn spawn_fetch(
        self: &Arc<Self>,
        mut last_fetch: OwnedMutexGuard<Option<Instant>>,
        fetch: impl Fetch,
    ) -> Option<JoinHandle<()>> {
        if last_fetch.is_some_and(|time| time.elapsed() < MIN_FETCH_INTERVAL) {
            return None;
        }
        let cache = self.clone();
        Some(tokio::spawn(async move {
            let fetched = fetch.await;
            let has_failed = fetched.is_err();
            match fetched {
                Ok(keys) => cache.set(keys),
                Err(error) => tracing::warn!(%error, "cannot fetch an OIDC issuer's keys"),
            }
            cache
                .has_last_fetch_failed
                .store(has_failed, Ordering::Relaxed);
            *last_fetch = Some(Instant::now());
        }))
    }

    fn set(&self, keys: Vec<Key>) {
        *self.fetched.lock() = Some(FetchedKeys {
            time: Instant::now(),
            keys: keys.into(),
        });
    }
}

pub(super) async fn fetch_keys(config: Arc<OidcConfig>) -> Result<Vec<Key>> {
    #[derive(Deserialize)]
    struct KeySet {
        keys: Vec<Value>,
    }
    let url = match &config.jwks_url {
        Some(url) => url.clone(),
        None => discover_jwks_url(&config.issuer).await?,
    };
    let KeySet { keys } = get_json(&url).await?;
    Ok(keys.iter().filter_map(Key::parse).collect())
}

async fn discover_jwks_url(issuer: &str) -> Result<String> {
    #[derive(Deserialize)]
    struct Discovery {
        issuer: String,
        jwks_uri: String,
    }
    let base = issuer.trim_end_matches('/');
    let found: Discovery = get_json(&format!("{base}/.well-known/openid-configuration")).await?;
    if found.issuer != issuer {
        return Err(Error::invalid(format!(
            "{issuer} calls itself {}; write `issuer` exactly so",
            found.issuer
        )));
    }
    check_url(&found.jwks_uri)?;
    Ok(found.jwks_uri)
}

async fn get_json<T: DeserializeOwned>(url: &str) -> Result<T> {
    let failed = |error: reqwest::Error| Error::unavailable(format!("{url}: {error:?}"));
    let mut client = reqwest::Client::builder()
        .redirect(reqwest::redirect::Policy::none())
        .user_agent("reprise")
        .timeout(REQUEST_TIMEOUT);
    // This is an issuer on loopback, which needs neither a proxy nor the system's certificates.
    if url.starts_with("http://") {
        client = client.no_proxy().tls_certs_only([]);
    }
    let request = client.build().map_err(failed)?.get(url);
    let mut response = request.send().await.map_err(failed)?;
    if !response.status().is_success() {
        let status = response.status();
        return Err(Error::unavailable(format!("{url} replied with {status}")));
    }
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(failed)? {
        body.extend_from_slice(&chunk);
        if body.len() > MAX_DOCUMENT_BYTES {
            return Err(Error::invalid(format!(
                "{url} has over {MAX_DOCUMENT_BYTES} bytes"
            )));
        }
    }
    serde_json::from_slice(&body).map_err(|error| Error::invalid(format!("{url}: {error}")))
}

#[cfg(test)]
mod tests {
    use serde_json::json;
    use tokio::time::sleep;

    use super::*;

    async fn keys(count: usize) -> Result<Vec<Key>> {
        let jwk = json!({"kty": "RSA", "n": "AQAB", "e": "AQAB"});
        Ok((0..count).map(|_| Key::parse(&jwk).unwrap()).collect())
    }

    #[tokio::test(start_paused = true)]
    async fn fetches_are_spaced_and_keys_outlast_an_outage_for_a_while() {
        let cache = Arc::new(KeyCache::default());
        assert_eq!(cache.refresh(keys(1)).await.unwrap().len(), 1);
        assert_eq!(cache.refresh(keys(2)).await.unwrap().len(), 1);
        sleep(MIN_FETCH_INTERVAL).await;
        assert_eq!(cache.refresh(keys(2)).await.unwrap().len(), 2);

        let outage = || async { Err(Error::unavailable("the issuer is down")) };
        sleep(REFRESH_AFTER).await;
        assert!(cache.ready(outage()).is_none());
        assert_eq!(cache.refresh(outage()).await.unwrap().len(), 2);

        // During the outage nobody waits for the issuer, and its return is noticed.
        sleep(MIN_FETCH_INTERVAL).await;
        assert_eq!(cache.ready(keys(3)).unwrap().len(), 2);
        sleep(MIN_FETCH_INTERVAL).await;
        assert_eq!(cache.ready(outage()).unwrap().len(), 3);

        sleep(MAX_AGE).await;
        assert!(cache.refresh(outage()).await.is_none());
    }

    #[test]
    fn only_public_keys_for_signatures_are_used() {
        assert!(Key::parse(&json!({"kty": "oct", "k": "AQAB"})).is_none());
        assert!(
            Key::parse(&json!({"kty": "RSA", "use": "enc", "n": "AQAB", "e": "AQAB"})).is_none()
        );
        let key = Key::parse(&json!({"kty": "RSA", "alg": "RS256", "n": "AQAB", "e": "AQAB"}));
        let key = key.unwrap();
        assert!(key.fits(&Header::new(Algorithm::RS256)));
        for other in [Algorithm::PS256, Algorithm::ES256, Algorithm::HS256] {
            assert!(!key.fits(&Header::new(other)));
        }
    }
}
