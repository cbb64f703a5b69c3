package reprise

func (r *registry) manifest(name string) object {
	workflows := []object{}
	for _, workflow := range r.workflows {
		workflows = append(workflows, workflow.manifest())
	}
	return object{"name": name, "workflows": workflows, "steps": r.stepManifests()}
}

func (r *registry) stepManifests() []object {
	steps := []object{}
	for _, step := range r.steps {
		options := gather(step.defaults)
		if step.isNative() {
			options["native"] = true
		}
		steps = append(steps, object{"name": step.name, "options": JSON(options.text())})
	}
	return steps
}

func (w *workflowEntry) manifest() object {
	states, handlers := []object{}, []object{}
	for _, state := range w.states {
		if state.code == nil {
			panic(invalid("state `%s` of `%s` has no function; call its Define in an init function", state.name, w.name))
		}
		states = append(states, gather(state.options, option{"name", state.name}))
	}
	for _, handler := range w.handlers {
		handlers = append(handlers, object{"name": handler.name, "kind": handler.kind})
	}
	w.refuseRepeatedChannels()

	manifest := object{"name": w.name, "start": w.name, "actor": w.isActor, "states": states, "handlers": handlers}
	for _, each := range w.options {
		switch member := each.member(); member.key {
		case "next", "recover", "kind":
			states[0].add(member)
		case "channels":
			// They go with the schemas, because an older host refuses them here.
		default:
			manifest.add(member)
		}
	}
	return manifest
}

func (w *workflowEntry) refuseRepeatedChannels() {
	seen := map[string]bool{}
	for _, channel := range w.channels() {
		if seen[channel.name] {
			panic(invalid("`%s` lists two channels named `%s`; remove one", w.name, channel.name))
		}
		seen[channel.name] = true
	}
}
