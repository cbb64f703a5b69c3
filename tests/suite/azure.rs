//! A store in Azure Blob Storage, on the emulator Azurite.

use axum::http::Response;
use reprise_tests::{
    AZURITE, Azurite, Bank, Cli, Daemon, Fault, Mock, Proxy, Received, Rig, assert_mentions, guest,
    json,
};

fn through(proxy: &Proxy, rig: &Rig, arguments: &[&str]) -> Cli {
    let endpoint = Azurite::endpoint_at(&proxy.url());
    rig.cli(arguments).env("AZURE_STORAGE_ENDPOINT", &endpoint)
}

#[test]
fn a_standby_takes_over_from_a_daemon_that_is_killed_or_frozen() {
    let rig = Rig::azure();
    let daemons = [rig.serve(&guest::v1()), rig.daemon(&[])];
    let [first, second] = &daemons;
    Bank::survives(&rig, &daemons, || {
        second.await_shares(&[0, 1]);
        first.kill();
        second.get("/v1/counts").ok();
        first.restart();

        first.await_shares(&[0, 1]);
        second.freeze();
        first.get("/v1/counts").ok();
        second.thaw();
    });
}

#[test]
fn a_stalled_write_to_the_log_is_repeated_and_takes_effect_once() {
    let rig = Rig::azure();
    let proxy = Proxy::start(&AZURITE.url);
    // The first delete is the probe's.
    proxy.fail_once("POST", "comp=batch", Fault::LoseResponse);
    let serve = ["serve", "--listen", "127.0.0.1:0", "--lease", "60s"];
    let daemon = Daemon::launch(through(&proxy, &rig, &serve), rig.files.clone());
    daemon.deploy(&guest::example("rust"));
    proxy.fail_once("PUT", "/wal/", Fault::LoseResponse);
    assert_eq!(daemon.start("a", "chain", 2).output(), 2);
    assert_eq!(proxy.faults(), 2);
    assert!(daemon.metric("reprise_store_stalled_requests_total") >= 1.0);
    let log = daemon.log();
    assert!(!log.contains("stopped serving"), "{log}");
    assert_eq!(daemon.post("/v1/verify").ok()["faults"], json!([]));
}

#[test]
fn a_component_that_is_uploaded_in_parts_is_read_back_with_only_a_signature() {
    let rig = Rig::azure();
    let connection = format!(
        "BlobEndpoint={}/;SharedAccessSignature={}",
        Azurite::endpoint_at(&AZURITE.url),
        Azurite::signature("rwdl")
    );
    let cli = |arguments: &[&str]| {
        rig.bare_cli(arguments)
            .env("REPRISE_STORE", &rig.store())
            .env("AZURE_STORAGE_CONNECTION_STRING", &connection)
    };
    // A custom section makes the component larger than one part, which has 8 MiB.
    let mut component = std::fs::read(guest::example("rust")).unwrap();
    component.extend(b"\x00\x80\x80\x80\x04\x07padding");
    component.resize(component.len() + (8 << 20) - 8, 0);
    cli(&["deploy", &rig.files.write("large.wasm", component)]).succeeds();
    assert_eq!(cli(&["run", "echo", "--input", "1"]).json(), 1);
    cli(&["verify"]).succeeds();
}

#[test]
fn doctor_probes_a_prefix_that_has_no_store() {
    let rig = Rig::azure();
    let proxy = Proxy::start(&AZURITE.url);
    let diagnose = || through(&proxy, &rig, &["doctor"]).spawn().wait().stdout;
    assert_mentions(diagnose(), &["the first deploy or run makes it"]);
    proxy.set_rule(|request| {
        request.header("if-match")?;
        Some(Fault::Refuse(412, "ConditionNotMet"))
    });
    assert_mentions(diagnose(), &["no lease could be renewed"]);
}

#[test]
fn a_mistake_in_the_settings_names_its_remedy() {
    let rig = Rig::azure();
    let create = || rig.cli(&["namespace", "set", "shop"]);
    for (name, value, remedy) in [
        (
            "REPRISE_STORE",
            "az://missing/a",
            "container does not exist",
        ),
        ("REPRISE_STORE", "az://a@b/c", "not a container's name"),
        ("REPRISE_STORE", "gs://bucket/a", "is not supported"),
        ("AZURE_STORAGE_ACCOUNT_KEY", "d3Jvbmc=", "access was denied"),
        ("AZURE_STORAGE_ACCOUNT_KEY", "%", "check the AZURE_*"),
    ] {
        create().env(name, value).fails_with(&[remedy]);
    }
    create()
        .env("AZURE_STORAGE_ACCOUNT_KEY", "")
        .env("AZURE_STORAGE_SAS_TOKEN", &Azurite::signature("rl"))
        .fails_with(&["lack a permission"]);
}

#[test]
fn a_refusal_names_its_remedy_and_does_not_show_the_signature() {
    let rig = Rig::azure();
    let proxy = Proxy::start(&AZURITE.url);
    let list = through(&proxy, &rig, &["list"])
        .env("AZURE_STORAGE_ACCOUNT_KEY", "")
        .env("AZURE_STORAGE_SAS_TOKEN", "sv=1&sig=hunter2");
    for (text, remedy) in [
        ("Request date header too old", "clock differs"),
        (
            "Signature not valid in the specified time frame",
            "renew AZURE_STORAGE_SAS_TOKEN",
        ),
        ("KeyBasedAuthenticationNotPermitted", "use an identity"),
    ] {
        proxy.set_rule(move |_| Some(Fault::Refuse(403, text)));
        let error = list.spawn().wait().stderr;
        assert_mentions(&error, &[remedy]);
        assert!(!error.contains("hunter2"), "{error}");
    }
}

/// Gives a token to the tenant `acme`, as Entra ID does, and refuses everything else.
fn server_with_tokens(request: &Received, _: &[Received]) -> Response<String> {
    if request.uri.path() == "/acme/oauth2/v2.0/token" {
        return Response::new(json!({"access_token": "lent", "expires_in": 3600}).to_string());
    }
    Response::builder().status(403).body(String::new()).unwrap()
}

#[test]
fn an_identity_is_used_only_when_the_variables_choose_it() {
    let rig = Rig::folder();
    let server = Mock::start(server_with_tokens);
    let list = || {
        rig.bare_cli(&["list", "--store", "az://container/store"])
            .env("AZURE_STORAGE_ACCOUNT_NAME", "acme")
            .env("AZURE_STORAGE_ENDPOINT", &server.url())
            .env("AZURE_AUTHORITY_HOST", &server.url())
            .env("AZURE_MSI_ENDPOINT", &server.url())
    };
    list().fails_with(&["no credentials", "AZURE_STORAGE_ACCOUNT_KEY"]);
    assert!(server.received().is_empty());

    let token_file = rig.files.write("token", "my-jwt");
    let as_tenant = |tenant| {
        list()
            .env("AZURE_CLIENT_ID", "app")
            .env("AZURE_TENANT_ID", tenant)
            .env("AZURE_FEDERATED_TOKEN_FILE", &token_file)
    };
    as_tenant("acme").fails_with(&["access was denied"]);
    let received = server.received();
    assert_mentions(&received[0].body, &["client_assertion=my-jwt"]);
    assert_eq!(received[1].headers["authorization"], "Bearer lent");
    as_tenant("other").fails_with(&["gave no token", "AZURE_TENANT_ID"]);
}
