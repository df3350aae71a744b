package configs

import "github.com/redoubt-kv/redoubt/engine/internal/core"

// These are for core.Command.Path, by which ACL rules limit a user to some paths.

// namedPath is for a command that names a path, or a prefix, just after its key.
func namedPath(args [][]byte) []byte { return args[2] }

// prefixOption is for a command whose arguments from first on go to parseOptions, which
// refuses a second PREFIX. Without one, the call reaches every path.
func prefixOption(first int) func(args [][]byte) []byte {
	return func(args [][]byte) []byte {
		for i := first; i+1 < len(args); i += 1 + formOf(core.Word(args[i])).values {
			if core.Is(args[i], "prefix") {
				return args[i+1]
			}
		}
		return nil
	}
}
