//go:build interop

package released

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
)

// module is the packages of one Go module, by import path.
type module map[string]*types.Package

// listedPackage is an entry of go list.
type listedPackage struct {
	ImportPath, Dir string
	GoFiles         []string
	ImportMap       map[string]string // for what the standard library vendors
	DepOnly         bool
}

// loadModule checks the declarations of the module in dir, and of all it imports.
// That takes seconds, where compiling a release for its export data takes a minute.
func loadModule(dir string) (module, error) {
	list := exec.Command("go", "list", "-buildvcs=false", "-deps", "-json=ImportPath,Dir,GoFiles,ImportMap,DepOnly", "./...")
	list.Dir, list.Env = dir, append(os.Environ(), "CGO_ENABLED=0")
	out, err := output(list)
	if err != nil {
		return nil, err
	}
	own, all := module{}, map[string]*types.Package{"unsafe": types.Unsafe}
	files := token.NewFileSet()
	// A package is listed after those that it imports.
	for entries := json.NewDecoder(bytes.NewReader(out)); entries.More(); {
		var p listedPackage
		err = entries.Decode(&p)
		if err != nil {
			return nil, err
		}
		if all[p.ImportPath] != nil {
			continue
		}
		all[p.ImportPath], err = p.typeCheck(files, all)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", p.ImportPath, err)
		}
		if !p.DepOnly {
			own[p.ImportPath] = all[p.ImportPath]
		}
	}
	return own, nil
}

func (p listedPackage) typeCheck(files *token.FileSet, checked map[string]*types.Package) (*types.Package, error) {
	var syntax []*ast.File
	for _, name := range p.GoFiles {
		file, err := parser.ParseFile(files, filepath.Join(p.Dir, name), nil, parser.SkipObjectResolution)
		if err != nil {
			return nil, err
		}
		syntax = append(syntax, file)
	}
	config := types.Config{
		IgnoreFuncBodies: true,
		Sizes:            types.SizesFor("gc", runtime.GOARCH),
		Importer:         importer{checked, p.ImportMap},
	}
	return config.Check(p.ImportPath, files, syntax, nil)
}

type importer struct {
	checked map[string]*types.Package
	renamed map[string]string
}

func (i importer) Import(path string) (*types.Package, error) {
	pkg := i.checked[cmp.Or(i.renamed[path], path)]
	if pkg == nil {
		return nil, fmt.Errorf("go list has not listed %s", path)
	}
	return pkg, nil
}
