package replay

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/api"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

func tableOf(release cluster.Release) *engine.Table {
	return api.Table().At(engine.Level(release.Level))
}

// TestTable checks that a released level has exactly what its release had.
func TestTable(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release cluster.Release) {
		text, err := os.ReadFile(filepath.Join("testdata", folderOf(release), "table.txt"))
		if err != nil {
			t.Fatal(err)
		}
		table := tableOf(release)
		then, now := strings.Split(strings.TrimSpace(string(text)), "\n"), ListTable(table, table.Categories)
		for _, line := range now {
			old, known := sameSubject(then, line)
			switch {
			case !known:
				t.Errorf("level %d has gained %q, which release %s does not know. Declare it with a Level that is not released yet.",
					release.Level, subjectOf(line), release.Commit)
			case old != line:
				t.Errorf("level %d has changed since release %s, in a way that scripts, ACL rules or snapshots can tell:\n then: %s\n  now: %s",
					release.Level, release.Commit, old, line)
			}
		}
		for _, line := range then {
			_, kept := sameSubject(now, line)
			if !kept {
				t.Errorf("level %d has lost %q, which logs and snapshots of release %s may use. Keep it at that level.",
					release.Level, subjectOf(line), release.Commit)
			}
		}
		if t.Failed() {
			t.Error(advice)
		}
	})
}

func subjectOf(line string) string {
	subject, _, _ := strings.Cut(line, ":")
	return subject
}

func sameSubject(lines []string, line string) (match string, found bool) {
	i := slices.IndexFunc(lines, func(other string) bool { return subjectOf(other) == subjectOf(line) })
	if i < 0 {
		return "", false
	}
	return lines[i], true
}
