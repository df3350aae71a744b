package courier

import (
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/backend"
	"github.com/redoubt-kv/redoubt/engine"
)

// Each group has a cache of scripts. SCRIPT LOAD fills the control group's, and EVAL that of the
// shard where it runs. To clients they are one: a script is copied to where it is called.

// HasScript reports whether the local replica of a group has the script with that digest.
func (c *Courier) HasScript(number int, sha []byte) bool {
	_, found := c.groups[number].script(sha)
	return found
}

func (g *group) script(sha []byte) (source string, found bool) {
	g.Inspect(func(state *engine.State) { source, found = engine.CachedScript(state, sha) })
	return source, found
}

// SupplyScript copies a script to a group, from any other that has it. If none does, it
// does nothing, and the call gets NOSCRIPT.
func (c *Courier) SupplyScript(number int, sha []byte, arrival time.Time) error {
	source, found := c.findScript(sha)
	if !found || c.HasScript(number, sha) {
		return nil
	}
	return notApplied(send(&c.groups[number], arrival, engine.ScriptDirective(source)))
}

// findScript asks the groups that seem to have the script, and only then the rest, so that one
// without a quorum is seldom waited for. It believes only replicas that have caught up.
func (c *Courier) findScript(sha []byte) (source string, found bool) {
	all := append([]*group{c.control()}, c.shards...)
	for _, g := range all {
		if _, likely := g.script(sha); likely && g.CatchUp(time.Time{}) == nil {
			source, found = g.script(sha)
		}
		if found {
			return source, true
		}
	}
	var current [backend.MaxGroups]bool
	backend.SideBySide(all, func(g *group) { current[g.number] = g.CatchUp(time.Time{}) == nil })
	for _, g := range all {
		source, found = g.script(sha)
		if found && (current[g.number] || g.number == 0) { // shards go on without the control group
			return source, true
		}
	}
	return "", false
}
