//! Reruns or cancels one state of a run, such as a task of a graph.

use reprise_core::{Error, Name, Result, layers};

use super::commands::CommandHandler;
use super::family::stopped_children;
use super::history::read_incarnation;
use super::overrides::joins;

impl CommandHandler<'_> {
    pub(super) async fn rerun_state(&mut self, state: &Name) -> Result<()> {
        self.check_state(state).await?;
        let run = self.existing_run()?;
        let mut history = Vec::new();
        if run.threads_in(state).is_empty() {
            history = read_incarnation(self.partition, run).await?;
        }
        let stopped = stopped_children(self.partition, run).await?;
        let was_closed = run.is_closed();
        self.change()?.rerun_state(state, &history, stopped)?;
        if was_closed {
            self.try_upgrade().await;
        }
        Ok(())
    }

    /// Returns a warning if a join needs the state.
    pub(super) async fn cancel_state(&mut self, state: &Name) -> Result<Option<String>> {
        let later_join = self.check_state(state).await?;
        self.change()?.cancel_state(state)?;
        Ok(later_join.map(|join| {
            format!(
                "the join `{join}` waits for `{state}`; either `rerun` that task, or go on \
                 without it by `override --cancel --start {join}`"
            )
        }))
    }

    /// Refuses a name that is no state, or that is a join. Returns a join that the state leads to.
    async fn check_state(&mut self, state: &Name) -> Result<Option<Name>> {
        let run = self.existing_run()?;
        let manifest = &self.catalog.file(run.version())?.manifest;
        let workflow = manifest.workflow(&run.start().workflow)?;
        // A thread on an older version may be in a state that has been removed since.
        if run.threads_in(state).is_empty() {
            workflow.state(state)?;
        }
        let joins = joins(self.services, run, workflow).await?;
        // A join counts its arrivals, so entering it again would count one twice.
        if joins.contains(state) {
            return Err(Error::conflict(format!(
                "`{state}` is a join; to go past it, use `override --cancel --start {state}`"
            )));
        }
        Ok(joins
            .into_iter()
            .find(|join| layers::leads_to(workflow, state, join)))
    }
}
