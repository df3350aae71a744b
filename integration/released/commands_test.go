//go:build interop

package released

import (
	"fmt"
	"strconv"
	"testing"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

// maxWords is above the arity of every command, so it stands for "or more".
const maxWords = 16

func readCommands(d *deployment, f facts) error {
	table, err := d.nodes[0].Do("COMMAND")
	if err != nil {
		return err
	}
	docs, err := d.nodes[0].Do("COMMAND", "DOCS")
	if err != nil {
		return err
	}
	f.addCommands(table)
	f.addDocs(docs)
	return nil
}

// addCommands notes a list of COMMAND INFO's entries.
func (f facts) addCommands(list cluster.Reply) {
	for _, command := range list.Elems {
		e := command.Elems
		name, arity, flags, keyRange, categories, keySpecs, subcommands := e[0].Text, e[1], e[2], e[3:6], e[6], e[8], e[9]
		f.add(name)
		f.addArity(name, arity.Int())
		f.set(fmt.Sprint(keyRange), name, "first key, last key and step")
		for _, flag := range flags.Strings() {
			f.add(name, "flag", flag)
		}
		for _, category := range categories.Strings() {
			f.add(name, "category", category)
		}
		for i, spec := range keySpecs.Elems {
			path, parts := name+" key spec "+strconv.Itoa(i), fields(spec)
			f.set(parts["begin_search"].String()+" "+parts["find_keys"].String(), path)
			for _, flag := range parts["flags"].Strings() {
				f.add(path, "flag", flag)
			}
		}
		f.addCommands(subcommands)
	}
}

// addArity notes each length that a call may have, so that a looser arity is an addition.
func (f facts) addArity(name string, arity int64) {
	least, most := arity, arity
	if arity < 0 {
		least, most = -arity, max(-arity, maxWords)
	}
	for words := least; words <= most; words++ {
		f.add(name, fmt.Sprintf("accepts %d words", words))
	}
}

// addDocs notes the arguments in a reply of COMMAND DOCS.
func (f facts) addDocs(docs cluster.Reply) {
	for name, doc := range fields(docs) {
		parts := fields(doc)
		f.addArguments(name, parts["arguments"])
		f.addDocs(parts["subcommands"])
	}
}

// addArguments ignores how arguments are grouped, which a new alternative changes.
func (f facts) addArguments(command string, list cluster.Reply) {
	for _, argument := range list.Elems {
		parts := fields(argument)
		if token := parts["token"].Text; token != "" {
			f.add(command, "argument", token)
		}
		if kind := parts["type"].Text; kind != "pure-token" && kind != "block" && kind != "oneof" {
			f.add(command, "argument", parts["name"].Text)
		}
		f.addArguments(command, parts["arguments"])
	}
}

// fields returns the entries of a map.
func fields(r cluster.Reply) map[string]cluster.Reply {
	entries := map[string]cluster.Reply{}
	for i := 0; i+1 < len(r.Elems); i += 2 {
		entries[r.Elems[i].Text] = r.Elems[i+1]
	}
	return entries
}

func TestArityMayOnlyLoosen(t *testing.T) {
	for _, c := range []struct {
		release, current int64
		broken           bool
	}{{2, 2, false}, {2, -2, false}, {-3, -2, false}, {2, 3, true}, {-2, 2, true}, {-2, -3, true}} {
		release, current := facts{}, facts{}
		release.addArity("x", c.release)
		current.addArity("x", c.current)
		if lines := breaks(release, current); (lines != nil) != c.broken {
			t.Errorf("from %d to %d: %q", c.release, c.current, lines)
		}
	}
}
