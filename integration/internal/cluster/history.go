package cluster

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
)

// A Release is a commit that users run, and the newest feature level that it has.
type Release struct {
	Commit string
	Level  int
}

// Releases lists them, oldest first. Every later commit must work with each.
var Releases = []Release{{"29690d2", 1}}

// ExportCommit writes the source of an earlier commit into dir.
func ExportCommit(commit, dir string) error {
	root, err := Root()
	if err != nil {
		return err
	}
	err = runIn(root, "git", "cat-file", "-e", commit+"^{commit}")
	if err != nil {
		return fmt.Errorf("this checkout lacks commit %s; a shallow clone gets it with git fetch --unshallow: %w", commit, err)
	}
	err = os.MkdirAll(dir, 0o755)
	if err != nil {
		return err
	}
	archive := filepath.Join(dir, "source.tar")
	defer func() { _ = os.Remove(archive) }()
	err = runIn(root, "git", "archive", "-o", archive, commit)
	if err != nil {
		return err
	}
	return runIn(dir, "tar", "-xf", archive)
}

// BuildCommit builds the program of an earlier commit as bin/test/redoubt-COMMIT,
// unless that is there already.
func BuildCommit(commit string) (string, error) {
	root, err := Root()
	if err != nil {
		return "", err
	}
	program := filepath.Join(root, "bin", "test", "redoubt-"+commit)
	lock, err := lockDir(program + ".src")
	if err != nil {
		return "", err
	}
	defer func() { _ = lock.Close() }()
	_, err = os.Stat(program)
	if err == nil {
		return program, nil
	}
	// The source goes again, so that searches and formatters do not meet a second tree.
	source := filepath.Join(lock.Name(), "tree")
	defer func() { _ = os.RemoveAll(source) }()
	err = ExportCommit(commit, source)
	if err == nil {
		version := "-X github.com/redoubt-kv/redoubt/cmd/internal/cli.release=" + commit
		err = runIn(source, "go", "build", "-buildvcs=false", "-ldflags", version, "-o", "redoubt", "./cmd/redoubt")
	}
	if err != nil {
		return "", fmt.Errorf("building commit %s: %w", commit, err)
	}
	return program, os.Rename(filepath.Join(source, "redoubt"), program)
}

func runIn(dir string, command ...string) error {
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Dir = dir
	out, err := cmd.CombinedOutput()
	if err != nil {
		return fmt.Errorf("%v: %w\n%s", command, err, out)
	}
	return nil
}
