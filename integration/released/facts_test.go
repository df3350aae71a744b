//go:build interop

package released

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
)

// facts is what a program may rely on: names, each with a value that may be empty.
// A name is a path of words, such as "redoubt serve --dir default".
type facts map[string]string

// add notes that something exists.
func (f facts) add(path ...string) { f.set("", path...) }

func (f facts) set(value string, path ...string) { f[strings.Join(path, " ")] = value }

// addJSON notes the path and type of every value in a document.
func (f facts) addJSON(name string, document []byte) error {
	var value any
	err := json.Unmarshal(document, &value)
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	f.addValue(name, value)
	return nil
}

func (f facts) addValue(name string, value any) {
	switch value := value.(type) {
	case map[string]any:
		f[name] = "object"
		for field, inner := range value {
			f.addValue(name+" ."+field, inner)
		}
	case []any:
		f[name] = "array"
		for _, inner := range value {
			f.addValue(name+" []", inner)
		}
	case float64:
		f[name] = "number"
	case string, bool:
		f[name] = fmt.Sprintf("%T", value)
	}
}

// breaks describes each fact of the release that current has lost or changed. It
// leaves out what was lost along with its parent, such as the flags of a lost command.
func breaks(release, current facts) (lines []string) {
	var lost []string
	for _, name := range slices.Sorted(maps.Keys(release)) {
		value, kept := current[name]
		switch {
		case slices.ContainsFunc(lost, func(parent string) bool { return strings.HasPrefix(name, parent+" ") }):
		case !kept:
			lost = append(lost, name)
			lines = append(lines, name+": lost")
		case value != release[name]:
			lines = append(lines, fmt.Sprintf("%s: changed from %q to %q", name, release[name], value))
		}
	}
	return lines
}

func TestOnlyLossesAndChangesBreak(t *testing.T) {
	release := facts{"get": "", "get flag": "", "getex": "", "kept": "1", "kept part": "", "port": "1", "port part": ""}
	current := facts{"added": "", "kept": "1", "kept more": "", "kept part": "", "port": "2"}
	expect(t, breaks(release, current), "get: lost", "getex: lost", `port: changed from "1" to "2"`, "port part: lost")
}

func TestJSONKeepsItsFieldsAndTheirTypes(t *testing.T) {
	release, current := facts{}, facts{}
	check(t, release.addJSON("doc", []byte(`{"a": [{"b": 1}, {"c": true}], "d": 1, "e": "x", "f": null}`)))
	check(t, current.addJSON("doc", []byte(`{"a": [{"b": 2, "new": 0}], "d": "1", "e": "y", "f": 1}`)))
	expect(t, breaks(release, current), "doc .a [] .c: lost", `doc .d: changed from "number" to "string"`)
}

func expect(t *testing.T, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("got:\n%s\nwant:\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
