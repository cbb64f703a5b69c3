//! Which workflow starts when a run fails.

use std::collections::BTreeMap;

use crate::Name;

/// One namespace's failure hooks.
#[derive(Clone, Debug, Default)]
pub struct FailureHooks {
    /// The hook of each workflow that has no setting of its own.
    pub default: Option<Name>,
    /// The workflows that have a setting of their own. `None` means no hook.
    pub workflows: BTreeMap<Name, Option<Name>>,
}

impl FailureHooks {
    /// Returns the hook for this workflow's failures. No workflow is its own hook.
    pub fn of(&self, workflow: &Name) -> Option<&Name> {
        let hook = self.workflows.get(workflow).unwrap_or(&self.default);
        hook.as_ref().filter(|hook| *hook != workflow)
    }

    /// With no workflow, this sets the default. Returns whether anything changed.
    pub(super) fn set(&mut self, workflow: &Option<Name>, hook: &Option<Name>) -> bool {
        let previous = match workflow {
            Some(workflow) => self.workflows.insert(workflow.clone(), hook.clone()),
            None => Some(std::mem::replace(&mut self.default, hook.clone())),
        };
        previous.as_ref() != Some(hook)
    }

    /// Returns whether anything changed.
    pub(super) fn delete(&mut self, workflow: &Option<Name>) -> bool {
        match workflow {
            Some(workflow) => self.workflows.remove(workflow).is_some(),
            None => self.default.take().is_some(),
        }
    }
}
