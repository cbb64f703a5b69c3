//! A stored object that is cut short or changed gives an error that names it, and never a wrong
//! result.

use std::fs;
use std::path::{Path, PathBuf};

use reprise_tests::{Rig, Value, assert_mentions, guest, json, wait_until};

fn large() -> Value {
    "x".repeat(300_000).into()
}

/// It has runs in a table, and later ones in the log alone.
fn filled_store() -> Rig {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::example("rust"));
    daemon.start("large", "echo", large()).output();
    daemon.start("early", "chain", 50).output();
    daemon.terminate().success();
    daemon.restart();
    daemon.start("late", "chain", 2).output();
    daemon.kill();
    rig
}

fn files_under(path: &Path) -> Vec<PathBuf> {
    let Ok(entries) = path.read_dir() else {
        return vec![path.into()];
    };
    let mut files: Vec<_> = entries
        .flat_map(|entry| files_under(&entry.unwrap().path()))
        .collect();
    files.sort();
    files
}

/// Damages the last object under `place` in several ways, each in a copy of one store.
fn damage_is_named(place: &str) {
    let sound = filled_store();
    let files = files_under(sound.store().as_ref());
    let key = |file: &PathBuf| {
        file.strip_prefix(sound.store())
            .unwrap()
            .to_string_lossy()
            .into_owned()
    };
    // A write that the kill cut short has a `#` in its name.
    let victim = files
        .iter()
        .rfind(|file| key(file).starts_with(place) && !key(file).contains('#'))
        .unwrap();
    let name = victim.file_stem().unwrap().to_str().unwrap();
    let whole = fs::read(victim).unwrap();
    let flipped = |at: usize| [&whole[..at], &[whole[at] ^ 2], &whole[at + 1..]].concat();
    // Nothing reads the whole of a table or log, so damage to some parts does no harm.
    let is_read_whole = victim
        .extension()
        .is_none_or(|extension| extension != "sst");

    let length = whole.len();
    std::thread::scope(|scope| {
        for (how, bytes, must_show) in [
            ("cut in half", whole[..length / 2].to_vec(), true),
            ("cut to nothing", Vec::new(), true),
            ("cut to the length of a fence", whole[..14].to_vec(), true),
            (
                "less its last byte",
                whole[..length - 1].to_vec(),
                is_read_whole,
            ),
            (
                "with an early bit flipped",
                flipped(length.min(100) / 4),
                true,
            ),
            (
                "with a middle bit flipped",
                flipped(length / 2),
                is_read_whole,
            ),
        ] {
            let rig = Rig::folder();
            for file in files.iter() {
                rig.put_object(&key(file), fs::read(file).unwrap());
            }
            rig.put_object(&key(victim), bytes);
            let case = std::thread::Builder::new().name(format!("{} {how}", key(victim)));
            case.spawn_scoped(scope, move || read_all(&rig, name, must_show))
                .unwrap();
        }
    });
}

fn read_all(rig: &Rig, name: &str, must_show: bool) {
    let verdict = rig.cli(&["verify"]).spawn().wait();
    if must_show || !verdict.status.success() {
        assert_eq!(verdict.status.code(), Some(1), "{verdict:#?}");
        assert_mentions(
            format!("{}{}", verdict.stdout, verdict.stderr),
            &[name, "damaged"],
        );
    }
    for (id, output) in [("large", large()), ("early", json!(50)), ("late", json!(2))] {
        let read = rig.cli(&["output", id]).spawn().wait();
        if read.status.success() {
            assert!(read.json() == output, "`{id}` has a wrong output");
        } else {
            assert!(!verdict.status.success(), "verify missed it: {read:#?}");
            assert_mentions(read.stderr, &[name, "damaged"]);
        }
    }
}

#[test]
fn the_format() {
    damage_is_named("format");
}

#[test]
fn the_catalog() {
    damage_is_named("catalog/");
}

#[test]
fn a_component() {
    damage_is_named("components/");
}

#[test]
fn a_payload() {
    damage_is_named("payloads/");
}

#[test]
fn the_write_ahead_log() {
    damage_is_named("partitions/0/wal/");
}

#[test]
fn a_table() {
    damage_is_named("partitions/0/compacted/");
}

#[test]
fn the_manifest() {
    damage_is_named("partitions/0/manifest/");
}

#[test]
fn a_lost_object_is_reported_until_the_loss_is_accepted() {
    for (lost, reported) in [
        ("format", "`format` is missing"),
        ("catalog/00000000000000000001", "01 is missing"),
        ("partitions/1", "partitions/1 has no manifest"),
    ] {
        let rig = Rig::folder();
        let daemon = rig.daemon(&["--partitions", "2"]);
        rig.cli(&["namespace", "set", "first"]).succeeds();
        rig.cli(&["namespace", "set", "second"]).succeeds();
        let path = Path::new(&rig.store()).join(lost);
        fs::remove_file(&path)
            .or_else(|_| fs::remove_dir_all(&path))
            .unwrap();
        let verdict = daemon.post("/v1/verify").ok();
        assert_mentions(verdict, &[reported, "accept-loss"]);
        rig.cli(&["accept-loss"]).fails_with(&["stop all daemons"]);
        daemon.kill();

        let serve = rig.cli(&["serve", "--listen", "127.0.0.1:0"]).spawn();
        wait_until("a report", || serve.stderr(), |log| log.contains(reported));
        drop(serve);
        let verdict = rig.cli(&["verify"]).spawn().wait();
        assert_eq!(verdict.status.code(), Some(1), "{verdict:#?}");
        assert_mentions(verdict.stdout + &verdict.stderr, &[reported]);

        rig.cli(&["accept-loss"]).succeeds();
        rig.cli(&["verify"]).succeeds();
        rig.cli(&["namespace", "show", "first"]).succeeds();
    }
}

#[test]
fn verify_with_no_daemon_checks_the_partitions_after_a_damaged_first_one() {
    let rig = Rig::folder();
    rig.daemon(&["--partitions", "2"]).terminate().success();
    fs::remove_dir_all(Path::new(&rig.store()).join("partitions/0/manifest")).unwrap();
    let verdict = rig.cli(&["verify"]).spawn().wait();
    assert_eq!(verdict.status.code(), Some(1), "{verdict:#?}");
    assert_mentions(verdict.stdout, &["partitions/0 has no manifest"]);
}
