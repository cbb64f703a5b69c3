//! A folder that takes no more writes.

use std::fs;
use std::process::Command;

use reprise_tests::{Daemon, Rig, assert_mentions, guest, json, wait_until};

/// A small file system in memory, which is unmounted when this is dropped.
struct Tmpfs(String);

impl Tmpfs {
    fn mount(folder: String) -> Option<Self> {
        fs::create_dir(&folder).unwrap();
        let mount = Command::new("mount")
            .args(["-t", "tmpfs", "-o", "size=16m", "tmpfs", &folder])
            .output();
        mount
            .is_ok_and(|mount| mount.status.success())
            .then(|| Self(folder))
    }
}

impl Drop for Tmpfs {
    fn drop(&mut self) {
        Command::new("umount")
            .args(["--lazy", &self.0])
            .status()
            .ok();
    }
}

/// Where it may not mount, as for anyone but root, it fails the writes in another way.
#[test]
fn a_full_disk_gives_503_and_work_goes_on_once_there_is_room() {
    let rig = Rig::folder();
    let Some(disk) = Tmpfs::mount(rig.store()) else {
        return writes_fail_by_a_limit_on_file_size(&rig);
    };
    let daemon = rig.serve(&guest::v1());
    let run = daemon.start("run", "gated", ());
    run.reaches("at open");

    let ballast = format!("{}/ballast", disk.0);
    assert_eq!(
        fs::write(&ballast, vec![1; 16 << 20]).unwrap_err().kind(),
        std::io::ErrorKind::StorageFull
    );
    rig.files.raise("open");
    let start = daemon
        .run("late")
        .put(json!({"workflow": "march", "input": 1}));
    start.send_once().unwrap().expect(503);
    let health = || daemon.get("/healthz").send_once().unwrap();
    wait_until("health to name the cause", health, |reply| {
        reply.status == 503 && reply.text.contains("space")
    });
    assert!(
        !run.notes().contains(&"after".into()),
        "a step began before the last was recorded"
    );

    fs::remove_file(ballast).unwrap();
    assert_eq!(run.output(), "through");
    assert_eq!(start.waiting().ok()["output"], 1);
    rig.cli(&["verify"]).succeeds();
}

#[test]
fn a_write_that_fails_half_way_gives_503_and_damages_nothing() {
    writes_fail_by_a_limit_on_file_size(&Rig::folder());
}

fn writes_fail_by_a_limit_on_file_size(rig: &Rig) {
    rig.cli(&["deploy", &guest::v1()]).succeeds();
    // 256 blocks are 128 KiB. With the signal ignored, a write beyond that fails as on a full disk.
    let serve = rig
        .cli(&["serve", "--listen", "127.0.0.1:0"])
        .after_shell("trap '' XFSZ; ulimit -f 256");
    let daemon = Daemon::launch(serve, rig.files.clone());
    let run = daemon.start("run", "listener", ());
    // The first goes in the log, and the second in an object of its own.
    for bytes in [200_000, 400_000] {
        run.show();
        run.post("/channels/go")
            .json("x".repeat(bytes))
            .send_once()
            .unwrap()
            .expect(503);
    }
    run.send("go", "small");
    assert_eq!(run.output(), "small");
    assert_mentions(rig.cli(&["verify"]).succeeds(), &["has no faults"]);
}
