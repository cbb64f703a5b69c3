//! SIGHUP makes a daemon read its tokens and certificate again.

use std::fs;
use std::process::Command;

use reprise_tests::{Daemon, Rig, assert_mentions, eventually, wait_until};
use reqwest::Certificate;
use reqwest::blocking::Client;
use rustix::process::Signal;

fn write_token(rig: &Rig, secret: &str) -> String {
    let table = format!("[[token]]\nname = 'ann'\ntoken = '{secret}'\nrole = 'read'\n");
    rig.files.write("reprise.toml", table)
}

fn status(daemon: &Daemon, secret: &str) -> u16 {
    let request = daemon.get("/v1/whoami");
    let request = request.header("Authorization", &format!("Bearer {secret}"));
    request.send().status
}

#[test]
fn tokens_are_replaced_unless_the_file_is_bad() {
    let rig = Rig::folder();
    let daemon = rig.daemon(&["--config", &write_token(&rig, "old")]);
    write_token(&rig, "new");
    daemon.hang_up();
    wait_until(
        "the new token",
        || status(&daemon, "new"),
        |&status| status == 200,
    );
    assert_eq!(status(&daemon, "old"), 401);

    for (text, reason) in [("[[tokn]]", "line 1"), ("", "no token would be left")] {
        rig.files.write("reprise.toml", text);
        daemon.hang_up();
        wait_until("the reason", || daemon.log(), |log| log.contains(reason));
        assert_eq!(status(&daemon, "new"), 200);
        assert_eq!(status(&daemon, "old"), 401);
    }
}

/// Writes `certificate.pem` and `key.pem`, and returns a client that trusts only that certificate.
fn write_certificate(rig: &Rig) -> Client {
    let options = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 \
                   -subj /CN=reprise -addext subjectAltName=IP:127.0.0.1 \
                   -addext basicConstraints=critical,CA:FALSE -out certificate.pem -keyout key.pem";
    let mut openssl = Command::new("openssl");
    openssl
        .args(options.split(' '))
        .current_dir(rig.files.path(""));
    assert!(openssl.output().expect("openssl").status.success());
    let pem = fs::read(rig.files.path("certificate.pem")).unwrap();
    Client::builder()
        .no_proxy()
        .pool_max_idle_per_host(0)
        .tls_certs_only(Certificate::from_pem_bundle(&pem).unwrap())
        .build()
        .unwrap()
}

#[test]
fn the_certificate_is_replaced_unless_it_does_not_fit_its_key() {
    let rig = Rig::folder();
    let old_client = write_certificate(&rig);
    let old_key = fs::read(rig.files.path("key.pem")).unwrap();
    let mut daemon = rig
        .cli(&["serve", "--listen", "127.0.0.1:0"])
        .args(&["--tls-certificate", &rig.files.path("certificate.pem")])
        .args(&["--tls-key", &rig.files.path("key.pem")])
        .spawn();
    let url = eventually("the daemon to listen", || {
        let log = daemon.stderr();
        let (_, rest) = log.split_once("listening on ").ok_or("no line")?;
        let (url, _) = rest.split_once('\n').ok_or("half a line")?;
        Ok::<_, &str>(format!("{url}/livez"))
    });
    old_client.get(&url).send().unwrap();

    let new_client = write_certificate(&rig);
    daemon.signal(Signal::HUP);
    eventually("the new certificate", || new_client.get(&url).send());
    assert!(old_client.get(&url).send().is_err());

    rig.files.write("key.pem", old_key);
    daemon.signal(Signal::HUP);
    let log = wait_until(
        "the reason",
        || daemon.stderr(),
        |log| log.contains("key.pem"),
    );
    assert_mentions(log, &["the reload failed"]);
    new_client.get(&url).send().unwrap();
}
