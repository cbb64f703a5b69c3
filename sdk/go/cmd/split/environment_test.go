package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"reprise/internal/environment"
)

// libraries holds the packages of a third party's module, example.com/lib.
var libraries = map[string]string{
	"settings": `package settings

import "os"

var lookup = os.LookupEnv

func Get(name string) string { value, _ := lookup(name); return value }

const key = "FIXED_KEY"

func NewClient() string { return os.Getenv(key) + or("WRAPPED", "a") }

func or(name, fallback string) string { return os.Getenv(name) + fallback }

func Lookup(key string) string { return or(key, "") }

func Prefixed(name string) string { name = "APP_" + name; return os.Getenv(name) }

func SetLimit(value string) { limit = value }

func IsPlain() bool { return os.Getenv("NO_COLOR") != "" }

var Region = os.Getenv("IN_VARIABLE")

var (limit string; unrelated string)

func init() {
	if value, isSet := os.LookupEnv("IN_INIT"); isSet {
		limit = value
	}
	unrelated = os.Getenv("UNRELATED")
}

func Limit() string { return limit }

type Variables struct{}

func (Variables) Read() []string { return os.Environ() }

func Load(source interface{ Read() []string }) { source.Read() }

type Theme struct{}

var theme = os.Getenv("BEHIND_METHOD")

func (Theme) Name() string { return theme }

var fresh = func() string { return os.Getenv("LEFT_TO_THE_GUARD") }

func (Theme) Fresh() string { return fresh() }

type Table struct{ rows []string }

func (t *Table) Len() int { return len(t.rows) }

var Shared = &Table{}

func Connect() int { return Shared.Len() + len(os.Getenv("FOR_A_STEP")) }
`,
	"registry": `package registry

type list struct{ names []string }

func (l *list) add(name string) { l.names = append(l.names, name) }

var all = &list{}

func Register(name string) { all.add(name) }

func Names() []string { return all.names }
`,
	"plugin": `package plugin

import ("os"; "example.com/lib/registry")

func init() { registry.Register(os.Getenv("REGISTERED")) }
`,
	"driver": `package driver

import ("os"; "example.com/lib/registry")

func init() { registry.Register(os.Getenv("DRIVER")) }

func Query(int) (int, error) { return 0, nil }
`,
}

// enterWithLibraries vendors the libraries, because a module that is replaced with a folder counts as the project's.
func enterWithLibraries(t *testing.T, main string) {
	t.Helper()
	enter(t, map[string]string{"main.go": "package main\nimport _ \"reprise\""})
	if output, err := exec.Command("go", "mod", "vendor").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	appendTo(t, "go.mod", "require example.com/lib v1.0.0\n")
	appendTo(t, "vendor/modules.txt", "# example.com/lib v1.0.0\n## explicit; go 1.25\n")
	for name, text := range libraries {
		appendTo(t, "vendor/modules.txt", "example.com/lib/"+name+"\n")
		appendTo(t, fmt.Sprintf("vendor/example.com/lib/%[1]s/%[1]s.go", name), text)
	}
	if err := os.WriteFile("main.go", []byte(main), 0o666); err != nil {
		t.Fatal(err)
	}
}

func appendTo(t *testing.T, path, text string) {
	t.Helper()
	if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
		t.Fatal(err)
	}
	file, err := os.OpenFile(path, os.O_APPEND|os.O_CREATE|os.O_WRONLY, 0o666)
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	if _, err := file.WriteString(text); err != nil {
		t.Fatal(err)
	}
}

const readsInLibraries = `package main

import (
	"fmt"
	"os"
	"reflect"

	"example.com/lib/driver"
	_ "example.com/lib/plugin"
	"example.com/lib/registry"
	"example.com/lib/settings"
	"reprise"
)

var _ = reprise.NewWorkflow("all", func(order Order) (string, error) {
	settings.NewClient()
	settings.Lookup("PASSED")
	settings.Prefixed("CHANGED")
	settings.Get("HOST")
	settings.Load(settings.Variables{})
	reflect.ValueOf(order).MethodByName("Label").Call(nil)
	return fmt.Sprint(
		settings.Region,
		settings.Limit(),
		settings.Theme{},
		registry.Names(),
		settings.IsPlain(),
		settings.Shared.Len(),
	), nil
})

type Order struct{}

func (Order) Label() string { return label }

var label = os.Getenv("OWN_METHOD")

var client = settings.Connect()

var _ = reprise.NewStep("hosted", func(int) (string, error) { return Order{}.Label() + fmt.Sprint(client), nil })

var _ = reprise.NewStep("native", driver.Query, reprise.Native())

func main() {}
`

func TestWorkflowCodeMayNotDependOnWhatALibraryReads(t *testing.T) {
	enterWithLibraries(t, readsInLibraries)
	_, err := componentOverlay(nil)
	if err == nil {
		t.Fatal("the project was accepted")
	}
	expectPhrases(t, err.Error(), true,
		"main.go:16: workflow code reads the environment variable `FIXED_KEY`, and would always find it unset:\n"+
			"  main.go:16: var _ uses settings.NewClient\n"+
			"  example.com/lib/settings/settings.go:11: settings.NewClient uses os.Getenv\n",
		`reprise.AllowUnset("FIXED_KEY", "WRAPPED")`,
		"main.go:17: workflow code reads the environment variable `PASSED`",
		"main.go:18: workflow code reads the environment with `os.Getenv`",
		"main.go:19: workflow code reads the environment with `os.LookupEnv`",
		"main.go:20: workflow code reads the environment with `os.Environ`",
		`reprise.AllowUnsetIn("example.com/lib/settings")`,
		"main.go:23: workflow code reads the environment variable `IN_VARIABLE`",
		"main.go:24: workflow code reads the environment variable `IN_INIT`",
		"settings.limit may be changed by init",
		"main.go:25: workflow code reads the environment variable `BEHIND_METHOD`",
		"main.go:26: workflow code reads the environment variable `REGISTERED`",
		"main.go:36: workflow code reads the environment variable `OWN_METHOD`",
	)
	expectPhrases(t, err.Error(), false, "NO_COLOR", "UNRELATED", "LEFT_TO_THE_GUARD", "FOR_A_STEP", "DRIVER")

	// The declarations that the errors offer are all that the project needs.
	for line := range strings.Lines(err.Error()) {
		if strings.HasPrefix(line, "  var _ = ") {
			appendTo(t, "main.go", line)
		}
	}
	sources, err := componentOverlay(nil)
	if err != nil {
		t.Fatal(err)
	}
	main, _ := filepath.Abs("main.go")
	expectPhrases(t, string(sources[main]), true, `AllowUnset("REGISTERED")`, `AllowUnsetIn("example.com/lib/settings")`)
}

func TestAnAllowanceMustBeConstant(t *testing.T) {
	enter(t, map[string]string{"main.go": `package main
import "reprise"
var _ = reprise.NewStep("step", func(int) (int, error) { return 0, nil }, reprise.Native())
var names = []string{"A"}
var _ = reprise.AllowUnset(names...)
func main() {}`})
	_, err := componentOverlay(nil)
	if err == nil {
		t.Fatal("the project was accepted")
	}
	expectPhrases(t, err.Error(), true, "main.go:5: ", "give each name as a constant")
}

func TestTheBuildAndTheGuardAgreeOnWhatIsHarmless(t *testing.T) {
	if !slices.Equal(strings.Fields(harmlessVariables), strings.Fields(environment.Harmless)) {
		t.Errorf("the build has %s, and the guard has %s", harmlessVariables, environment.Harmless)
	}
}
