//! Checks that a bucket accepts and refuses conditional writes as it should.

use bytes::Bytes;
use futures::future::join3;
use object_store::Error::{AlreadyExists, NotImplemented, Precondition};
use object_store::{PutMode, PutResult, UpdateVersion};
use reprise_core::{Error, Result};

use crate::objects::Objects;

const FIRST: &str = "first";
const SECOND: &str = "second";
/// S3 sometimes reports a conflict although no other write has succeeded.
const MAX_ATTEMPTS: usize = 5;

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
        run("create", Check::OnlyFirstCreateIsAccepted),
        run("stale", Check::StaleUpdateIsRefused),
        run("update", Check::UpdateIsAccepted),
    )
    .await;
    create.and(stale_update).and(update)
}

enum Check {
    OnlyFirstCreateIsAccepted,
    StaleUpdateIsRefused,
    UpdateIsAccepted,
}

struct Probe<'a> {
    objects: &'a Objects,
    path: String,
}

impl Probe<'_> {
    async fn run(&self, check: Check) -> Result<()> {
        let checked = self.check(check).await;
        let deleted = self.objects.delete(&self.path).await;
        checked.and(deleted)
    }

    async fn check(&self, check: Check) -> Result<()> {
        match check {
            Check::OnlyFirstCreateIsAccepted => {
                let refusal = "(If-None-Match on a new object), so nothing could be committed";
                self.expect_acceptance(FIRST, PutMode::Create, refusal)
                    .await?;
                self.expect_refusal(PutMode::Create).await
            }
            Check::StaleUpdateIsRefused => {
                self.write_first().await?;
                let other_version = UpdateVersion {
                    e_tag: Some(format!("\"{:032}\"", 0)),
                    version: None,
                };
                self.expect_refusal(PutMode::Update(other_version)).await
            }
            Check::UpdateIsAccepted => {
                let version = self.write_first().await?;
                let refusal = "(If-Match with the right ETag), so no lease could be renewed";
                self.expect_acceptance(SECOND, PutMode::Update(version), refusal)
                    .await
            }
        }
    }

    async fn write_first(&self) -> Result<UpdateVersion> {
        match self.put(FIRST, PutMode::Overwrite).await {
            Ok(written) => Ok(written.into()),
            Err(error) => Err(self.objects.explain(&error)),
        }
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

    /// `refusal` names the write, and says what would follow if it were refused.
    async fn expect_acceptance(
        &self,
        text: &'static str,
        mode: PutMode,
        refusal: &str,
    ) -> Result<()> {
        for _ in 0..MAX_ATTEMPTS {
            match self.put(text, mode.clone()).await {
                Ok(_) => return Ok(()),
                Err(AlreadyExists { .. } | Precondition { .. } | NotImplemented { .. }) => {}
                Err(error) => return Err(self.objects.explain(&error)),
            }
            // A repeated request is refused if its first attempt was stored.
            if self.objects.get(&self.path).await? == Some(Bytes::from(text)) {
                return Ok(());
            }
        }
        Err(self.unfit(&format!(
            "refuses conditional writes that it should accept {refusal}"
        )))
    }

    async fn put(&self, text: &'static str, mode: PutMode) -> object_store::Result<PutResult> {
        let path = self.path.as_str().into();
        let client = &self.objects.client;
        client.put_opts(&path, text.into(), mode.into()).await
    }

    fn unfit(&self, reason: &str) -> Error {
        Error::invalid(format!(
            "the store {} {reason}; use AWS S3, Azure Blob Storage, or MinIO from May 2024 or later",
            self.objects.location
        ))
    }
}
