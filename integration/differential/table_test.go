//go:build interop

package differential

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/enginetest"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// Places in a reply of COMMAND INFO.
const infoArity, infoFlags, infoCategories, infoKeySpecs = 1, 2, 6, 8

func dialRedis(t *testing.T) (ask func(args ...string) resp.Value, dialect enginetest.Dialect) {
	t.Helper()
	redis := startRedis(t)
	conn, err := redis.Dial()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	return func(args ...string) resp.Value {
		v, err := enginetest.Do(conn, args...)
		if err != nil {
			t.Fatal(err)
		}
		return v
	}, redis.Dialect()
}

func texts(v resp.Value) (all []string) {
	for _, elem := range v.Elems {
		all = append(all, strings.TrimPrefix(string(elem.Text), "@"))
	}
	return all
}

func sortedWords(words []string) string {
	return strings.Join(slices.Sorted(slices.Values(words)), " ")
}

func TestCommandTable(t *testing.T) {
	ask, dialect := dialRedis(t)
	for _, cmd := range engine.NewTable().All {
		info := ask("COMMAND", "INFO", cmd.FullName).Elems[0]
		if info.Null {
			if cmd.Since != "" && cmd.Since < "7.2" && cmd.Group != "bloom" {
				t.Errorf("%s is declared as of Redis %s, which lacks it", cmd.FullName, cmd.Since)
			}
			continue
		}
		var ourSpecs, theirSpecs []string
		for _, spec := range cmd.Keys {
			ourSpecs = append(ourSpecs, sortedWords(strings.Fields(spec.Flags)))
		}
		for _, spec := range info.Elems[infoKeySpecs].Elems {
			flags := slices.Index(texts(spec), "flags") + 1
			theirSpecs = append(theirSpecs, sortedWords(texts(spec.Elems[flags])))
		}
		for what, both := range map[string][2]any{
			"arity":      {cmd.Arity, info.Elems[infoArity].Int()},
			"flags":      {cmd.FlagNames(), texts(info.Elems[infoFlags])},
			"categories": {cmd.Categories(), texts(info.Elems[infoCategories])},
			"key flags":  {strings.Join(ourSpecs, ", "), strings.Join(theirSpecs, ", ")},
		} {
			if fmt.Sprint(both[0]) != fmt.Sprint(both[1]) && !changedSince(dialect, cmd.FullName+" "+what) {
				t.Errorf("%s %s: engine %v, redis %v", cmd.FullName, what, both[0], both[1])
			}
		}
	}
}

// changedSince reports whether Redis 7.2 declares something differently than dialect does.
func changedSince(dialect enginetest.Dialect, what string) bool {
	return dialect == enginetest.Redis70 && slices.Contains([]string{
		// Scripts may now call these.
		"blpop flags", "brpop flags", "blmove flags", "brpoplpush flags", "bzpopmin flags", "bzpopmax flags",
		// They gained WITHSCORE.
		"zrank arity", "zrevrank arity",
	}, what)
}

// TestKeyPositions compares the keys found in generated commands.
func TestKeyPositions(t *testing.T) {
	const rounds = 10
	ask, dialect := dialRedis(t)
	templates, table, reported := loadTemplates(t), engine.NewTable(), map[*engine.Command]bool{}
	for seed := range uint64(rounds) {
		for _, step := range templates.Samples(rand.New(rand.NewPCG(seed, 0))) {
			args := enginetest.Bytes(step.Args)
			cmd, err := table.Lookup(args)
			if err != nil || reported[cmd] || step.RedoubtOnly || step.Needs72 && dialect == enginetest.Redis70 {
				continue
			}
			refs, ok := cmd.KeysOf(args)
			var ours []string
			for _, ref := range refs {
				if !strings.Contains(ref.Flags, "not_key") {
					ours = append(ours, step.Args[ref.Index])
				}
			}
			// Calls with malformed counts of keys are refused, whichever keys they seem to have.
			theirs := ask(append([]string{"COMMAND", "GETKEYS"}, step.Args...)...)
			if ok && theirs.Kind != '-' && !slices.Equal(ours, texts(theirs)) {
				reported[cmd] = true
				t.Errorf("keys of %.300s: engine %q, redis %q", enginetest.FormatCommand(step.Args), ours, texts(theirs))
			}
		}
	}
}
