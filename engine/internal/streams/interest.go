package streams

import (
	"encoding/binary"

	"github.com/redoubt-kv/redoubt/engine/internal/clients"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
)

// laterEntries files a blocked XREAD under the id that it reads after.
func laterEntries() *core.Interest {
	return &core.Interest{
		Subjects: func(args, subjects [][]byte) {
			for i, text := range args[max(len(args)-len(subjects), 0):] {
				a, _ := parseID(text) // reading.wait wrote it
				subjects[i] = a.sortable()
			}
		},
		Select: func(c *core.Ctx, key []byte, pick *clients.Selection) {
			e, _ := c.Peek(key)
			if s, ok := e.Value().(*stream); ok {
				pick.Below(string(s.top(c).sortable()))
			}
		},
	}
}

// sortable returns bytes that are in the order of the ids.
func (a id) sortable() []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(make([]byte, 0, 16), a.ms), a.seq)
}

// sameGroup has a blocked XREADGROUP compete with the other consumers of its group.
func sameGroup() *core.Interest {
	return &core.Interest{Subjects: func(args, subjects [][]byte) {
		group, _ := skipGroupOptions(args)
		for i := range subjects {
			subjects[i] = group
		}
	}}
}
