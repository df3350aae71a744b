package replay

import (
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/api"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/fsm/fsmtest"
	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

// neverChange has the logged commands that cannot change the state, and why.
var neverChange = map[string]string{
	"publish":  "a message is delivered, not stored; scripts store the number of receivers",
	"spublish": "the same",
	"touch":    "it changes only when a key was last used, which Contents leaves out",
}

// coverage is what the entries of some logs hold and do.
type coverage struct {
	table *engine.Table
	// By the full name of a command.
	logged, changed, called map[string]bool
	features                map[string]bool
}

// TestRandomProgramsReachEverything guards the recorder: a digest says nothing of a
// command that was never sent, or always refused.
func TestRandomProgramsReachEverything(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release cluster.Release) {
		c := &coverage{tableOf(release), map[string]bool{}, map[string]bool{}, map[string]bool{}, map[string]bool{}}
		for _, log := range readLogs(t, release, "random") {
			c.addLog(t, log)
		}
		for _, cmd := range Commands(c.table) {
			name := cmd.FullName
			_, excused := neverChange[name]
			mayWrite := cmd.Handler != nil && cmd.Flags&(engine.Write|engine.MayReplicate) != 0 || c.logged[name]
			switch {
			case mayWrite && !c.logged[name]:
				t.Errorf("no random program logs %s", name)
			case mayWrite && !c.changed[name] && !excused:
				t.Errorf("%s never changes the state in a random program", name)
			case c.changed[name] && excused:
				t.Errorf("%s does change the state: remove it from neverChange", name)
			case cmd.Handler != nil && cmd.Flags&engine.NoScript == 0 && !c.called[name]:
				t.Errorf("no script of a random program stores the reply to %s", name)
			}
		}
		for _, feature := range append(append(strings.Split(features, ", "), entryKinds...), opKinds...) {
			if !c.features[feature] {
				t.Errorf("no random program has this: %s", feature)
			}
		}
	})
}

const features = "duplicate batch, new epoch, several operations, watched transaction, blocked command, RESP3, no touch, user, guest"

func (c *coverage) addLog(t *testing.T, log Log) {
	// The state is shown once before an entry's operations, and then after each.
	var steps []Contents
	config, _ := fsmtest.Config()
	config.Table = api.Table()
	config.Settled = func(s *engine.State) { steps = append(steps, ContentsOf(s)) }
	replica := fsm.New(config, bystander, 1)
	defer replica.Close()
	for i, entry := range log.Entries {
		steps = nil
		err := replica.Apply(uint64(i+1), entry.Data)
		if err != nil {
			t.Fatal(err)
		}
		e := parseEntry(entry.Data)
		c.note(e.kind, true)
		c.note("new epoch", e.epoch > 1)
		c.note("several operations", len(e.ops) > 1)
		c.note("duplicate batch", len(e.ops) > 0 && len(steps) == 1)
		for j := 1; j < len(steps); j++ {
			c.addOp(e.ops[j-1], steps[j-1], steps[j])
		}
	}
}

func (c *coverage) note(feature string, present bool) {
	c.features[feature] = c.features[feature] || present
}

func (c *coverage) addOp(op engine.Op, before, after Contents) {
	changed := after.ChangedSince(before)
	c.note(opKinds[op.Kind], changed || op.Kind == engine.OpTouch)
	c.note("watched transaction", op.Watching && len(op.Queued) > 0)
	c.note("blocked command", after.Waiting > before.Waiting)
	c.note("RESP3", op.RESP3)
	c.note("no touch", op.NoTouch)
	c.note("user", changed && op.User != engine.DefaultUser && op.User != engine.Guest)
	c.note("guest", changed && op.User == engine.Guest)
	if op.Kind != engine.OpCommand {
		return
	}
	cmd, err := c.table.Lookup(op.Args)
	if err != nil {
		return
	}
	if cmd.FullName == "eval" && len(op.Args) > 3 && strings.Contains(string(op.Args[1]), RelayCall+RelayEnd) {
		inner, err := c.table.Lookup(op.Args[3:])
		if err == nil && changed {
			c.called[inner.FullName] = true
		}
	}
	if !MayWrite(cmd, op.Args) {
		return
	}
	c.logged[cmd.FullName] = true
	c.changed[cmd.FullName] = c.changed[cmd.FullName] || changed
}
