package reprise

import (
	"maps"
	"time"
)

// An option is a member of one of the contract's JSON objects. The interfaces below say where each may go.
type option struct {
	key   string
	value any
}

type anyOption interface{ member() option }

type (
	// A StepOption is for [NewStep], where it sets a default, or for one call of a step. Nil sets nothing.
	StepOption interface {
		anyOption
		forStep()
	}
	// A RunOption says how to start a run.
	RunOption interface {
		anyOption
		forRun()
	}
	// A CallOption is for a call to a handler.
	CallOption interface {
		anyOption
		forCall()
	}
	// A TimerOption is for a timer.
	TimerOption interface {
		anyOption
		forTimer()
	}
	// An AskOption is for [Ask].
	AskOption interface {
		anyOption
		forAsk()
	}
	// A CallbackOption is for [CallbackURL] and [AskURL].
	CallbackOption interface {
		anyOption
		forCallback()
	}
	// A WorkflowOption describes a workflow.
	WorkflowOption interface {
		anyOption
		forWorkflow()
	}
	// A StateOption describes a state. Given to a workflow, it describes the first state.
	StateOption interface {
		WorkflowOption
		forState()
	}
)

func (o option) member() option { return o }
func (option) forStep()         {}
func (option) forRun()          {}
func (option) forCall()         {}
func (option) forTimer()        {}
func (option) forAsk()          {}
func (option) forCallback()     {}
func (option) forWorkflow()     {}
func (option) forState()        {}

// AddTo lets package client read the option.
func (o option) AddTo(members map[string]any) { object(members).add(o) }

// An object is a JSON object in the making.
type object map[string]any

func gather[O anyOption](options []O, more ...option) object {
	if len(options)+len(more) == 0 {
		return nil
	}
	members := object{}
	for _, each := range options {
		if any(each) != nil {
			members.add(each.member())
		}
	}
	for _, each := range more {
		members.add(each)
	}
	return members
}

// add replaces an earlier option with the same key, except that objects add up.
func (o object) add(added option) {
	earlier, isObject := o[added.key].(object)
	if more, ok := added.value.(object); ok && isObject {
		merged := maps.Clone(earlier)
		maps.Copy(merged, more)
		added.value = merged
	}
	o[added.key] = added.value
}

func (o object) text() string {
	if len(o) == 0 {
		return "{}"
	}
	return encode(o)
}

// lasting takes a negative duration as zero, as package time does.
func lasting(key string, duration time.Duration) option {
	return option{key, max(duration, 0).Seconds()}
}

func at(key string, instant time.Time) option {
	return option{key, instant.UTC().Format(time.RFC3339Nano)}
}

// Name is the operation's name in the run. Repeats become name_1, name_2.
func Name(name string) interface {
	StepOption
	CallOption
	TimerOption
} {
	return option{"name", name}
}

// Metadata is an object to show with the step, run or call.
func Metadata(value any) interface {
	StepOption
	RunOption
	CallOption
} {
	return option{"metadata", value}
}

// Timeout limits one attempt of a step, a whole run, or the wait for an answer.
func Timeout(limit time.Duration) interface {
	StepOption
	RunOption
	AskOption
} {
	return lasting("timeout", limit)
}

// Retries is how often to try again. The default is 3 for a step and 0 for a run.
func Retries(count int) interface {
	StepOption
	RunOption
} {
	return option{"retries", count}
}

// Key names the tenant or customer of a step or run. Keys take turns, and may have limits. The default is the key of
// the run that starts it.
func Key(key string) interface {
	StepOption
	RunOption
} {
	return option{"key", key}
}

// Form is a JSON Schema for a workflow's input or a person's answer: [JSON], or a value that encodes as one.
func Form(schema any) interface {
	WorkflowOption
	AskOption
} {
	return option{"form", schema}
}
