//! Checks that a bucket accepts and refuses conditional writes as it should.

use bytes::Bytes;
use futures::future::join3;
use object_store::Error::{AlreadyExists, NotImplemented, Precondition};
use object_store::{PutMode, PutResult, UpdateVersion};
use reprise_core::{Error, Result};

use crate::objects::Objects;

const FIRST: &str = "first";
const SECOND: &str = "second";

/// Each check has an object of its own, because R2 limits how often one key is written.
pub(crate) async fn check_conditional_writes(objects: &Objects, unique_id: &str) -> Result<()> {
    if objects.folder.is_some() {
        return Ok(());
    }
    let run = async |name: &str, check: Check| {
        let path = format!("leases/probe-{unique_id}-{name}");
        let probe = Probe { objects, path };
        probe.run(check).await
    };
    let (create, stale_update, update) = join3(
        run("create", Check::SecondCreateIsRefused),
        run("stale", Check::StaleUpdateIsRefused),
        run("update", Check::UpdateIsAccepted),
    )
    .await;
    create.and(stale_update).and(update)
}

enum Check {
    SecondCreateIsRefused,
    StaleUpdateIsRefused,
    UpdateIsAccepted,
}

struct Probe<'a> {
    objects: &'a Objects,
    path: String,
}

impl Probe<'_> {
    async fn run(&self, check: Check) -> Result<()> {
        let first = self.put(FIRST, PutMode::Overwrite).await;
        let first = first.map_err(|error| self.objects.explain(&error))?;
        let checked = match check {
            Check::SecondCreateIsRefused => self.expect_refusal(PutMode::Create).await,
            Check::StaleUpdateIsRefused => {
                let other_version = UpdateVersion {
                    e_tag: Some(format!("\"{:032}\"", 0)),
                    version: None,
                };
                self.expect_refusal(PutMode::Update(other_version)).await
            }
            Check::UpdateIsAccepted => self.expect_update(first.into()).await,
        };
        let deleted = self.objects.delete(&self.path).await;
        checked.and(deleted)
    }

    async fn expect_refusal(&self, mode: PutMode) -> Result<()> {
        match self.put(SECOND, mode).await {
            Err(AlreadyExists { .. } | Precondition { .. }) => Ok(()),
            Ok(_) | Err(NotImplemented { .. }) => Err(self.unfit(
                "ignores conditional writes (If-None-Match and If-Match), so it cannot keep two \
                 daemons apart",
            )),
            Err(error) => Err(self.objects.explain(&error)),
        }
    }

    async fn expect_update(&self, version: UpdateVersion) -> Result<()> {
        match self.put(SECOND, PutMode::Update(version)).await {
            Ok(_) => Ok(()),
            Err(Precondition { .. } | NotImplemented { .. }) => {
                // A repeated request is refused if its first attempt was stored.
                if self.objects.get(&self.path).await? == Some(Bytes::from(SECOND)) {
                    return Ok(());
                }
                Err(self.unfit(
                    "refuses conditional writes that it should accept (If-Match with the right \
                     ETag), so no lease could be renewed",
                ))
            }
            Err(error) => Err(self.objects.explain(&error)),
        }
    }

    async fn put(&self, text: &'static str, mode: PutMode) -> object_store::Result<PutResult> {
        let path = self.path.as_str().into();
        let client = &self.objects.client;
        client.put_opts(&path, text.into(), mode.into()).await
    }

    fn unfit(&self, reason: &str) -> Error {
        Error::invalid(format!(
            "the store {} {reason}; use AWS S3, or MinIO from May 2024 or later",
            self.objects.location
        ))
    }
}
