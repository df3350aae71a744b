package store

import (
	"encoding/binary"
	"fmt"
	"os"

	"github.com/redoubt-kv/redoubt/fsm/wire"
	"github.com/redoubt-kv/redoubt/raftnode/internal/vfs"
)

// markBytes is a number and its checksum.
const markBytes = 12

// mark is a small file beside a store, with a number that the store has reached.
// Damage to a store's last write looks like a crash in the middle of it, and sets
// the store back. The node would then forget an entry that it acknowledged, or a vote.
//
// A mark may be behind, and never ahead. So it rises after the write it stands
// for and needs no sync, and one that is missing or torn says nothing.
type mark struct{ file vfs.File }

// openMark fails if the store at path, which is at reached, was once further.
func openMark(path, unit string, reached uint64, d *disk) (m mark, err error) {
	sealed, _ := vfs.ReadFile(d.fs, path+".mark")
	if number, ok := wire.Unseal(sealed); ok && len(sealed) == markBytes && binary.BigEndian.Uint64(number) > reached {
		return m, damaged(path, fmt.Errorf("it ends at %s %d, but had reached %d", unit, reached, binary.BigEndian.Uint64(number)))
	}
	if !d.readOnly {
		m.file, err = d.fs.Open(path+".mark", os.O_WRONLY|os.O_CREATE)
	}
	return m, err
}

func (m mark) close() error {
	if m.file == nil {
		return nil
	}
	return m.file.Close()
}

func (m mark) raise(to uint64) error {
	_, err := m.file.WriteAt(wire.Seal(binary.BigEndian.AppendUint64(make([]byte, 0, markBytes), to)), 0)
	return err
}

// lower comes before the write it stands for.
func (m mark) lower(to uint64) error {
	if err := m.raise(to); err != nil {
		return err
	}
	return m.file.Sync()
}
