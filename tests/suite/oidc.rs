//! The tokens of an OpenID Connect issuer, which is a mock on loopback.

use std::sync::LazyLock;

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{self, EcdsaKeyPair, KeyPair, RsaKeyPair};
use aws_lc_rs::{hmac, rsa};
use axum::http::Response;
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use reprise_tests::{Daemon, Mock, Received, Request, Rig, Value, guest, json, wait_until};

static FIRST_KEY: LazyLock<RsaKeyPair> =
    LazyLock::new(|| RsaKeyPair::generate(rsa::KeySize::Rsa2048).unwrap());
static SECOND_KEY: LazyLock<EcdsaKeyPair> =
    LazyLock::new(|| EcdsaKeyPair::generate(&signature::ECDSA_P256_SHA256_FIXED_SIGNING).unwrap());

const RULES: &str = r#"
audience = "reprise"
name_claim = "email"
[[oidc.rule]]
claim = "realm.roles"
value = "root"
role = "admin"
[[oidc.rule]]
value = "staff"
role = "operate"
namespaces = ["default"]
"#;

const TOKEN: &str = "[[token]]\nname = 'cfo'\ntoken = 'secret'\nrole = 'operate'\n";

fn base64(bytes: impl AsRef<[u8]>) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(bytes)
}

/// The issuer replaces its first key as soon as that has been fetched.
fn respond(request: &Received, earlier: &[Received]) -> Response<String> {
    let url = format!("http://{}", request.headers["host"].to_str().unwrap());
    let document = if request.uri.path() == "/.well-known/openid-configuration" {
        json!({"issuer": url, "jwks_uri": format!("{url}/keys")})
    } else if earlier.iter().all(|other| other.uri.path() != "/keys") {
        // In the DER of a key of 2,048 bits, the modulus follows 9 bytes of headers.
        let modulus = &FIRST_KEY.public_key().as_ref()[9..265];
        json!({"keys": [{"kty": "RSA", "kid": "first", "n": base64(modulus), "e": "AQAB"}]})
    } else {
        let (x, y) = SECOND_KEY.public_key().as_ref()[1..].split_at(32);
        let key =
            json!({"kty": "EC", "kid": "second", "crv": "P-256", "x": base64(x), "y": base64(y)});
        json!({"keys": [{"kty": "of the future"}, key]})
    };
    Response::new(document.to_string())
}

fn serve(rig: &Rig) -> (Mock, Daemon) {
    let issuer = Mock::start(respond);
    let config = format!("{TOKEN}[[oidc]]\nissuer = '{}'{RULES}", issuer.url());
    let daemon = rig.daemon(&["--config", &rig.files.write("reprise.toml", config)]);
    (issuer, daemon)
}

/// Valid claims for Ann, with these changes. A null removes a claim.
fn claims(issuer: &Mock, changes: Value) -> Value {
    let mut claims = json!({
        "iss": issuer.url(),
        "aud": ["other", "reprise"],
        "exp": jiff::Timestamp::now().as_second() + 3600,
        "email": "ann@example.com",
        "email_verified": true,
        "groups": ["staff"],
    });
    let fields = claims.as_object_mut().unwrap();
    fields.extend(changes.as_object().unwrap().clone());
    fields.retain(|_, value| !value.is_null());
    claims
}

fn sign(algorithm: &str, key_id: &str, claims: &Value) -> String {
    let header = json!({"alg": algorithm, "kid": key_id});
    let message = format!(
        "{}.{}",
        base64(header.to_string()),
        base64(claims.to_string())
    );
    let bytes = message.as_bytes();
    let random = SystemRandom::new();
    let signature = match algorithm {
        "RS256" => {
            let mut signed = vec![0; FIRST_KEY.public_modulus_len()];
            let padding = &signature::RSA_PKCS1_SHA256;
            FIRST_KEY
                .sign(padding, &random, bytes, &mut signed)
                .unwrap();
            base64(signed)
        }
        "ES256" => base64(SECOND_KEY.sign(&random, bytes).unwrap()),
        "HS256" => {
            let public = hmac::Key::new(hmac::HMAC_SHA256, FIRST_KEY.public_key().as_ref());
            base64(hmac::sign(&public, bytes))
        }
        _ => String::new(),
    };
    format!("{message}.{signature}")
}

fn by<'a>(token: &str, request: Request<'a>) -> Request<'a> {
    request.header("Authorization", &format!("Bearer {token}"))
}

#[test]
fn claims_give_a_role_namespaces_and_groups() {
    let rig = Rig::folder();
    let (issuer, daemon) = serve(&rig);
    let token = |changes| sign("RS256", "first", &claims(&issuer, changes));
    let ann = token(json!({}));
    assert_eq!(
        by(&ann, daemon.get("/v1/whoami")).ok(),
        json!({
            "name": "ann@example.com",
            "role": "operate",
            "namespaces": ["default"],
            "groups": ["staff"],
        })
    );
    by(&ann, daemon.post("/v1/components")).refused(403, &["admin"]);
    by(&ann, daemon.get("/v1/runs").query("namespace", "other")).refused(403, &["`other`"]);
    let whoami = |changes| by(&token(changes), daemon.get("/v1/whoami"));
    whoami(json!({"groups": ["guests"]})).refused(403, &["[[oidc.rule]]"]);
    for verified in [json!(false), json!(null)] {
        whoami(json!({"email_verified": verified})).refused(403, &["verified"]);
    }
    for name in ["cfo", "group:finance"] {
        whoami(json!({"email": name})).refused(403, &["belongs to a token or a group"]);
    }

    let root = token(json!({"realm": {"roles": ["root"]}}));
    let component = std::fs::read(guest::v1()).unwrap();
    by(&root, daemon.post("/v1/components"))
        .body(component)
        .ok();
    let run = daemon.run("run");
    let start = run.put(json!({"workflow": "asker", "input": {"message": "Pay?", "form": {}, "assignees": ["cfo", "group:finance"]}})).waiting();
    assert_eq!(by(&ann, start).ok()["status"], "HALTED");
    let answer = || run.post("/asks/decide").json(true).waiting();
    by(&ann, answer()).refused(403, &["finance"]);
    let namesake = token(json!({"groups": ["staff", "cfo"]}));
    by(&namesake, answer()).refused(403, &["finance"]);
    let bob = token(json!({"email": "bob@example.com", "groups": ["staff", "finance"]}));
    assert_eq!(by(&bob, answer()).ok()["output"][1], "bob@example.com");
}

#[test]
fn a_token_must_be_current_for_this_audience_and_signed_by_the_issuer() {
    let rig = Rig::folder();
    let (issuer, daemon) = serve(&rig);
    let whoami = |token: &str| by(token, daemon.get("/v1/whoami"));
    let far_future = 1_u64 << 40;
    for (changes, phrase) in [
        (json!({"exp": 1000}), "expired"),
        (json!({"exp": null}), "`exp`"),
        (json!({"exp": "never"}), "`exp`"),
        (json!({"nbf": far_future}), "not valid yet"),
        (json!({"aud": "other"}), "audience"),
        (json!({"aud": null}), "`aud`"),
        (
            json!({"iss": format!("{}/other", issuer.url())}),
            "valid token",
        ),
        (json!({"iss": [issuer.url()]}), "valid token"),
    ] {
        whoami(&sign("RS256", "first", &claims(&issuer, changes))).refused(401, &[phrase]);
    }
    let valid = claims(&issuer, json!({}));
    let genuine = sign("RS256", "first", &valid);
    let other = sign("RS256", "first", &claims(&issuer, json!({"email": "bob"})));
    let mixed = format!(
        "{}.{}",
        other.rsplit_once('.').unwrap().0,
        genuine.rsplit_once('.').unwrap().1
    );
    whoami(&genuine).ok();
    whoami(&mixed).refused(401, &["not signed"]);
    for algorithm in ["none", "HS256", "ES256"] {
        whoami(&sign(algorithm, "first", &valid)).refused(401, &["token"]);
    }
    daemon.get("/v1/whoami").refused(401, &["token"]);

    // However many tokens name the new key, it is fetched once, and the old key is then dropped.
    let rotated = sign("ES256", "second", &valid);
    wait_until(
        "the new key",
        || whoami(&rotated).send().status,
        |&status| status == 200,
    );
    assert_eq!(issuer.received().len(), 4);
    whoami(&genuine).refused(401, &["not signed"]);
}

#[test]
fn issuers_need_prefixes_that_keep_their_people_apart() {
    let rig = Rig::folder();
    let issuers = [Mock::start(respond), Mock::start(respond)];
    let config = |prefixes: [&str; 2]| {
        let mut text = String::new();
        for (issuer, prefix) in issuers.iter().zip(prefixes) {
            let url = issuer.url();
            text += &format!("[[oidc]]\nissuer = '{url}'\nprefix = '{prefix}'\n");
            text += &format!("trust_email = true{RULES}");
        }
        rig.files.write("reprise.toml", text)
    };
    rig.cli(&["serve", "--listen", "127.0.0.1:0"])
        .args(&["--config", &config(["", "partner/"])])
        .fails_with(&["`prefix`"]);

    let daemon = rig.daemon(&["--config", &config(["own/", "partner/"])]);
    let claims = claims(&issuers[1], json!({"email_verified": null}));
    let ann = by(&sign("RS256", "first", &claims), daemon.get("/v1/whoami")).ok();
    assert_eq!(ann["name"], "partner/ann@example.com");
    assert_eq!(ann["groups"], json!(["partner/staff"]));
}

#[test]
fn a_reload_keeps_the_keys() {
    let rig = Rig::folder();
    let (issuer, daemon) = serve(&rig);
    let token = sign("RS256", "first", &claims(&issuer, json!({})));
    by(&token, daemon.get("/v1/whoami")).ok();
    daemon.hang_up();
    wait_until(
        "the reload",
        || daemon.log(),
        |log| log.contains("reloaded"),
    );
    by(&token, daemon.get("/v1/whoami")).ok();
    assert_eq!(issuer.received().len(), 2);
}

#[test]
fn an_issuer_beyond_loopback_needs_https() {
    let rig = Rig::folder();
    let config = format!("[[oidc]]\nissuer = 'http://login.invalid'{RULES}");
    let config = rig.files.write("reprise.toml", config);
    rig.cli(&["serve", "--listen", "127.0.0.1:0", "--config", &config])
        .fails_with(&["[[oidc]]", "https"]);
}
