# yaml-language-server: $schema=../../docs/workflow.schema.json
name: release
description: Builds, runs two checks side by side, and ships if a task approves.
component: examples-rust
variables:
  approved: false
  target: $input.target
tasks:
  build:
    step: echo
    input: {artifact: app.tar, target: $variables.target}
    timeout: 30s
    retries: 5
  unit:
    step: add
    input: 1
    labels: [check]
    requires: {tasks: [build]}
  lint:
    step: square
    input: 3
    labels: [check]
    requires: {tasks: [build]}
  review:
    # A result may set variables and add tasks. `echo` returns its input.
    step: echo
    requires: {labels: {check: 2}}
    input:
      set_variables: {approved: true}
      add_tasks:
        announce: {step: echo, input: $$results.ship}
  ship:
    step: echo
    input: $results.build.artifact
    requires: {tasks: [review], variables: {approved: true}}
on_failure:
  step: echo
  input: $failure.message
output: {shipped: $results.ship, to: $variables.target}
