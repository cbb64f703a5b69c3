//! Prepares an override, with the guest's help, before it changes the run.

use reprise_core::catalog::NamespaceCatalog;
use reprise_core::command::Override;
use reprise_core::guest::{BEHAVIOUR, Entry, Invocation, Request, Response};
use reprise_core::layers::{self, Layer};
use reprise_core::manifest::{StateKind, Workflow};
use reprise_core::{Name, Result, Run};
use reprise_sandbox::Program;

use crate::services::{Services, begin_guest};

/// Fills in the inputs that a graph or pipeline needs, and checks that each state that the override
/// starts can decode its input.
pub(super) async fn prepare_override(
    services: &Services,
    catalog: &NamespaceCatalog,
    run: &Run,
    workflow: &Workflow,
    request: &mut Override,
) -> Result<()> {
    run.check_override(request, workflow, services.limits())?;
    if request.start.is_empty() {
        return Ok(());
    }
    let program = services.programs.get(run.version()).await?;
    if let Some(layer) = find_layer(&*program, workflow).await {
        if layer == Layer::Graph && request.cancel {
            layers::restart_joins(workflow, run.attributes(), request);
        }
        fill_inputs(&*program, run, workflow, layer, request).await;
    }
    for target in &request.start {
        let entry = Entry::State(target.state.clone());
        services
            .programs
            .choose_version(catalog, run, &entry, &target.input)
            .await?;
    }
    Ok(())
}

/// Returns the joins of a graph. Any other workflow has none.
pub(super) async fn joins(
    services: &Services,
    run: &Run,
    workflow: &Workflow,
) -> Result<Vec<Name>> {
    let program = services.programs.get(run.version()).await?;
    let mut joins = Vec::new();
    if find_layer(&*program, workflow).await == Some(Layer::Graph) {
        for state in &workflow.states {
            if is_join(&*program, run, workflow, &state.name).await {
                joins.push(state.name.clone());
            }
        }
    }
    Ok(joins)
}

/// Returns whether the workflow is a graph or a pipeline. No manifest says so, but each accepts
/// only its own kind of input.
async fn find_layer(program: &dyn Program, workflow: &Workflow) -> Option<Layer> {
    let state = Layer::sample_state(workflow)?;
    let mut accepted = Vec::new();
    for layer in [Layer::Graph, Layer::Pipeline] {
        let input = layer.input(workflow, state, &Default::default());
        let checked = program.check_input(&workflow.name, state, &input).await;
        if checked.is_ok() {
            accepted.push(layer);
        }
    }
    match accepted[..] {
        [layer] => Some(layer),
        _ => None,
    }
}

/// Gives each state that has no input the one with which it continues on the run's data.
async fn fill_inputs(
    program: &dyn Program,
    run: &Run,
    workflow: &Workflow,
    layer: Layer,
    request: &mut Override,
) {
    let mut attributes = run.attributes().clone();
    attributes.extend(request.set.clone());
    attributes.retain(|key, _| !request.remove.contains(key));
    let has_data = attributes.contains_key("data") || attributes.contains_key("extra_data");

    for mut target in std::mem::take(&mut request.start) {
        if !target.input.is_null() {
            request.start.push(target);
        } else if !has_data {
            // Only the start state can turn the run's input into its data. Any other state keeps
            // its null input, which the guest then refuses.
            if target.state == workflow.start {
                target.input = run.start().input.clone();
            }
            request.start.push(target);
        } else if layer == Layer::Graph && is_join(program, run, workflow, &target.state).await {
            let arrivals = layers::all_arrivals(workflow, &target.state);
            request.start.extend(arrivals);
        } else {
            target.input = layer.input(workflow, &target.state, &attributes);
            request.start.push(target);
        }
    }
}

/// A manifest shows a join only as a gateway, but a join always begins by reading its count of
/// arrivals. This runs the state up to its first request, which is never carried out.
async fn is_join(program: &dyn Program, run: &Run, workflow: &Workflow, state: &Name) -> bool {
    let is_gateway = workflow
        .state(state)
        .is_ok_and(|state| state.kind == StateKind::Gateway);
    if !is_gateway || layers::sources(workflow, state).is_empty() {
        return false;
    }
    let invocation = Invocation {
        info: run.info(Entry::State(state.clone())),
        input: layers::arrival_from(&workflow.start),
        time: run.create_time(),
        seed: Default::default(),
        behaviour: BEHAVIOUR,
    };
    let mut guest = begin_guest(program, invocation, None);
    let first_request = guest.resume(Response::Done).await;
    matches!(first_request, Request::Get { key } if key == layers::arrivals_key(state))
}
