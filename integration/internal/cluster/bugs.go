package cluster

import (
	"fmt"
	"strings"
)

// A Bug is planted at build time, and awake in the processes that have its name in
// their environment. One build therefore holds many.
type Bug string

// Env returns the environment that wakes b.
func (b Bug) Env() []string { return []string{string(b) + "=1"} }

// Plant replaces old in file. In the replacement, AWAKE says whether the bug is.
func (b Bug) Plant(file, old, replacement string) Patch {
	return Patch{File: file, Old: old, New: strings.ReplaceAll(replacement, "AWAKE", fmt.Sprintf(`(testos.Getenv(%q) != "")`, b))}
}
