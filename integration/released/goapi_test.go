//go:build interop

package released

import (
	"go/types"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/exp/apidiff"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

const modulePath = "github.com/redoubt-kv/redoubt"

func compareGoAPI(t *testing.T, source string) {
	root, err := cluster.Root()
	check(t, err)
	release, err := loadModule(source)
	check(t, err)
	current, err := loadModule(root)
	check(t, err)

	promised := release.api()
	for path, name := range map[string]string{"/api": "Server", "/raftnode": "Node", "/engine/internal/core": "State"} {
		if pkg := promised[modulePath+path]; pkg == nil || pkg.Scope().Lookup(name) == nil {
			t.Fatalf("the release's API lacks %s in %s", name, path)
		}
	}
	t.Logf("the release has an API in %d packages", len(promised))
	check(t, incompatible(apiBreaks(promised, current)))
}

// apiBreaks returns the changes that apidiff finds incompatible.
func apiBreaks(promised, current module) (lines []string) {
	for _, path := range slices.Sorted(maps.Keys(promised)) {
		if current[path] == nil {
			lines = append(lines, path+": removed")
			continue
		}
		for _, change := range apidiff.Changes(promised[path], current[path]).Changes {
			if !change.Compatible {
				lines = append(lines, path+": "+change.Message)
			}
		}
	}
	return lines
}

// api returns what other modules can use: the public packages, and the types of
// internal ones that those expose, by alias or otherwise. apidiff compares a type of
// another package by its name alone, so it has to be shown these separately.
//
// It takes all other names out of those internal packages, which are free to change.
func (m module) api() module {
	api, exposed := module{}, exposure{}
	for path, pkg := range m {
		if pkg.Name() == "main" || slices.Contains(strings.Split(path, "/"), "internal") {
			continue
		}
		api[path] = pkg
		for _, name := range pkg.Scope().Names() {
			exposed.addObject(pkg.Scope().Lookup(name))
		}
	}
	for name := range exposed {
		pkg := name.Pkg()
		if pkg == nil || m[pkg.Path()] == nil {
			continue
		}
		if api[pkg.Path()] == nil {
			// Emptied in place: a scope cannot delete, and apidiff knows a type's package by its address.
			*pkg = *types.NewPackage(pkg.Path(), pkg.Name())
			api[pkg.Path()] = pkg
		}
		pkg.Scope().Insert(name)
	}
	return api
}

// exposure is the named types that can be reached through exported names.
type exposure map[*types.TypeName]bool

func (e exposure) addObject(object types.Object) {
	if object.Exported() {
		e.addType(object.Type())
	}
}

func (e exposure) addType(t types.Type) {
	switch t := types.Unalias(t).(type) {
	case *types.Named:
		for argument := range t.TypeArgs().Types() {
			e.addType(argument)
		}
		if e[t.Obj()] {
			return
		}
		e[t.Obj()] = true
		e.addType(t.Origin().Underlying())
		for method := range t.Origin().Methods() {
			e.addObject(method)
		}
	case *types.Struct:
		for field := range t.Fields() {
			if field.Exported() || field.Embedded() {
				e.addType(field.Type())
			}
		}
	case *types.Interface:
		for method := range t.Methods() {
			e.addObject(method)
		}
	case *types.Signature:
		e.addType(t.Params())
		e.addType(t.Results())
	case *types.Tuple:
		for variable := range t.Variables() {
			e.addType(variable.Type())
		}
	case *types.Map:
		e.addType(t.Key())
		e.addType(t.Elem())
	case interface{ Elem() types.Type }: // a pointer, slice, array or channel
		e.addType(t.Elem())
	}
}

func TestExposedInternalTypesAreAPI(t *testing.T) {
	const public = `package m; import "m/internal/core"; type State = core.State;`
	release := moduleOf(t, map[string]string{
		"m.go":         public + `func Gone() {}`,
		"gone/gone.go": `package gone`,
		"cmd/main.go":  `package main; func Free() {}`,
		"internal/core/core.go": `package core
			type State struct { Field int; Items map[string][]*Item; private Private }
			func (*State) Method() {}
			type Item struct { Field int }
			type Private struct { Field int }
			func Free() {}`,
	})
	current := moduleOf(t, map[string]string{
		"m.go": public + `func Added() {}`,
		"internal/core/core.go": `package core
			type State struct { Added int; Items map[string][]*Item }
			type Item struct { Field string }`,
	})
	expect(t, apiBreaks(release.api(), current),
		"m: Gone: removed",
		"m/gone: removed",
		"m/internal/core: (*State).Method: removed",
		"m/internal/core: Item.Field: changed from int to string",
		"m/internal/core: State.Field: removed")
}

func moduleOf(t *testing.T, files map[string]string) module {
	dir := t.TempDir()
	files["go.mod"] = "module m"
	for name, text := range files {
		path := filepath.Join(dir, name)
		check(t, os.MkdirAll(filepath.Dir(path), 0o755))
		check(t, os.WriteFile(path, []byte(text), 0o644))
	}
	m, err := loadModule(dir)
	check(t, err)
	return m
}
