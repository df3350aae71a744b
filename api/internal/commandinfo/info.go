// Package commandinfo describes the command table, in the replies of COMMAND and
// in the manual. It only reads the table, and keeps no state.
package commandinfo

import (
	"strings"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// WriteInfo writes one command's entry of COMMAND INFO, or a null for nil.
func WriteInfo(w *resp.Writer, cmd *engine.Command) {
	if cmd == nil {
		w.Null()
		return
	}
	w.Array(10)
	w.BulkString(cmd.FullName)
	w.Int(int64(cmd.Arity))
	WriteFlags(w, "", cmd.FlagNames())
	for _, n := range keyRange(cmd.Keys) {
		w.Int(int64(n))
	}
	WriteFlags(w, "@", cmd.Categories())
	w.Set(0) // tips, which guide the clients of a sharded cluster
	w.Set(len(cmd.Keys))
	for _, spec := range cmd.Keys {
		writeKeySpec(w, spec)
	}
	if cmd.Subcommands == nil {
		w.Set(0)
		return
	}
	w.Array(len(cmd.Subcommands))
	for _, sub := range cmd.Subcommands {
		WriteInfo(w, sub)
	}
}

// WriteFlags writes a set of words, each after prefix.
func WriteFlags(w *resp.Writer, prefix string, flags []string) {
	w.Set(len(flags))
	for _, flag := range flags {
		w.Status(prefix + flag)
	}
}

// keyRange returns the first key, last key and step of those keys that lie at
// fixed places, next to each other.
func keyRange(specs []engine.KeySpec) (r [3]int) {
	for _, spec := range specs {
		if spec.Index == 0 || spec.Keyword != "" || spec.Counted {
			continue
		}
		last := spec.Last
		if last >= 0 {
			last += spec.Index
		}
		if r[0] == 0 {
			r = [3]int{spec.Index, last, max(spec.Step, 1)}
		} else if spec.Index == r[1]+1 && spec.Step <= 1 {
			r[1] = last
		}
	}
	return r
}

// field is an entry of a map, with a string or an int as its value.
type field struct {
	name  string
	value any
}

func writeFields(w *resp.Writer, fields []field) {
	for _, f := range fields {
		w.BulkString(f.name)
		if n, ok := f.value.(int); ok {
			w.Int(int64(n))
		} else {
			w.BulkString(f.value.(string))
		}
	}
}

func writeKeySpec(w *resp.Writer, spec engine.KeySpec) {
	part := func(name, kind string, fields ...field) {
		w.BulkString(name)
		w.Map(2)
		writeFields(w, []field{{"type", kind}})
		w.BulkString("spec")
		w.Map(len(fields))
		writeFields(w, fields)
	}
	w.Map(3)
	w.BulkString("flags")
	WriteFlags(w, "", strings.Fields(spec.Flags))
	switch {
	case spec.Keyword != "":
		part("begin_search", "keyword", field{"keyword", strings.ToUpper(spec.Keyword)}, field{"startfrom", spec.Index})
	case spec.Index != 0:
		part("begin_search", "index", field{"index", spec.Index})
	default:
		part("begin_search", "unknown")
		part("find_keys", "unknown")
		return
	}
	step := field{"keystep", max(spec.Step, 1)}
	if spec.Counted {
		part("find_keys", "keynum", field{"keynumidx", 0}, field{"firstkey", 1}, step)
	} else {
		part("find_keys", "range", field{"lastkey", spec.Last}, step, field{"limit", spec.Limit})
	}
}

// WriteDocs writes the reply of COMMAND DOCS.
func WriteDocs(w *resp.Writer, commands []*engine.Command) {
	w.Map(len(commands))
	for _, cmd := range commands {
		w.BulkString(cmd.FullName)
		fields, args := []field{{"summary", cmd.Summary}}, parseSyntax(cmd.Syntax)
		if cmd.Since != "" {
			fields = append(fields, field{"since", cmd.Since})
		}
		fields = append(fields, field{"group", cmd.Group})
		w.Map(len(fields) + min(len(args), 1) + min(len(cmd.Subcommands), 1))
		writeFields(w, fields)
		writeArguments(w, args, cmd.Keys != nil)
		if len(cmd.Subcommands) > 0 {
			w.BulkString("subcommands")
			WriteDocs(w, cmd.Subcommands)
		}
	}
}

func writeArguments(w *resp.Writer, args []argument, hasKeys bool) {
	if len(args) == 0 {
		return
	}
	w.BulkString("arguments")
	w.Array(len(args))
	for _, a := range args {
		fields, flags := []field{{"name", a.name}, {"type", a.kind}}, a.flags()
		if a.kind == "string" && hasKeys && a.name == "key" {
			fields[1].value = "key"
		}
		if a.token != "" {
			fields = append(fields, field{"token", a.token})
		}
		w.Map(len(fields) + min(len(flags), 1) + min(len(a.parts), 1))
		writeFields(w, fields)
		if len(flags) > 0 {
			w.BulkString("flags")
			WriteFlags(w, "", flags)
		}
		writeArguments(w, a.parts, hasKeys)
	}
}
