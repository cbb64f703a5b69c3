use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use reprise_core::{ErrorKind, Result, Time};
use tempfile::TempDir;

use crate::keys::{Family, Key};
use crate::layout::{log_path, manifest_path};
use crate::testing::{crash, memory_store, open_partition};
use crate::{Commit, OpenOptions, Partition, Store, database, marks};

/// A store in a folder, with three partitions of which the tests use the last.
struct Fixture {
    folder: TempDir,
}

impl Fixture {
    /// Has 3 rows in a table and 4 in the log alone, and has crashed after it wrote its mark.
    async fn crashed() -> Self {
        let fixture = Self {
            folder: tempfile::tempdir().unwrap(),
        };
        let options = OpenOptions {
            create: true,
            partitions: Some(3),
        };
        Store::open(fixture.location(), options).await.unwrap();
        let partition = fixture.open().await.unwrap();
        write(&partition, 0..3).await;
        partition.close().await.unwrap();

        let partition = fixture.open().await.unwrap();
        write(&partition, 3..7).await;
        let newest = fixture.newest("wal");
        let store = fixture.store().await.unwrap();
        loop {
            let mark = marks::read(store.objects(), "marks/partitions/2").await;
            let mark: marks::PartitionMark = mark.unwrap().unwrap();
            if mark.log == newest {
                break;
            }
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        crash(partition).await;
        fixture
    }

    fn location(&self) -> &str {
        self.folder.path().to_str().unwrap()
    }

    fn path(&self, path: &str) -> PathBuf {
        self.folder.path().join(path)
    }

    fn newest(&self, folder: &str) -> u64 {
        let files = self.path("partitions/2").join(folder).read_dir().unwrap();
        let number = |file: PathBuf| file.file_stem()?.to_str()?.parse().ok();
        let numbers = files.filter_map(|file| number(file.unwrap().path()));
        numbers.max().unwrap()
    }

    fn remove(&self, path: &str) {
        let path = self.path(path);
        fs::remove_file(&path)
            .or_else(|_| fs::remove_dir_all(&path))
            .unwrap();
    }

    async fn store(&self) -> Result<Store> {
        let options = OpenOptions {
            create: true,
            partitions: None,
        };
        Store::open(self.location(), options).await
    }

    async fn open(&self) -> Result<Partition> {
        Partition::open(&self.store().await?, 2, rand::random(), Time::default()).await
    }

    async fn accept_loss(&self) -> Vec<String> {
        let accepted = Store::accept_loss(self.location(), None, Duration::ZERO, Time::default());
        accepted.await.unwrap()
    }

    /// Checks that the loss is reported until it is accepted, and returns how many rows are left.
    async fn rows_after_loss(&self, reported: &str) -> usize {
        for _ in 0..2 {
            let error = self.open().await.err().expect("the loss must be reported");
            assert_eq!(error.kind, ErrorKind::Corrupt, "{error}");
            assert!(error.message.contains(reported), "{error}");
            assert!(error.message.contains("accept-loss"), "{error}");
        }
        assert_eq!(self.accept_loss().await.len(), 1);
        assert!(self.accept_loss().await.is_empty());

        let partition = self.open().await.unwrap();
        write(&partition, 100..101).await;
        partition.close().await.unwrap();
        self.rows().await - 1
    }

    async fn rows(&self) -> usize {
        let partition = self.open().await.unwrap();
        let mut rows = partition.reader().family_rows(Family::EngineRecord);
        let mut count = 0;
        while rows.next().await.unwrap().is_some() {
            count += 1;
        }
        partition.close().await.unwrap();
        count
    }
}

async fn write(partition: &Partition, numbers: std::ops::Range<u64>) {
    for number in numbers {
        let mut commit = Commit::default();
        commit.put(Key::new(Family::EngineRecord).number(number), "x".into());
        partition.commit(commit).await.unwrap();
    }
}

#[tokio::test]
async fn a_lost_log_object_costs_the_commits_from_there_on() {
    for from_end in [0, 2] {
        let fixture = Fixture::crashed().await;
        let lost = log_path(2, fixture.newest("wal") - from_end);
        fixture.remove(&lost);
        assert_eq!(fixture.rows_after_loss(&lost).await as u64, 6 - from_end);
        assert_eq!(fixture.path("lost").exists(), from_end > 0);
    }
}

#[tokio::test]
async fn a_lost_log_leaves_the_tables() {
    let fixture = Fixture::crashed().await;
    fixture.remove("partitions/2/wal");
    assert_eq!(fixture.rows_after_loss("partitions/2/wal/").await, 3);
}

#[tokio::test]
async fn a_partition_goes_on_when_its_manifest_names_a_lost_log_object() {
    let fixture = Fixture::crashed().await;
    // The first release closes like this, and writes no mark.
    let partition = fixture.open().await.unwrap();
    partition.db.put(Key::last_write().0, []).await.unwrap();
    partition.db.close().await.unwrap();
    drop(partition);
    fixture.remove("marks");
    fixture.remove("partitions/2/wal");
    assert_eq!(fixture.rows_after_loss("partitions/2/wal/").await, 7);
}

#[tokio::test]
async fn a_clean_stop_leaves_nothing_in_the_log_alone() {
    let fixture = Fixture::crashed().await;
    // This owner writes nothing itself, and must still flush what it has replayed.
    fixture.open().await.unwrap().close().await.unwrap();
    fixture.remove("partitions/2/wal");
    assert_eq!(fixture.rows().await, 7);
}

#[tokio::test]
async fn a_lost_manifest_costs_nothing_while_the_log_is_whole() {
    let fixture = Fixture::crashed().await;
    let newest = fixture.newest("manifest");
    for number in newest - 2..=newest {
        fixture.remove(&manifest_path(2, number));
    }
    assert_eq!(fixture.rows_after_loss(".manifest is missing").await, 7);
}

#[tokio::test]
async fn a_partition_without_manifests_is_not_taken_for_a_new_one() {
    for lost in [
        &["partitions/2"][..],
        &["partitions/2/manifest"],
        &["partitions/2/manifest", "marks"],
    ] {
        let fixture = Fixture::crashed().await;
        for path in lost {
            fixture.remove(path);
        }
        assert_eq!(fixture.rows_after_loss("has no manifest").await, 0);
    }
}

#[tokio::test]
async fn a_lost_format_is_rebuilt_with_all_partitions() {
    let fixture = Fixture::crashed().await;
    fixture.remove("format");
    let too_few = Store::accept_loss(fixture.location(), Some(2), Duration::ZERO, Time::default());
    assert!(too_few.await.is_err());
    assert_eq!(fixture.rows_after_loss("`format` is missing").await, 7);
    assert_eq!(fixture.store().await.unwrap().partitions(), 3);
}

#[tokio::test]
async fn a_store_without_marks_opens() {
    let fixture = Fixture::crashed().await;
    fixture.remove("marks");
    assert_eq!(fixture.rows().await, 7);
}

#[tokio::test]
async fn an_open_partition_finds_a_loss_before_its_mark_is_stored() {
    let store = memory_store().await;
    let partition = open_partition(&store, 1).await;
    write(&partition, 0..2).await;
    partition.check_objects().await.unwrap();
    store.objects().delete(&log_path(0, 3)).await.unwrap();
    let error = partition.check_objects().await.unwrap_err();
    assert!(error.message.contains(&log_path(0, 3)), "{error}");

    // The commits are still in memory, so a clean stop saves them.
    partition.close().await.unwrap();
    let reader = open_partition(&store, 2).await.reader();
    let key = Key::new(Family::EngineRecord).number(1);
    assert!(reader.get_raw(&key.0).await.unwrap().is_some());
}

#[tokio::test]
async fn a_former_owner_does_not_lower_the_mark() {
    let store = memory_store().await;
    let former = open_partition(&store, 1).await;
    write(&former, 0..1).await;
    let mut late_writer = former.marks.clone();
    let successor = open_partition(&store, 2).await;
    write(&successor, 1..5).await;
    successor.marks.clone().write().await.unwrap();

    late_writer.write().await.unwrap();
    let stored = marks::read(store.objects(), "marks/partitions/0").await;
    assert_eq!(stored.unwrap(), Some(*successor.marks.reached.borrow()));
}

#[tokio::test]
async fn a_table_that_only_lost_manifests_name_is_set_aside() {
    let fixture = Fixture::crashed().await;
    let surviving = fixture.newest("manifest");
    fixture.open().await.unwrap().close().await.unwrap();
    for number in surviving + 1..=fixture.newest("manifest") {
        fixture.remove(&manifest_path(2, number));
    }
    assert_eq!(fixture.rows_after_loss(".manifest is missing").await, 7);
    let store = fixture.store().await.unwrap();
    let set_aside = store.objects().list("lost").await.unwrap();
    let tables = set_aside.iter().filter(|path| path.contains("/compacted/"));
    assert_eq!(tables.count(), 1, "{set_aside:?}");
}

#[tokio::test]
async fn foreign_files_are_ignored_and_kept() {
    let fixture = Fixture::crashed().await;
    let mut files = Vec::new();
    for folder in ["wal", "manifest", "compacted", "compactions"] {
        for name in [
            "Thumbs.db",
            ".DS_Store",
            "Icon\r",
            "99.sst",
            "99.manifest",
            "00000000000000000099.sst.bak",
            "00000000000000000099.old.manifest",
            "@eaDir/00000000000000000099.sst",
        ] {
            files.push(fixture.path(&format!("partitions/2/{folder}/{name}")));
        }
    }
    files.extend(["catalog/2024", "catalog/Icon\r"].map(|path| fixture.path(path)));
    for file in &files {
        fs::create_dir_all(file.parent().unwrap()).unwrap();
        fs::write(file, "foreign").unwrap();
    }
    assert_eq!(fixture.rows().await, 7);
    let store = fixture.store().await.unwrap();
    assert!(store.revisions(0).await.unwrap().is_empty());
    assert!(files.iter().all(|file| file.exists()));
}

#[tokio::test(start_paused = true)]
async fn the_tables_of_short_commands_are_compacted() {
    let store = memory_store().await;
    for number in 0..40 {
        let partition = open_partition(&store, number).await;
        write(&partition, number..number + 1).await;
        partition.close().await.unwrap();
        let manifest = database::read_manifest(&store, 0).await.unwrap().unwrap();
        assert!(manifest.l0().len() <= 8, "{}", manifest.l0().len());
    }
}
