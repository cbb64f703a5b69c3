// This program stands in for the host. It calls one export, with code that uses the environment in one way.
//
//	guarded native|hosted EXPORT WAY
package main

import (
	"fmt"
	"os"
	"reflect"
	"regexp"
	"syscall"
	"time"

	"reprise"
	"reprise/internal/host"
	"reprise/testdata/guarded/library"
)

var _ = reprise.AllowUnset("OPTIONAL")

var ways = map[string]func(){
	"interface": func() { _ = fmt.Sprint(library.Client{}) }, // Package fmt recovers from a panic.
	"reflection": func() {
		reflect.ValueOf(os.LookupEnv).Call([]reflect.Value{reflect.ValueOf("REFLECTED")})
	},
	"callback": func() { regexp.MustCompile(`\w+`).ReplaceAllStringFunc("MATCHED", os.Getenv) },
	"goroutine": func() {
		done := make(chan string)
		go func() { done <- os.ExpandEnv("$EXPANDED") }()
		<-done
	},
	"home":    func() { os.UserHomeDir() },
	"all":     func() { library.All() },
	"syscall": func() { syscall.Getenv("DIRECT") },
	"allowed": func() {
		time.LoadLocation("Asia/Tokyo")
		os.TempDir()
		os.Getenv("NO_COLOR")
		os.Getenv("OPTIONAL")
		os.Setenv("CHOSEN", "")
		os.Getenv("CHOSEN")
	},
	"library": func() {
		reprise.AllowUnsetIn("reprise/testdata/guarded/library")
		_ = fmt.Sprint(library.Client{}, library.All())
	},
	"neighbor": func() {
		reprise.AllowUnsetIn("reprise/testdata/guarded/lib")
		library.All()
	},
}

// A decoded value uses the environment while it is decoded.
type decoded struct{}

func (*decoded) UnmarshalJSON([]byte) error {
	ways[os.Args[3]]()
	return nil
}

type printingHost struct{ host.Imports }

func (printingHost) Abort(failure host.Failure) {
	fmt.Printf("%s: %s\n%s", failure.Kind, failure.Message, failure.Stack)
	os.Exit(0)
}

func main() {
	host.Host = printingHost{}
	use := func(int) (int, error) {
		ways[os.Args[3]]()
		return 0, nil
	}
	reprise.NewStep("hosted", use)
	reprise.NewUpdate(reprise.NewWorkflow("workflow", use), "update", use)
	reprise.NewWorkflow("decoding", func(decoded) (int, error) { return 0, nil })
	if os.Args[1] == "native" {
		reprise.NewStep("native", use, reprise.Native())
	}
	go os.Getenv("AT_START_UP")

	switch os.Args[2] {
	case "state":
		host.Guest.RunState("workflow", "workflow", "0")
	case "handler":
		host.Guest.RunHandler("workflow", "update", "0")
	case "check":
		host.Guest.CheckInput("decoding", "decoding", "0")
	case "step":
		host.Guest.CheckInput("workflow", "workflow", "0")
		host.Guest.RunStep("hosted", "0")
	}
	fmt.Print("finished")
}
