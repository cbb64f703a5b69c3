//! Sets up webhooks, and takes their requests to runs.

use std::sync::Arc;

use reprise_core::catalog::Edit;
use reprise_core::command::Command;
use reprise_core::hook::{self, Delivery, Hook, HookSettings};
use reprise_core::inbound::InboundRequest;
use reprise_core::options::IfExists;
use reprise_core::{Digest, Duration, Error, Name, Result, RunId, RunKey, reason};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::base::Client;
use crate::protocol::{ClientInfo, ResourceKey, Until};

#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = Hook)]
pub struct HookView {
    pub name: Name,
    /// Where the provider sends its requests. It is null for the role `read`, and on a daemon that
    /// does not know its public address.
    pub url: Option<String>,
    pub settings: HookSettings,
    pub secret_count: usize,
    /// What may not be as you meant.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
}

pub struct FoundHook {
    pub key: ResourceKey,
    pub hook: Arc<Hook>,
}

impl Client {
    pub fn show_hook(&self, key: &ResourceKey) -> Result<HookView> {
        let catalog = self.catalog();
        let hook = catalog.namespace(&key.namespace)?.hook(&key.name)?;
        let mut settings = hook.settings.clone();
        let secrets = std::mem::take(&mut settings.secrets);
        let public_url = self.services().config.public_url.as_ref();
        Ok(HookView {
            name: key.name.clone(),
            url: public_url.map(|base| format!("{base}{}{}", hook::PATH, hook.token)),
            settings,
            secret_count: secrets.0.len(),
            warnings: Vec::new(),
        })
    }

    /// Creates or replaces a hook. It keeps its URL, and its secrets unless it gets others.
    pub async fn set_hook(
        &self,
        key: &ResourceKey,
        mut settings: HookSettings,
        by: Option<String>,
    ) -> Result<HookView> {
        let services = self.services();
        if services.config.public_url.is_none() {
            return Err(Error::conflict(
                "a hook needs the daemon's public address; start the daemon with --public-url or \
                 REPRISE_PUBLIC_URL",
            ));
        }
        // An older daemon could not read the edit, and would stop.
        self.router().wait_for_daemons().await;
        services.peers.require_upgraded("webhooks")?;
        services.catalog.refresh().await?;
        let catalog = self.catalog();
        let catalog = catalog.namespace(&key.namespace)?;

        let mut warnings = Vec::new();
        if let Some(old) = catalog.hooks.get(&key.name) {
            let old = &old.settings;
            if settings.secrets.0.is_empty() && settings.verify == old.verify {
                settings.secrets = old.secrets.clone();
            }
            if old.verify.is_some() && settings.verify.is_none() {
                warnings.push("the hook no longer verifies signatures".into());
            }
        }
        settings.check(services.limits(), services.now())?;
        if let Some(workflow) = &settings.workflow {
            let component = catalog.version(workflow, settings.start.version.as_ref())?;
            component.manifest.workflow(workflow)?;
        }

        let token = format!("{:032x}", services.random.generate::<u128>());
        let edit = Edit::SetHook {
            name: key.name.clone(),
            hook: Box::new(Hook { token, settings }),
        };
        self.edit_catalog(&key.namespace, edit, by).await?;
        Ok(HookView {
            warnings,
            ..self.show_hook(key)?
        })
    }

    /// This reads nothing from the store.
    pub fn find_hook(&self, token: &str) -> Option<FoundHook> {
        let digest = Digest::of(token.as_bytes());
        for (namespace, catalog) in &self.catalog().namespaces {
            if let Some(name) = catalog.hook_names.get(&digest) {
                let key = ResourceKey {
                    namespace: namespace.clone(),
                    name: name.clone(),
                };
                let hook = catalog.hooks.get(name)?.clone();
                return Some(FoundHook { key, hook });
            }
        }
        None
    }

    /// Starts a run or sends to one, and returns its id. The request must have been verified.
    pub async fn deliver_to_hook(
        &self,
        found: &FoundHook,
        request: &InboundRequest,
    ) -> Result<RunId> {
        let name = &found.key.name;
        let settings = &found.hook.settings;
        let Delivery { run, id, command } = settings.plan_delivery(request)?;
        // Two hooks may get the same id for different requests. No name has a zero byte.
        let delivery = id.map(|id| format!("{name}\0{id}"));
        let sender = ClientInfo {
            is_webhook: true,
            ..ClientInfo::of_delivery(format!("hook {name}"), delivery.clone())
        };
        if let Command::Start(start) = &command
            && start.debounce.is_some()
            && run.is_none()
        {
            let namespace = &found.key.namespace;
            return Ok(self
                .join_burst_with_retries(namespace, start, sender)
                .await?
                .id);
        }
        let run = RunKey {
            namespace: found.key.namespace.clone(),
            id: run.unwrap_or_else(|| self.new_run_id(name, delivery.as_deref())),
        };
        // With `debounce`, the last start counts. So one that comes too late must be sent again.
        let keeps_first_start = matches!(&command, Command::Start(start)
            if start.if_exists == IfExists::Return && start.debounce.is_none());
        let Err(error) = self.submit_with_retries(run.clone(), command, sender).await else {
            return Ok(run.id);
        };
        // A redelivery has other headers, and so another input than the run that it has started.
        let exists = error
            .reason
            .as_ref()
            .is_some_and(|it| it.name == reason::RUN_EXISTS);
        if exists && keeps_first_start {
            let existing = self.show(&run, Until::Durable, Duration::ZERO).await?;
            if settings.workflow == Some(existing.workflow) {
                return Ok(run.id);
            }
        }
        Err(error)
    }

    fn new_run_id(&self, hook: &Name, delivery: Option<&str>) -> RunId {
        match delivery {
            Some(delivery) => RunId::derived(hook, delivery),
            None => RunId::derived(hook, &self.services().random.generate::<u128>().to_string()),
        }
    }
}
