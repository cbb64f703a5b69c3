package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// enter makes a project of the files, and goes there.
func enter(t *testing.T, files map[string]string) {
	t.Helper()
	sdk, err := filepath.Abs("../..")
	if err != nil {
		t.Fatal(err)
	}
	t.Chdir(t.TempDir())
	files["go.mod"] = "module shop\ngo 1.25\nrequire reprise v0.0.0\nreplace reprise => " + sdk + "\n"
	for name, text := range files {
		if err := os.MkdirAll(filepath.Dir(name), 0o777); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(name, []byte(text), 0o666); err != nil {
			t.Fatal(err)
		}
	}
}

func expectPhrases(t *testing.T, text string, wanted bool, phrases ...string) {
	t.Helper()
	for _, phrase := range phrases {
		if strings.Contains(text, phrase) != wanted {
			t.Errorf("the presence of %q should be %t in:\n%s", phrase, wanted, text)
		}
	}
}

// In this project, all that the component must keep says "keep", and all that it must lose says "lose".
const manyWays = "\ufeff" + `package main

import (
	_ "embed"
	"fmt"
	"log"
	"os"
	. "strconv"

	sdk "reprise"
	"shop/nativeonly"
	_ "shop/more"
)

//go:embed main.go
var loseEmbedded string

var (keepTable = map[string]int{}; loseToken = os.Getenv("loseToken"))

const (
	keepFirst = iota
	keepSecond
)

func register(name string) bool { keepTable[name] = keepSecond; return true }

var _ = register("keepRegistered")

func init() {
	log.SetPrefix("keepPrefix")
	limit, err := Atoi(os.Getenv("loseLimit"))
	if err != nil { log.Fatal(err) }
	shared := "keepShared"
	loseLimit = limit + len(shared)
	keepTable[shared], err = fmt.Sscan("keepScanned")
	if loseToken == "" { log.Fatal("loseCheck") }
}

var loseLimit int

type Order struct{ Cents int }

func (o Order) String() string { return "keepString" }
func (o Order) Label() string  { return "keepLabel" }
func (o Order) Save() string   { return loseToken }
func (o Order) in(nativeonly.Handle) { print("loseMethod") }

type transport struct{ err error }

func (transport) RoundTrip() string { return os.Getenv("keepTransport") }

var loseLazy = sdk.Lazy(func() (int, error) { return fmt.Println(keepTable, os.Getenv("loseLazily")) })

type saver interface{ Save() string }

var _ saver = Order{}

func logged[In, Out any](next func(In) (Out, error)) func(In) (Out, error) { print("loseWrapper"); return next }

func loseFunction(Order) (string, error) { return loseEmbedded + nativeonly.Host(), nil }

var usual = []sdk.StepOption{sdk.Retries(1), sdk.Native()}

func declare[In any](name string, function func(In) (string, error), options ...sdk.StepOption) sdk.Step[In, string] {
	return sdk.NewStep(name, function, append(options, sdk.Retries(2))...)
}

func caller(name, url string) sdk.Step[int, string] {
	prefix := name + ":"
	return declare(name, func(int) (string, error) { return prefix + url, nil }, sdk.Native())
}

var (
	wrapped  = sdk.NewStep("keepWrapped", logged(loseFunction), usual...)
	byOption = declare("keepByOption", loseFunction, sdk.Native())
	made     = caller("keepMade", os.Getenv("loseURL"))
	hostedKey = os.Getenv("keepHostedKey")
	hosted   = declare("hosted", func(int) (string, error) { return "keepHosted" + hostedKey, transport{}.err })
)

func init() {
	client := nativeonly.Host() + "loseClient"
	for _, name := range []string{"keepLoop"} {
		sdk.NewStep(name, func(int) (string, error) { return client + name, nil }, sdk.Native())
	}
}

var _ = sdk.NewWorkflow("keepWorkflow", func(order Order) (string, error) {
	return wrapped.Run(Order{keepTable[fmt.Sprint(order)]}) // the last line
})

func main() { print("loseMain") }
`

func TestTheComponentLosesWhatOnlyNativeStepsNeed(t *testing.T) {
	enter(t, map[string]string{
		"main.go": strings.ReplaceAll(manyWays, "\n", "\r\n"),
		"more/more.go": `package more
import "reprise"
var _ = reprise.NewStep("keepMore", loseTagged, reprise.Native())`,
		"more/tagged.go": `//go:build !wasip1
package more
func loseTagged(int) (int, error) { return 0, nil }`,
		"nativeonly/nativeonly.go": `//go:build unix
package nativeonly
import "syscall"
type Handle int
func Host() string { return string(rune(syscall.Getpgrp())) }`,
	})
	sources, err := componentOverlay(nil)
	if err != nil {
		t.Fatal(err)
	}
	var all strings.Builder
	for _, text := range sources {
		all.Write(text)
	}
	expectPhrases(t, all.String(), false, "lose")
	expectPhrases(t, all.String(), true, "keepMore", "Order.Save needs what only a native step has")
	expectPhrases(t, all.String(), true, regexp.MustCompile(`keep\w+`).FindAllString(manyWays, -1)...)

	main, _ := filepath.Abs("main.go")
	lineOf := func(source string) int { return strings.Count(source[:strings.Index(source, "the last line")], "\n") }
	if got, wanted := lineOf(string(sources[main])), lineOf(manyWays); got != wanted {
		t.Errorf("line %d has become line %d", wanted, got)
	}
	if err := sources.write("cut"); err != nil {
		t.Fatal(err)
	}
	compile := exec.Command("go", "build", "-trimpath", "-overlay", overlayPath("cut"), "-ldflags=-checklinkname=0")
	compile.Env = append(os.Environ(), webAssembly...)
	if output, err := compile.CombinedOutput(); err != nil {
		t.Fatalf("%s\n%s", output, all.String())
	}
	program, err := os.ReadFile("shop")
	if err != nil {
		t.Fatal(err)
	}
	if !strings.Contains(string(program), "shop/main.go") || strings.Contains(string(program), "shop/cut/") {
		t.Error("stack traces would name the copy of main.go")
	}
}

const manyMistakes = `package main

import (
	"net"
	"os"
	"syscall"

	"example.com/lib/settings"
	"reprise"
)

type Config struct{ Limit string }

var config = &Config{}

func load(into *Config) { into.Limit = os.Getenv("LIMIT") }

func init() { load(config) }

type Money int

func (Money) MarshalJSON() ([]byte, error) { return []byte(os.ExpandEnv("$CURRENCY")), nil }

type lister interface{ list() []string }

type variables struct{}

func (variables) list() []string { return os.Environ() }

var source lister = variables{}

var late string

func init() {
	if _, isSet := os.LookupEnv("EARLY"); isSet {
		return
	}
	late = "late"
}

var step = reprise.NewStep("step", func(int) (int, error) { return 0, nil }, reprise.Native(), reprise.Queue(queue()))

func queue() string { name, _ := syscall.Getenv("QUEUE"); return name }

var _ = reprise.NewWorkflow("all", func(Money) (bool, error) {
	_, err := net.Dial("tcp", config.Limit+source.list()[0]+late)
	return settings.IsPlain(), err
})

func init() {
	home, _ := os.UserHomeDir()
	settings.SetLimit(home)
}

func main() {}
`

func TestWorkflowCodeMayNotReachTheEnvironment(t *testing.T) {
	enterWithLibraries(t, manyMistakes)
	_, err := componentOverlay(nil)
	if err == nil {
		t.Fatal("the project was accepted")
	}
	expectPhrases(t, err.Error(), true,
		"main.go:16: workflow code reads the environment variable `LIMIT`",
		"  main.go:46: var _ uses config\n  main.go:18: config may be changed by init\n  main.go:18: init uses load\n",
		"Money.MarshalJSON uses os.ExpandEnv",
		"variables.list uses os.Environ",
		"init uses os.LookupEnv",
		"package settings may be changed by init",
		"queue uses syscall.Getenv",
		"reaches outside the sandbox with `net.Dial`",
		`reprise.AllowUnset("CURRENCY")`,
	)
}

func TestWorkflowCodeMayNotReachAFileThatIsLeftOut(t *testing.T) {
	enter(t, map[string]string{
		"main.go": `package main
import "reprise"
var _ = reprise.NewStep("step", rate, reprise.Native())
var _ = reprise.NewWorkflow("workflow", rate)
func main() {}`,
		"rate.go": "//go:build !wasip1\npackage main\nfunc rate(int) (int, error) { return 1, nil }",
	})
	_, err := componentOverlay(nil)
	if err == nil {
		t.Fatal("the project was accepted")
	}
	expectPhrases(t, err.Error(), true, "main.go:4: workflow code needs `rate`, but rate.go is not built for WebAssembly")
}

func TestAMistakeInANativeStepFailsTheBuild(t *testing.T) {
	enter(t, map[string]string{"main.go": `package main
import "reprise"
var _ = reprise.NewStep("step", func(int) (int, error) { return missing, nil }, reprise.Native())
func main() {}`})
	_, err := componentOverlay(nil)
	if err == nil {
		t.Fatal("the project was accepted")
	}
	expectPhrases(t, err.Error(), true, "main.go:3:65: undefined: missing")
}

func TestAProjectWithoutNativeStepsIsLeftAlone(t *testing.T) {
	enter(t, map[string]string{"main.go": `package main
import ("os"; "reprise")
func Native() string { return os.Getenv("A") }
var _ = reprise.NewWorkflow("workflow", func(int) (string, error) { return Native(), nil })
func main() {}`})
	if sources, err := componentOverlay(nil); err != nil || len(sources) != 0 {
		t.Fatalf("got %q, %v", sources, err)
	}
}
