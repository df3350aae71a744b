package configs

import "github.com/redoubt-kv/redoubt/engine/internal/keyword"

// These are for core.Command.Path, by which ACL rules limit a user to some paths.

// namedPath is for a command that names a path, or a prefix, just after its key.
func namedPath(args [][]byte) []byte { return args[2] }

func listedPrefix(args [][]byte) []byte { return prefixIn(args[2:]) }

// WatchedPrefix is for CFG.WATCH and CFG.SUBSCRIBE.
func WatchedPrefix(args [][]byte) []byte { return prefixIn(args[3:]) }

// prefixIn reads options as parseOptions does, which refuses a second PREFIX. Without one,
// the call reaches every path.
func prefixIn(options [][]byte) []byte {
	for i := 0; i+1 < len(options); i += 1 + formOf(keyword.Lower(options[i])).values {
		if keyword.Is(options[i], "prefix") {
			return options[i+1]
		}
	}
	return nil
}
