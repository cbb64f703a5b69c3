//! Tokens, the guards of a daemon that has none, and TLS.

use std::process::Command;

use reprise_tests::{Daemon, Request, Rig, Value, eventually, guest, json};
use reqwest::blocking::Client;
use reqwest::{Certificate, Method};

const ROLES: [&str; 4] = ["read", "operate", "work", "admin"];

/// Each role has a token named after it, and `outsider` is an admin of the namespace `other` alone.
fn guarded(rig: &Rig) -> Daemon {
    let token = |name, role| {
        format!("[[token]]\nname = '{name}'\ntoken = '{name}-secret'\nrole = '{role}'\n")
    };
    let tokens = ROLES.map(|role| token(role, role)).concat()
        + &token("outsider", "admin")
        + "namespaces = ['other']\n";
    rig.daemon(&["--config", &rig.files.write("reprise.toml", tokens)])
}

fn by<'a>(name: &str, request: Request<'a>) -> Request<'a> {
    request.header("Authorization", &format!("Bearer {name}-secret"))
}

/// Who besides an admin may use a route. A new route that writes is for admins alone until it is
/// listed here.
fn allowed(method: &str, path: &str) -> &'static [&'static str] {
    let is_under = |prefixes: &[&str]| prefixes.iter().any(|prefix| path.starts_with(prefix));
    match method {
        _ if path == "/v1/whoami" => &ROLES,
        _ if is_under(&["/v1/tasks/", "/v1/workers/", "/v1/queues/{name}/poll"]) => &["work"],
        "GET" => &["read", "operate"],
        _ if is_under(&[
            "/v1/runs",
            "/v1/bulk/",
            "/v1/steps/",
            "/v1/schedules/{name}/",
        ]) =>
        {
            &["operate"]
        }
        _ => &[],
    }
}

#[test]
fn every_route_checks_token_role_and_namespace() {
    let rig = Rig::folder();
    let daemon = guarded(&rig);
    daemon.get("/openapi.json").refused(401, &["token"]);
    let document = by("read", daemon.get("/openapi.json")).ok();
    let paths = document["paths"].as_object().unwrap();
    assert!(paths.len() > 30);
    let is_probe = |path: &str| ["/healthz", "/livez", "/readyz"].contains(&path);
    let has_secret = |path: &str| ["/v1/callbacks/{token}", "/v1/webhooks/{token}"].contains(&path);
    let needs_token = |path: &str| !is_probe(path) && !has_secret(path);
    for (path, methods) in paths.iter().filter(|(path, _)| needs_token(path)) {
        for method in methods
            .as_object()
            .unwrap()
            .keys()
            .map(|method| method.to_uppercase())
        {
            // The namespace does not exist, so that no request that is let in does or waits for
            // anything.
            let request = daemon.request(
                Method::from_bytes(method.as_bytes()).unwrap(),
                &path.replace(['{', '}'], ""),
            );
            let request = request.query("namespace", "missing");
            request.clone().refused(401, &["token"]);
            by("unknown", request.clone()).refused(401, &["token"]);
            for role in ROLES {
                let status = by(role, request.clone()).send().status;
                let is_allowed = role == "admin" || allowed(&method, path).contains(&role);
                assert!(
                    status != 401 && (status != 403) == is_allowed,
                    "{role} got {status} for {method} {path}"
                );
            }
            if !["/v1/whoami", "/v1/namespaces"].contains(&path.as_str()) {
                by("outsider", request).refused(403, &["`outsider`", "namespace"]);
            }
        }
    }
    by("admin", daemon.post("/v1/peer")).refused(401, &["only daemons"]);
}

#[test]
fn a_limited_token_sees_and_changes_only_its_namespaces() {
    let rig = Rig::folder();
    let daemon = guarded(&rig);
    let set = |name| {
        by(
            "outsider",
            daemon
                .request(Method::PUT, &format!("/v1/namespaces/{name}"))
                .query("namespace", "other"),
        )
    };
    set("default").refused(403, &["`default`"]);
    set("other").ok();
    by(
        "outsider",
        daemon.post("/v1/verify").query("namespace", "other"),
    )
    .refused(403, &["every namespace"]);

    let outsider = |arguments| {
        rig.cli(arguments)
            .env("REPRISE_TOKEN", "outsider-secret")
            .json()
    };
    assert_eq!(
        outsider(&["whoami", "--json"]),
        json!({"name": "outsider", "role": "admin", "namespaces": ["other"]})
    );
    let only_other = json!([{"name": "other", "settings": {}}]);
    assert_eq!(
        outsider(&["namespace", "list", "--json"])["namespaces"],
        only_other
    );
}

#[test]
fn a_hooks_url_needs_no_token_and_is_hidden_from_readers() {
    let rig = Rig::folder();
    rig.cli(&["deploy", &guest::v1()]).succeeds();
    let daemon = guarded(&rig);
    let set = by("admin", daemon.request(Method::PUT, "/v1/hooks/h"));
    let hook = set.json(json!({"workflow": "on_payment"})).ok();
    let url = hook["url"].as_str().unwrap();
    let path = url.strip_prefix(&daemon.url().unwrap()).unwrap();
    daemon.post(path).json(json!({"cents": 1})).ok();
    for route in ["/v1/hooks", "/v1/hooks/h"] {
        assert!(
            by("operate", daemon.get(route))
                .ok()
                .to_string()
                .contains(url)
        );
        assert!(
            !by("read", daemon.get(route))
                .ok()
                .to_string()
                .contains(path)
        );
    }
}

#[test]
fn the_history_names_who_repaired_a_run() {
    let rig = Rig::folder();
    rig.cli(&["deploy", &guest::v1()]).succeeds();
    let daemon = guarded(&rig);
    let run = daemon.run("run");
    by(
        "admin",
        run.put(json!({"workflow": "sleeper", "input": 3600})),
    )
    .ok();
    eventually("its timer", || {
        Some(by("operate", run.post("/skip-timer")).send())
            .filter(|reply| reply.status == 200)
            .ok_or(())
    });
    let timer: Value = by("read", run.get("/spans").query("kind", "timer")).ok();
    assert_eq!(timer["spans"][0]["by"], "operate");
}

#[test]
fn a_daemon_with_no_tokens_refuses_web_pages() {
    let rig = Rig::folder();
    let daemon = rig.daemon(&[]);
    for host in [
        "shop.example",
        "localhost.example:7420",
        "127.0.0.1.example",
    ] {
        daemon
            .get("/v1/runs")
            .header("Host", host)
            .refused(403, &["Host"]);
    }
    for origin in ["http://shop.example", "http://localhost:1", "null"] {
        daemon
            .post("/v1/runs")
            .header("Origin", origin)
            .refused(403, &["Origin"]);
    }
    daemon
        .get("/v1/runs")
        .header("Origin", &daemon.url().unwrap())
        .ok();
    daemon.get("/v1/runs").header("Host", "localhost:7420").ok();
}

#[test]
fn tls_serves_those_who_trust_the_certificate() {
    let rig = Rig::folder();
    let certificate = rig.files.path("certificate.pem");
    let key = rig.files.path("key.pem");
    let mut openssl = Command::new("openssl");
    openssl.args([
        "req",
        "-x509",
        "-newkey",
        "rsa:2048",
        "-nodes",
        "-days",
        "2",
        "-subj",
        "/CN=reprise",
    ]);
    openssl.args([
        "-addext",
        "subjectAltName=IP:127.0.0.1",
        "-addext",
        "basicConstraints=critical,CA:FALSE",
    ]);
    assert!(
        openssl
            .args(["-out", &certificate, "-keyout", &key])
            .output()
            .expect("openssl")
            .status
            .success()
    );
    let serve = |key| {
        rig.cli(&[
            "serve",
            "--listen",
            "127.0.0.1:0",
            "--tls-certificate",
            &certificate,
            "--tls-key",
            key,
        ])
    };
    serve(&certificate).fails_with(&["certificate.pem", "PEM"]);

    let daemon = serve(&key).spawn();
    let address = eventually("the daemon to listen", || {
        let log = daemon.stderr();
        log.split_once("listening on https://")
            .and_then(|(_, rest)| Some(rest.split_once('\n')?.0.to_owned()))
            .ok_or(())
    });
    let get = |scheme: &str, trusted: Vec<Certificate>| {
        let client = Client::builder()
            .no_proxy()
            .tls_certs_only(trusted)
            .build()
            .unwrap();
        client
            .get(format!("{scheme}://{address}/v1/runs"))
            .send()
            .and_then(|reply| reply.error_for_status())
    };
    let trusted = Certificate::from_pem_bundle(&std::fs::read(&certificate).unwrap()).unwrap();
    eventually("a reply over TLS", || get("https", trusted.clone()));
    assert!(get("https", Vec::new()).is_err() && get("http", Vec::new()).is_err());

    rig.cli(&["list"])
        .fails_with(&["cannot trust", "SSL_CERT_FILE"]);
    rig.bare_cli(&["list", "--server", &format!("https://{address}")])
        .fails_with(&["cannot trust", "SSL_CERT_FILE"]);

    // As browsers do, curl offers HTTP/2 first.
    let mut curl = Command::new("curl");
    curl.args([
        "--disable",
        "--http2",
        "--noproxy",
        "*",
        "--max-time",
        "100",
        "--cacert",
        &certificate,
    ]);
    let reply = curl
        .args([
            "--write-out",
            "%{http_version}",
            &format!("https://{address}/healthz"),
        ])
        .output();
    assert_eq!(
        String::from_utf8_lossy(&reply.expect("curl").stdout),
        "ok\n1.1"
    );

    if cfg!(target_os = "linux") {
        let misnamed = rig.bare_cli(&[
            "list",
            "--server",
            &format!("https://{}", address.replace("127.0.0.1", "localhost")),
        ]);
        misnamed
            .env("SSL_CERT_FILE", &certificate)
            .fails_with(&["cannot trust", "use a name that the certificate has"]);
        assert_eq!(
            rig.cli(&["list", "--count"])
                .env("SSL_CERT_FILE", &certificate)
                .json(),
            0
        );
    }
}

#[test]
fn a_daemon_does_not_pass_for_another_that_had_its_address() {
    let rig = Rig::folder();
    let daemon = rig.daemon(&[]);
    daemon.get("/healthz").send().expect(200);
    daemon
        .get("/healthz")
        .header("Reprise-Daemon", "another")
        .send_once()
        .unwrap()
        .expect(503);
}

#[test]
fn an_ask_can_be_assigned_to_whoever_started_the_run() {
    let rig = Rig::folder();
    let daemon = guarded(&rig);
    let component = std::fs::read(guest::v1()).unwrap();
    by("admin", daemon.post("/v1/components"))
        .body(component)
        .ok();
    let run = daemon.run("run");
    let question = json!({"message": "Again?", "form": {}, "assignees": ["run:starter", "cfo"]});
    let start = run.put(json!({"workflow": "asker", "input": question}));
    let assignees = |request: Request| request.waiting().ok()["asks"][0]["assignees"].clone();
    assert_eq!(assignees(by("operate", start)), json!(["operate", "cfo"]));

    // After so many events the run is loaded from a snapshot, which does not name the starter.
    for _ in 0..100 {
        let edit = json!({"set": {"note": "x".repeat(2000)}});
        by("admin", run.post("/override")).json(edit).ok();
    }
    daemon.crash_and_restart();
    let rerun = by("admin", run.post("/states/asker/rerun"));
    assert_eq!(assignees(rerun), json!(["operate", "cfo"]));
}
