package fsm

import (
	"slices"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/fsm/wire"
)

// ChangesUsers reports whether applying the log entry data may change the users.
func ChangesUsers(data []byte) bool {
	e, err := parseEntry(data)
	if err != nil {
		return true // nothing can be ruled out
	}
	var decoder opDecoder
	r := wire.NewReader(e.ops)
	for op := decoder.next(&r); op != nil; op = decoder.next(&r) {
		if engine.ChangesUsers(op.Args) || slices.ContainsFunc(op.Queued, engine.ChangesUsers) {
			return true
		}
	}
	return false
}
