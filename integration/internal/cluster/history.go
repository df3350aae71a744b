package cluster

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
)

// BuildCommit builds the program of an earlier commit as bin/test/redoubt-COMMIT,
// unless that is there already.
func BuildCommit(commit string) (string, error) {
	root, err := Root()
	if err != nil {
		return "", err
	}
	err = runIn(root, "git", "cat-file", "-e", commit+"^{commit}")
	if err != nil {
		return "", fmt.Errorf("this checkout lacks commit %s; a shallow clone gets it with git fetch --unshallow: %w", commit, err)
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
	err = os.MkdirAll(source, 0o755)
	if err != nil {
		return "", err
	}
	for _, command := range [][]string{
		{"git", "-C", root, "archive", "-o", filepath.Join(source, "source.tar"), commit},
		{"tar", "-xf", "source.tar"},
		{"go", "build", "-buildvcs=false", "-o", "redoubt", "./cmd/redoubt"},
	} {
		err = runIn(source, command...)
		if err != nil {
			return "", fmt.Errorf("building commit %s: %w", commit, err)
		}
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
