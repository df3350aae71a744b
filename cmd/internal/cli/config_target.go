package cli

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/redoubt-kv/redoubt/api/client"
)

// target is what the entries under a prefix should be.
type target struct {
	prefix string
	// entries have a revision if they come from the store's own history.
	entries                      []client.Entry
	prune, dryRun, noTransaction bool
}

func (t *target) addFlags(cmd *cobra.Command) {
	cmd.Flags().BoolVar(&t.dryRun, "dry-run", false, "print the changes, and make none")
	cmd.Flags().BoolVar(&t.noTransaction, "no-transaction", false, "make each change a revision of its own, for a user without MULTI and EXEC")
}

// scope returns the longest prefix of all the paths that may change.
func (t target) scope() string {
	if t.prune || len(t.entries) == 0 {
		return t.prefix
	}
	scope := t.entries[0].Path
	for _, e := range t.entries {
		for !strings.HasPrefix(e.Path, scope) {
			scope = scope[:len(scope)-1]
		}
	}
	return scope
}

// matches returns the current entries that have the target's value. The untouched ones
// are the very entries of the target, so any expiry is the one they should have.
func (t target) matches(current []client.Entry) (untouched, equal []client.Entry) {
	wanted := make(map[string]client.Entry, len(t.entries))
	for _, e := range t.entries {
		wanted[e.Path] = e
	}
	for _, e := range current {
		switch want, ok := wanted[e.Path]; {
		case want == e:
			untouched = append(untouched, e)
		case ok && want.Value == e.Value:
			equal = append(equal, e)
		}
	}
	return untouched, equal
}

// changesFrom returns what turns the current entries into the target, deletions first.
// It sets every entry that is not among the kept.
func (t target) changesFrom(current, kept []client.Entry) ([]client.Change, error) {
	others, isKept := pathSet(current), pathSet(kept)
	var sets, deletions []client.Change
	for _, e := range t.entries {
		if !isKept[e.Path] {
			sets = append(sets, client.Change{Path: e.Path, Value: e.Value})
		}
		delete(others, e.Path)
	}
	for _, e := range current {
		if others[e.Path] && t.prune && strings.HasPrefix(e.Path, t.prefix) {
			deletions = append(deletions, client.Change{Path: e.Path, Deleted: true})
		}
	}
	if len(t.entries)+len(others)-len(deletions) > maxPaths {
		return nil, fmt.Errorf("the store would be over its limit of %d paths", maxPaths)
	}
	return slices.Concat(deletions, sets), nil
}

func pathSet(entries []client.Entry) map[string]bool {
	paths := make(map[string]bool, len(entries))
	for _, e := range entries {
		paths[e.Path] = true
	}
	return paths
}

func (t target) isTransaction() bool { return !t.dryRun && !t.noTransaction }
