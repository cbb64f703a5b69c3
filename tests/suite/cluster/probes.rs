//! What daemons tell load balancers, and each other.

use std::net::TcpListener;

use reprise_tests::{Daemon, Rig, assert_mentions, items, wait_until};

fn status(daemon: &Daemon, path: &str) -> u16 {
    daemon.get(path).send_once().unwrap().status
}

#[test]
fn a_dead_owner_fails_the_health_of_the_cluster_but_not_that_of_other_daemons() {
    let rig = Rig::s3();
    let owner = rig.daemon(&["--lease", "1h"]);
    let standby = rig.daemon(&[]);
    owner.kill();
    wait_until(
        "health to show it",
        || status(&standby, "/healthz"),
        |&status| status == 503,
    );
    assert_eq!(status(&standby, "/livez"), 200);
    assert_eq!(status(&standby, "/readyz"), 200);

    // A command that finds a daemon through the store can still ask it what is wrong.
    let cluster = standby.get("/v1/cluster").ok();
    let daemons = items(&cluster["daemons"]);
    let listed = daemons
        .iter()
        .find(|daemon| daemon["address"] == standby.url().unwrap());
    let id = listed.unwrap()["id"].as_str().unwrap();
    let probe = standby.get("/healthz").header("Reprise-Daemon", id);
    probe.send_once().unwrap().expect(200);
}

#[test]
fn a_daemon_that_restarts_at_its_address_is_not_healthy_while_its_old_lease_lasts() {
    let rig = Rig::s3();
    let first = rig.daemon(&["--lease", "1h"]);
    let address = first.url().unwrap().replace("http://", "");
    first.kill();

    let serve = rig.cli(&["serve", "--listen", &address]);
    let second = Daemon::launch_unhealthy(serve, rig.files.clone());
    wait_until(
        "the old lease to be seen",
        || second.get("/v1/cluster").ok(),
        |cluster| cluster["partitions"][0]["daemon"].is_string(),
    );
    assert_eq!(status(&second, "/healthz"), 503);
    assert_eq!(status(&second, "/readyz"), 503);
    assert_eq!(status(&second, "/livez"), 200);
}

#[test]
fn a_daemon_that_cannot_reach_the_owner_stays_unready_and_says_why() {
    let rig = Rig::folder();
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let wrong = format!("http://{}", silent.local_addr().unwrap());
    let serve = rig.cli(&["serve", "--listen", "127.0.0.1:0", "--lease", "100ms"]);
    let owner = Daemon::launch(
        serve.clone().env("REPRISE_ADVERTISE", &wrong),
        rig.files.clone(),
    );
    assert_eq!(
        owner.get("/v1/cluster").ok()["daemons"][0]["address"],
        wrong
    );
    assert_eq!(status(&owner, "/readyz"), 200);

    let second = Daemon::launch_unhealthy(serve, rig.files.clone());
    wait_until("a warning", || second.log(), |log| log.contains(&wrong));
    let reply = second.get("/readyz").send_once().unwrap().expect(503);
    assert_mentions(reply.text, &["--advertise", "REPRISE_ADVERTISE"]);
    assert_eq!(status(&second, "/healthz"), 503);
}
