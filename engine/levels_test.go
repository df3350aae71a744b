package engine_test

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/declare"
	"github.com/redoubt-kv/redoubt/engine/rdb"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

const laterType = 200

type laterPart struct{}

func (laterPart) Freeze() func(*rdb.Writer)     { return func(*rdb.Writer) {} }
func (laterPart) Load(*core.State, *rdb.Reader) {}

// laterRelease declares one of everything that a release can add at level 2.
func laterRelease() engine.Family {
	set := func(c *core.Ctx, args [][]byte) error {
		return c.Table.Named([]byte("set")).Handler(c, [][]byte{nil, args[len(args)-1], []byte("new")})
	}
	return engine.Family{
		Group: "string",
		Commands: []*core.Command{
			{Name: "newset", Level: core.Level2, Arity: 2, Flags: core.Write | core.DenyOOM, Keys: declare.Key("OW update"), Handler: set},
			{Name: "object", Subcommands: []*core.Command{{Name: "newset", Level: core.Level2, Arity: 3, Flags: core.Write, Handler: set}}},
			{Name: "oldset", Arity: 3, Flags: core.Write, Handler: func(c *core.Ctx, args [][]byte) error {
				if !c.IsOption(args[1], "new", core.Level2) {
					return refuseOption(c, args)
				}
				return set(c, args)
			}},
			{Name: "object", Subcommands: []*core.Command{{
				Name: "grown", Arity: -2, Syntax: "[key]", Flags: core.Write, Handler: set,
				Revisions: []core.Revision{{Level: core.Level2, Undo: func(cmd *core.Command) {
					cmd.Arity, cmd.Syntax, cmd.Handler = 2, "", refuseOption
				}}},
			}}},
		},
		Settings: []*core.Setting{
			{Name: "new-setting", Level: core.Level2, Default: "no", Parse: core.BoolSetting},
			{Name: "old-setting", Default: "old", Parse: core.EnumSetting("old", "new"), LevelOf: func(v core.SettingValue) core.Level {
				return map[string]core.Level{"new": core.Level2}[v.Text]
			}},
		},
		Parts: []core.PartKind{{Name: "new-part", Level: core.Level2, New: func() core.Part { return laterPart{} }}},
		Kinds: []core.Kind{{Types: []rdb.Type{laterType}, Level: core.Level2}},
	}
}

// refuseOption looks at the key first, as many handlers do, and does not always fail.
func refuseOption(c *core.Ctx, args [][]byte) error {
	if string(args[len(args)-1]) == "missing" {
		c.Out.Status("nothing to do")
		return nil
	}
	return core.ErrSyntax
}

func earlierRelease() engine.Family {
	return engine.Family{Group: "string", Commands: []*core.Command{
		{Name: "oldset", Arity: 3, Flags: core.Write, Handler: refuseOption},
		{Name: "object", Subcommands: []*core.Command{{Name: "grown", Arity: 2, Flags: core.Write, Handler: refuseOption}}},
	}}
}

func atLevel1(release engine.Family) *engine.State {
	return engine.NewState(engine.NewTable(release).At(engine.Level1), &engine.Host{Observer: deaf{}}, 1)
}

// applyWords returns the reply to a command, which is split at spaces.
func applyWords(s *engine.State, command string, queued ...string) string {
	op := engine.Op{Args: bytes.Fields([]byte(command))}
	for _, q := range queued {
		op.Queued = append(op.Queued, bytes.Fields([]byte(q)))
	}
	var runner engine.Runner
	var out resp.Writer
	runner.Apply(s, 1, &op, &out, nil)
	return strings.Join(strings.Fields(string(out.Bytes())), " ")
}

func TestWhatIsNewWaitsForItsLevel(t *testing.T) {
	s := atLevel1(laterRelease())
	commands := []string{"NEWSET a", "OBJECT NEWSET b", "OLDSET NEW c", "OBJECT GROWN d", "CONFIG SET new-setting yes", "CONFIG SET old-setting new"}
	for _, command := range commands {
		if got := applyWords(s, command); !strings.Contains(got, "needs feature level 2, but the cluster is at level 1: its upgrade is unfinished") {
			t.Errorf("%s: %s", command, got)
		}
	}
	if got := applyWords(s, "DBSIZE"); got != ":0" {
		t.Errorf("%s keys", got)
	}
	s.Raise(engine.Level2)
	s.Raise(engine.Level1)
	for _, command := range append(commands, "ACL SETUSER u +newset +object|newset") {
		if got := applyWords(s, command); got != "+OK" {
			t.Errorf("at level 2, %s: %s", command, got)
		}
	}
}

// A replica that loads a snapshot reads the rules anew, at the snapshot's level.
func TestAnOlderRuleCoversWhatALevelAdds(t *testing.T) {
	s := atLevel1(laterRelease())
	applyWords(s, "ACL SETUSER container ~* +object")
	applyWords(s, "ACL SETUSER category ~* +@write")
	s.Raise(engine.Level2)
	for _, user := range []string{"container", "category"} {
		if got := applyWords(s, "ACL DRYRUN "+user+" OBJECT NEWSET k"); got != "+OK" {
			t.Errorf("%s: %s", user, got)
		}
	}
}

func TestSubcommandsThatALevelGivesACommandGoByTheirOwnCategories(t *testing.T) {
	s := atLevel1(engine.Family{Group: "server", Commands: []*core.Command{{Name: "split", Arity: -1, Flags: core.Admin, Subcommands: []*core.Command{
		{Name: "look", Level: core.Level2, Arity: 2}, {Name: "change", Level: core.Level2, Arity: 2, Flags: core.Admin},
	}}}})
	for _, when := range []string{"before", "after"} {
		applyWords(s, "ACL SETUSER category-"+when+" +@all -@admin")
		applyWords(s, "ACL SETUSER word-"+when+" +split|look")
		s.Raise(engine.Level2)
		for _, user := range []string{"category-" + when, "word-" + when} {
			if look, change := applyWords(s, "ACL DRYRUN "+user+" SPLIT LOOK"), applyWords(s, "ACL DRYRUN "+user+" SPLIT CHANGE"); look != "+OK" || change == "+OK" {
				t.Errorf("%s: %s, and %s", user, look, change)
			}
		}
	}
}

// A script can store all that it sees, so it must see what the older release shows it.
func TestBelowItsLevelNothingNewCanReachTheState(t *testing.T) {
	earlier, later := atLevel1(earlierRelease()), atLevel1(laterRelease())
	for _, command := range []string{
		"EVAL return(redis.pcall('newset','k').err) 0",
		"EVAL return(redis.pcall('object','newset','k').err) 0",
		"EVAL return(redis.pcall('oldset','new','k').err) 0",
		"EVAL return(redis.pcall('oldset','new','missing')) 0",
		"OLDSET NEW missing",
		"OLDSET other k",
		"EVAL return(redis.pcall('object','grown','k').err) 0",
		"OBJECT GROWN",
		"OBJECT|GROWN a b",
		"ACL CAT write",
		"EVAL return(redis.call('object','help')) 0",
		"EVAL return(redis.acl_check_cmd('newset','k')) 0",
		"ACL SETUSER u +newset",
		"ACL SETUSER u +object|newset",
		"CONFIG GET new-*",
		"RESTORE k 0 " + string(rdb.Dump(func(w *rdb.Writer) { w.Byte(laterType) })),
	} {
		if got, want := applyWords(later, command), applyWords(earlier, command); got != want {
			t.Errorf("%q gives %s, and in the older release %s", command, got, want)
		}
	}

	// A command that may add data would abort the transaction, and an unknown one does not.
	applyWords(later, "SET k v")
	applyWords(later, "CONFIG SET maxmemory 1")
	applyWords(later, "EXEC", "NEWSET other", "DEL k")
	if got := applyWords(later, "DBSIZE"); got != ":0" {
		t.Errorf("%s keys", got)
	}

	isNew := func(p core.FrozenPart) bool { return p.Name == "new-part" }
	if slices.ContainsFunc(later.Freeze().Parts, isNew) {
		t.Error("a snapshot of level 1 has the new part")
	}
	later.Raise(engine.Level2)
	if !slices.ContainsFunc(later.Freeze().Parts, isNew) {
		t.Error("a snapshot of level 2 lacks the new part")
	}
}
