//go:build interop

package upgrade

import (
	"encoding/json"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
	"github.com/redoubt-kv/redoubt/integration/torture"
)

func TestAClusterStartsAtTheLevelOfItsOldestFounder(t *testing.T) {
	eachLowerRelease(t, func(t *testing.T, b torture.Builds) {
		// The first name founds the cluster, so either build gets to choose the level.
		for _, programs := range [][]string{{b.Old, b.New, b.New}, {b.New, b.New, b.Old}} {
			c := found(t, programs...)
			old := c.Nodes()[slices.Index(programs, b.Old)]
			lead(t, c, c.Nodes()[1])
			awaitStatus(t, c, b, needsUpgrade(t, old, b))
			check(t, torture.AwaitLevel(b.OldLevel, c.Nodes()...))
			c.Close()
		}
	})
}

func TestAnOldNonVoterHoldsTheLevelUntilItIsRemoved(t *testing.T) {
	eachLowerRelease(t, func(t *testing.T, b torture.Builds) {
		c := found(t, b.New, b.New, b.Old)
		voters := c.Nodes()
		replica := startJoiner(t, c, b.Old, "--non-voter")
		awaitStatus(t, c, b, needsUpgrade(t, voters[2], b), needsUpgrade(t, replica, b))

		restart(t, c, voters[2], b.New)
		check(t, torture.AwaitComparison(b.OldLevel, c.Nodes()...))
		awaitStatus(t, c, b, needsUpgrade(t, replica, b))

		succeeds(t, voters[0], b.New, "member", "remove", replica.Name)
		check(t, torture.AwaitComparison(b.NewLevel, voters...))
		replica.Kill()
		awaitStatus(t, c, b)
	})
}

func TestAnUnreachableMemberHoldsTheLevelUntilItIsRemoved(t *testing.T) {
	eachLowerRelease(t, func(t *testing.T, b torture.Builds) {
		c := found(t, b.New, b.Old, b.New)
		// It was last seen with the new build, but may come back with any.
		old, gone := c.Nodes()[1], c.Nodes()[2]
		lead(t, c, c.Nodes()[0])
		awaitStatus(t, c, b, needsUpgrade(t, old, b))
		gone.Kill()
		unreachable := gone.Name + " is unreachable: start it, or remove it."
		awaitStatus(t, c, b, needsUpgrade(t, old, b), unreachable)

		restart(t, c, old, b.New)
		check(t, torture.AwaitComparison(b.OldLevel, c.Live()...))
		awaitStatus(t, c, b, unreachable)

		succeeds(t, old, b.New, "member", "remove", gone.Name)
		check(t, torture.AwaitComparison(b.NewLevel, c.Live()...))
		awaitStatus(t, c, b)
	})
}

// needsUpgrade is what status says of a node that runs the old build.
func needsUpgrade(t *testing.T, n *cluster.Node, b torture.Builds) string {
	return fmt.Sprintf("%s runs version %s, which has only level %d: upgrade it.", n.Name, versionOf(t, b.Old), b.OldLevel)
}

// versionOf returns the second word of "redoubt VERSION (PLATFORM)".
func versionOf(t *testing.T, program string) string {
	t.Helper()
	out, err := exec.Command(program, "version").Output()
	check(t, err)
	return strings.Fields(string(out))[1]
}

// awaitStatus waits until the new build's `redoubt status`, asked of each live node, shows
// their versions and exactly these reasons to wait. Without any, the level must have risen.
func awaitStatus(t *testing.T, c *cluster.Cluster, b torture.Builds, waitsFor ...string) {
	t.Helper()
	want := overview{Level: b.NewLevel, Newest: b.NewLevel, WaitsFor: waitsFor}
	if len(waitsFor) > 0 {
		want.Level = b.OldLevel
	}
	for _, n := range c.Live() {
		want.Members = append(want.Members, member{n.Name, versionOf(t, n.Binary)})
	}
	for _, n := range c.Live() {
		check(t, cluster.Eventually(func() error { return want.matchesJSON(n, b.New) }))
		check(t, cluster.Eventually(func() error { return want.matchesText(n, b.New) }))
	}
}

// overview is what `redoubt status --json` says of an upgrade.
type overview struct {
	Level    int      `json:"feature_level"`
	Newest   int      `json:"newest_feature_level"`
	WaitsFor []string `json:"upgrade_waits_for"`
	Warnings []string `json:"warnings"`
	Members  []member `json:"members"` // the reachable ones
}

type member struct{ Name, Version string }

func (want overview) matchesJSON(n *cluster.Node, program string) error {
	out, err := runAt(n, program, "status", "--json")
	if err != nil {
		return err
	}
	var got overview
	err = json.Unmarshal([]byte(out), &got)
	if err != nil {
		return err
	}
	got.Members = slices.DeleteFunc(got.Members, func(m member) bool { return m.Version == "" })
	if fmt.Sprint(got) != fmt.Sprint(want) {
		return fmt.Errorf("the status at %s is %+v, want %+v", n.Name, got, want)
	}
	return nil
}

func (want overview) matchesText(n *cluster.Node, program string) error {
	out, err := runAt(n, program, "status")
	if err != nil {
		return err
	}
	table, notes, _ := strings.Cut(out, "\n\n")
	wantNotes := ""
	if len(want.WaitsFor) > 0 {
		wantNotes = fmt.Sprintf("The cluster is at feature level %d. The upgrade to level %d is waiting:\n  %s\n",
			want.Level, want.Newest, strings.Join(want.WaitsFor, "\n  "))
	}
	if notes != wantNotes {
		return fmt.Errorf("the status at %s does not end with %q:\n%s", n.Name, wantNotes, out)
	}
	rows := map[string][]string{}
	for line := range strings.Lines(table) {
		cells := strings.Fields(line)
		rows[cells[0]] = cells
	}
	for _, m := range want.Members {
		if !slices.Contains(rows[m.Name], m.Version) {
			return fmt.Errorf("the status at %s lacks version %s for %s:\n%s", n.Name, m.Version, m.Name, out)
		}
	}
	return nil
}
