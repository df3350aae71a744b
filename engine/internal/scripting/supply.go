package scripting

import (
	"github.com/redoubt-kv/redoubt/engine/internal/core"
)

// supplyDirective copies a script from one group of a sharded cluster to another.
const supplyDirective = "script"

// Directive returns the directive that caches a script.
func Directive(source string) [][]byte { return [][]byte{[]byte(supplyDirective), []byte(source)} }

func supply(c *core.Ctx, args [][]byte) error {
	_, err := cacheOf(c.State).intern(c, args[1], byLoad)
	if err == nil {
		c.Out.OK()
	}
	return err
}

// Cached returns the source of the script with that digest, if the State has it.
func Cached(s *core.State, sha []byte) (source string, found bool) {
	entry, found := cacheOf(s).named(sha)
	if !found {
		return "", false
	}
	return entry.source, true
}

// DigestIn returns the digest by which a call names a cached script, or nil.
func DigestIn(cmd *core.Command, args [][]byte) []byte {
	if inner, call, _ := cmd.Wrapped(args); inner != nil {
		cmd, args = inner, call
	}
	if cmd.FullName == "evalsha" || cmd.FullName == "evalsha_ro" {
		return args[1]
	}
	return nil
}
