package cluster

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
)

// Patch changes one source file for one build. The file itself is not touched.
type Patch struct {
	File     string // relative to the module's root
	Old, New string // Old must occur exactly once. New may use package os as testos
}

var plain = sync.OnceValues(func() (string, error) {
	if path := os.Getenv("TEST_REDOUBT_BIN"); path != "" {
		return filepath.Abs(path)
	}
	return Build("redoubt")
})

// Binary returns the path of the redoubt program: $TEST_REDOUBT_BIN, or else a
// build of this source tree.
func Binary() (string, error) { return plain() }

// Root returns the root of the module that holds the working directory.
func Root() (string, error) {
	dir, err := os.Getwd()
	for err == nil {
		if _, missing := os.Stat(filepath.Join(dir, "go.mod")); missing == nil {
			return dir, nil
		}
		if dir == filepath.Dir(dir) {
			return "", fmt.Errorf("not inside the source tree: %w", fs.ErrNotExist)
		}
		dir = filepath.Dir(dir)
	}
	return "", err
}

// Build builds the program with patches as bin/test/name. Test packages that run
// at the same time take turns, and all but the first find it up to date.
func Build(name string, patches ...Patch) (string, error) {
	return compile(name, []string{"build"}, "./cmd/redoubt", patches)
}

// BuildTests is Build for the tests of a package, which is named from the module's root.
func BuildTests(name, pkg string, patches ...Patch) (string, error) {
	return compile(name, []string{"test", "-c", "-vet=off"}, pkg, patches)
}

func compile(name string, verb []string, pkg string, patches []Patch) (string, error) {
	root, err := Root()
	if err != nil {
		return "", err
	}
	program := filepath.Join(root, "bin", "test", name)
	lock, err := lockDir(program + ".src")
	if err != nil {
		return "", err
	}
	defer func() { _ = lock.Close() }()
	overlay, err := writeOverlay(root, lock.Name(), patches)
	if err != nil {
		return "", err
	}
	build := exec.Command("go", append(verb, "-buildvcs=false", "-overlay", overlay, "-o", program, pkg)...)
	build.Dir = root
	if out, err := build.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building %s: %w\n%s", name, err, out)
	}
	listSources(root)
	return program, nil
}

// lockDir makes a directory, and keeps other processes out of it until it is closed.
func lockDir(path string) (*os.File, error) {
	err := os.MkdirAll(path, 0o755)
	if err != nil {
		return nil, err
	}
	dir, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	err = syscall.Flock(int(dir.Fd()), syscall.LOCK_EX)
	if err != nil {
		return nil, errors.Join(err, dir.Close())
	}
	return dir, nil
}

// listSources makes go test's cached results depend on the program's source,
// which the tests do not import: the cache notes the folders that a test reads.
func listSources(root string) {
	for _, dir := range []string{"engine", "snapshot", "fsm", "raftnode", "api", "cmd"} {
		_ = filepath.WalkDir(filepath.Join(root, dir), func(string, fs.DirEntry, error) error { return nil })
	}
}

func (p Patch) apply(source string) (string, error) {
	const importOS = "import testos \"os\"\n"
	if n := strings.Count(source, p.Old); n != 1 {
		return "", fmt.Errorf("a patch no longer applies: %s has %q %d times", p.File, p.Old, n)
	}
	if strings.Contains(p.New, "testos.") && !strings.Contains(source, importOS) {
		clause := "package " + filepath.Base(filepath.Dir(p.File)) + "\n"
		source = strings.Replace(source, clause, clause+importOS, 1)
	}
	return strings.Replace(source, p.Old, p.New, 1), nil
}

func writeOverlay(root, dir string, patches []Patch) (path string, err error) {
	replace := map[string]string{}
	for _, p := range patches {
		original, patched := filepath.Join(root, p.File), filepath.Join(dir, strings.ReplaceAll(p.File, "/", "-")+".txt")
		from := original
		if replace[original] != "" {
			from = patched
		}
		source, err := os.ReadFile(from)
		if err != nil {
			return "", err
		}
		text, err := p.apply(string(source))
		if err != nil {
			return "", err
		}
		if err := os.WriteFile(patched, []byte(text), 0o644); err != nil {
			return "", err
		}
		replace[original] = patched
	}
	overlay, err := json.Marshal(map[string]any{"Replace": replace})
	if err != nil {
		return "", err
	}
	path = filepath.Join(dir, "overlay.json")
	return path, os.WriteFile(path, overlay, 0o644)
}
