package reprise

import (
	"reflect"

	"reprise/internal/schema"
)

// A signature is the input and output types of a workflow, handler or step.
type signature struct{ input, output reflect.Type }

func signatureOf[In, Out any]() signature {
	return signature{reflect.TypeFor[In](), reflect.TypeFor[Out]()}
}

func (s signature) schemas() object {
	output := schema.OfOutput(s.output)
	if s.output == reflect.TypeFor[None]() {
		output = schema.Schema{"type": "null"}
	}
	return object{"input": schema.OfInput(s.input), "output": output}
}

// schemas gives the manifest's member of that name.
func (r *registry) schemas() object {
	workflows, steps := object{}, object{}
	for _, workflow := range r.workflows {
		handlers := object{}
		for _, handler := range workflow.handlers {
			handlers[handler.name] = handler.signature.schemas()
		}
		schemas := workflow.signature.schemas()
		schemas["handlers"] = handlers
		channels := object{}
		for _, channel := range workflow.channels() {
			channels[channel.name] = object{"message": schema.OfInput(channel.message)}
		}
		if len(channels) > 0 {
			schemas["channels"] = channels
		}
		workflows[workflow.name] = schemas
	}
	for _, step := range r.steps {
		steps[step.name] = step.signature.schemas()
	}
	return object{"workflows": workflows, "steps": steps}
}
