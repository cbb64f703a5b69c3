//! Sets and removes failure hooks.

use reprise_core::catalog::Edit;
use reprise_core::guest::Entry;
use reprise_core::options::StartOptions;
use reprise_core::run::sample_hook_input;
use reprise_core::{Error, ErrorKind, Name, Namespace, Result};

use super::base::Client;

impl Client {
    /// Sets the hook of a workflow, or else of the namespace. With no `hook`, the workflow has
    /// none. Returns a warning if the hook refuses a sample input.
    pub async fn set_failure_hook(
        &self,
        namespace: &Namespace,
        workflow: Option<Name>,
        hook: Option<Name>,
        by: Option<String>,
    ) -> Result<Option<String>> {
        // This also refuses a request that has neither.
        if workflow == hook {
            return Err(Error::invalid(match hook {
                Some(hook) => format!("`{hook}` cannot be its own failure hook; choose another"),
                None => "name a `hook`; to remove the namespace's hook, delete it".into(),
            }));
        }
        self.prepare_new_edit("failure hooks").await?;
        if let Some(workflow) = &workflow {
            self.catalog().namespace(namespace)?.workflow(workflow)?;
        }
        let mut warning = None;
        if let Some(hook) = &hook {
            warning = self.check_hook(namespace, workflow.as_ref(), hook).await?;
        }
        let edit = Edit::SetFailureHook { workflow, hook };
        self.edit_catalog(namespace, edit, by).await?;
        Ok(warning)
    }

    /// Refuses a hook that cannot start at all. A refused sample gives only a warning, because the
    /// hook may expect the input of a certain workflow.
    async fn check_hook(
        &self,
        namespace: &Namespace,
        workflow: Option<&Name>,
        hook: &Name,
    ) -> Result<Option<String>> {
        let now = self.services().now();
        let sample = StartOptions {
            workflow: Some(hook.clone()),
            input: sample_hook_input(namespace, workflow.unwrap_or(hook), now),
            ..StartOptions::default()
        };
        let catalog = self.catalog();
        let catalog = catalog.namespace(namespace)?;
        let checked = async {
            let start = catalog.plan_start(sample, 0, now)?;
            let component = catalog.file(&start.version)?;
            let entry = Entry::State(start.state);
            let programs = &self.services().programs;
            programs
                .check_entry(component, hook, &entry, &start.input)
                .await
        };
        match checked.await {
            Ok(()) => Ok(None),
            Err(error) if error.kind == ErrorKind::Invalid => Ok(Some(format!(
                "`{hook}` refuses a sample of a failure hook's input, so its starts may be \
                 blocked: {error}"
            ))),
            Err(error) => Err(error),
        }
    }
}
