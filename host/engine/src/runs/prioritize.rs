//! Puts a run's tasks in the index by priority as soon as one enters a queue with that order.

use reprise_core::Run;
use reprise_core::catalog::QueueOrder;

use crate::services::Services;

/// Call this before a commit. It saves the queue's owner from having to load the run.
pub(super) fn prioritize_if_needed(run: &mut Run, services: &Services) {
    if run.is_prioritized() {
        return;
    }
    let tasks = run.changed_operations().filter_map(|key| run.task(key));
    // A task with a key is in that index already.
    let mut tasks = tasks.filter(|task| !task.claimed && task.key.is_none());
    let is_needed = tasks.any(|task| {
        let catalog = services.catalog.get();
        let namespace = catalog.namespaces.get(&run.key().namespace);
        let settings = namespace.and_then(|namespace| namespace.queues.get(&task.queue));
        settings.is_some_and(|settings| settings.order == QueueOrder::Priority)
    });
    drop(tasks);
    if is_needed {
        run.at(services.now()).prioritize();
    }
}
