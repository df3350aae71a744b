//go:build interop

package released

import (
	"errors"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"io"
	"io/fs"
	"net/http"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

// routePattern matches a pattern of http.ServeMux, and captures its path.
var routePattern = regexp.MustCompile(`^(?:[A-Z]+ +)?(/\S*)$`)

// findRoutes returns the paths that a source tree serves: the patterns in each
// function of package api and below that makes an http.ServeMux.
func findRoutes(source string) (routes []string, err error) {
	err = filepath.WalkDir(filepath.Join(source, "api"), func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go") {
			return err
		}
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.SkipObjectResolution)
		if err != nil {
			return err
		}
		for _, declaration := range file.Decls {
			routes = append(routes, routesIn(declaration)...)
		}
		return nil
	})
	return routes, err
}

func routesIn(declaration ast.Decl) (routes []string) {
	makesMux := false
	for node := range ast.Preorder(declaration) {
		switch node := node.(type) {
		case *ast.Ident:
			makesMux = makesMux || node.Name == "NewServeMux"
		case *ast.BasicLit:
			text, _ := strconv.Unquote(node.Value) // empty for a number
			if pattern := routePattern.FindStringSubmatch(text); pattern != nil {
				routes = append(routes, strings.TrimSuffix(pattern[1], "{$}"))
			}
		}
	}
	if !makesMux {
		return nil
	}
	return routes
}

// readRoutes asks for each route with and without a query. Only one of the two need
// be answered: a refusal is no fact, as a later release may accept more.
func readRoutes(d *deployment, f facts) error {
	var refusals []error
	for _, route := range d.routes {
		bare := f.addAnswer(d.httpAddrs[0], route)
		queried := f.addAnswer(d.httpAddrs[0], route+entryQuery)
		if bare != nil && queried != nil {
			refusals = append(refusals, bare)
		}
	}
	return errors.Join(refusals...)
}

func (f facts) addAnswer(addr, target string) error {
	response, body, err := get(addr, target)
	if err != nil {
		return err
	}
	contentType := response.Header.Get("Content-Type")
	f.set(response.Status+", "+contentType, target)
	if !strings.HasPrefix(contentType, "application/json") {
		return nil
	}
	return f.addJSON(target+" body", body)
}

var httpClient = http.Client{
	Timeout:       cluster.Patience,
	Transport:     &http.Transport{}, // without the environment's proxy
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

// get returns a refusal as an error.
func get(addr, target string) (*http.Response, []byte, error) {
	response, err := httpClient.Get("http://default:" + password + "@" + addr + target)
	if err != nil {
		return nil, nil, err
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode >= http.StatusBadRequest {
		return nil, nil, fmt.Errorf("%s: %s", target, response.Status)
	}
	body, err := io.ReadAll(response.Body)
	return response, body, err
}
