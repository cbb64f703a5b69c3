package main

// The workflows that every language's examples have, so that one suite can test every SDK.

import (
	cryptorand "crypto/rand"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"net/http"
	"os"
	"slices"
	"time"

	"reprise"
	"reprise/httpclient"
)

const (
	inbox      reprise.Channel[reprise.JSON] = "in"
	shortSleep                               = 10 * time.Millisecond
)

var _ = reprise.NewWorkflow("entropy", func(reprise.None) (map[string]any, error) {
	keys := map[string]bool{}
	for n := range 20 {
		keys[fmt.Sprint("key", n)] = true
	}
	drawn := map[string]any{
		"time":   time.Now().UnixMilli(),
		"random": rand.Uint32(),
		"uuid":   newUUID(),
		"order":  slices.Collect(maps.Keys(keys)),
	}
	if _, err := echoed(drawn); err != nil {
		return nil, err
	}
	time.Sleep(shortSleep)
	echo, err := echoed(drawn)
	return map[string]any{"drawn": drawn, "echoed": echo}, err
})

func newUUID() string {
	var id [16]byte
	cryptorand.Read(id[:])
	id[6], id[8] = id[6]&0x0f|0x40, id[8]&0x3f|0x80
	return fmt.Sprintf("%x-%x-%x-%x-%x", id[:4], id[4:6], id[6:8], id[8:10], id[10:])
}

type Typed struct {
	Big     int64   `json:"big"`
	Text    string  `json:"text"`
	Nothing *string `json:"nothing"`
	Empty   string  `json:"empty"`
}

var keep = reprise.NewStep("keep", func(value Typed) (Typed, error) { return value, nil }, placement)

var _ = reprise.NewWorkflow("typed", func(value Typed) (Typed, error) { return keep.Run(value) })

func detonate(reprise.None) (reprise.None, error) { panic("boom") }

var blowUp = reprise.NewStep("blow_up", detonate, reprise.Retries(0), placement)

var _ = reprise.NewWorkflow("explode", func(place string) (reprise.None, error) {
	if place == "step" {
		return blowUp.Run(reprise.None{})
	}
	return detonate(reprise.None{})
})

type Outside struct {
	File string `json:"file,omitempty"`
	Env  string `json:"env,omitempty"`
	URL  string `json:"url,omitempty"`
}

func (o Outside) read() (string, error) {
	if o.Env == "" {
		return o.readFileOrURL()
	}
	if value, ok := os.LookupEnv(o.Env); ok {
		return value, nil
	}
	return "", fmt.Errorf("%s is not set", o.Env)
}

func (o Outside) readFileOrURL() (string, error) {
	if o.File != "" {
		text, err := os.ReadFile(o.File)
		return string(text), err
	}
	response, err := httpclient.Check(http.Get(o.URL))
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	return string(text), err
}

var _ = reprise.NewWorkflow("trespass", Outside.readFileOrURL)

var fetch = reprise.NewStep("fetch", func(outside Outside) (string, error) {
	text, err := outside.read()
	if err == nil {
		fmt.Println(text)
	}
	return text, err
}, reprise.Retries(0), placement)

var _ = reprise.NewWorkflow("reach", func(outside Outside) (string, error) { return fetch.Run(outside) })

var speak = reprise.NewStep("speak", func(none reprise.None) (reprise.None, error) {
	fmt.Println("inside")
	return none, nil
}, placement)

var _ = reprise.NewWorkflow("chatty", func(none reprise.None) (reprise.None, error) {
	fmt.Println("before")
	if _, err := speak.Run(none); err != nil {
		return none, err
	}
	time.Sleep(shortSleep)
	fmt.Println("after")
	return none, nil
})

var _ = reprise.NewWorkflow("race", func(limit float64) (any, error) {
	message := inbox.StartReceive()
	select {
	case <-message.Done():
		return message.Get()
	case <-time.After(seconds(limit)):
		return "timeout", nil
	}
}, reprise.Channels(inbox))

var _ = reprise.NewWorkflow("race_then_read", func(reprise.None) (reprise.JSON, error) {
	unread := inbox.StartReceive()
	if _, err := repeat.Run(nil); err != nil {
		return nil, err
	}
	unread.Cancel()
	return inbox.Receive()
}, reprise.Channels(inbox))

type Request struct {
	Workflow string       `json:"workflow"`
	Run      string       `json:"run"`
	Handler  string       `json:"handler"`
	Input    reprise.JSON `json:"input"`
}

var _ = reprise.NewWorkflow("family", func(request Request) (reprise.JSON, error) {
	return reprise.WorkflowNamed[reprise.JSON, reprise.JSON](request.Workflow).Run(request.Input)
})

var _ = reprise.NewWorkflow("phone", func(request Request) (reprise.JSON, error) {
	handler := reprise.HandlerNamed[reprise.JSON, reprise.JSON](request.Handler)
	return handler.On(reprise.Run{ID: request.Run}).Call(request.Input)
})

var compensate = reprise.NewWorkflow("compensate", func(none reprise.None) (reprise.None, error) {
	slept := reprise.Sleep(time.Hour)
	if errors.Is(slept, reprise.ErrCanceled) {
		if _, err := echoed("undone"); err != nil {
			return none, err
		}
	}
	return none, slept
})

// After a cancel, it waits for a second child.
var _ = reprise.NewWorkflow("guardian", func(none reprise.None) (reprise.None, error) {
	compensate.Start(none, reprise.OnParentCancel(reprise.ChildCancelAndWait), reprise.RetryFinal(false))
	slept := reprise.Sleep(time.Hour)
	if errors.Is(slept, reprise.ErrCanceled) {
		if _, err := compensate.Run(none); err != nil {
			return none, err
		}
	}
	return none, slept
})

var _ = reprise.NewWorkflow("insist", func(run string) (reprise.None, error) {
	return reprise.Run{ID: run}.CancelAgain("enough").Get()
})

const (
	branchDone reprise.Channel[reprise.None] = "done"
	visits     reprise.Attribute[int]        = "n"
)

type Toured struct {
	N        int  `json:"n"`
	Approved bool `json:"approved"`
}

var (
	tour    = reprise.NewMachine[reprise.None, Toured]("tour", reprise.Channels(branchDone))
	visit   = reprise.NewState[reprise.None](tour, "increment")
	gather  = reprise.NewState[reprise.None](tour, "gather")
	stumble = reprise.NewState[bool](tour, "stumble")
	getUp   = reprise.NewState[reprise.Failed[bool]](tour, "get_up")
)

func init() {
	tour.Define(func(none reprise.None) (reprise.Decision, error) {
		return reprise.GoTo(visit.With(none), visit.With(none), gather.With(none)), nil
	}, reprise.Next(visit, gather))

	visit.Define(func(none reprise.None) (reprise.Decision, error) {
		unlock, err := reprise.Lock("l")
		if err != nil {
			return reprise.Decision{}, err
		}
		defer unlock()
		before, err := visits.Get()
		if err != nil {
			return reprise.Decision{}, err
		}
		after, err := echoed(before + 1)
		visits.Set(after)
		branchDone.Send(none)
		return reprise.DeadEnd(), err
	})

	gather.Define(func(reprise.None) (reprise.Decision, error) {
		if _, err := branchDone.Join(2); err != nil {
			return reprise.Decision{}, err
		}
		approval, err := reprise.Ask[bool]("approve", reprise.Form(reprise.JSON(`{"type": "boolean"}`)))
		return reprise.GoTo(stumble.With(approval.Answer)), err
	}, reprise.Human(), reprise.Next(stumble))

	stumble.Define(func(approved bool) (reprise.Decision, error) {
		return reprise.Decision{}, reprise.NewFailure("Stumble", fmt.Sprintf("fell with %t in progress", approved))
	}, reprise.Recover(getUp))

	getUp.Define(func(failed reprise.Failed[bool]) (reprise.Decision, error) {
		n, err := visits.Get()
		return reprise.Complete(Toured{n, failed.Input}), err
	})
}
