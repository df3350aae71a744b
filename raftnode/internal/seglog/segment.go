package seglog

import (
	"fmt"
	"path/filepath"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/raftnode/internal/vfs"
)

const nameFormat = "%010d-%d-%d-%08x.seg"

// segment is one file of records.
type segment struct {
	path   string
	number uint64 // higher in a newer one
	start  uint64 // the log's first index, as of this segment
	first  uint64 // its own
	// salt goes into each header's checksum, so that nothing in a client's data
	// can pass for a record.
	salt uint32
	// offsets has where each record begins, and where the last ends.
	offsets []int64
}

func (s *segment) name() string { return fmt.Sprintf(nameFormat, s.number, s.start, s.first, s.salt) }

func parseName(dir, name string) (s *segment, ok bool) {
	s = &segment{path: filepath.Join(dir, name), offsets: []int64{0}}
	_, err := fmt.Sscanf(name, "%d-%d-%d-%x.seg", &s.number, &s.start, &s.first, &s.salt)
	return s, err == nil && name == s.name() && 0 < s.start && s.start <= s.first
}

// next returns the index after the segment's last.
func (s *segment) next() uint64 { return s.first + uint64(len(s.offsets)-1) }

func (s *segment) end() int64 { return s.offsets[len(s.offsets)-1] }

// load finds the segment's records: all up to where its successor begins, or if it
// has none, up to where a crash may have cut them off.
func (s *segment) load(fs vfs.FS, successor *segment, visit func(*raft.Log)) error {
	data, err := vfs.ReadFile(fs, s.path)
	if err != nil {
		return err
	}
	for successor == nil || s.next() < successor.first {
		var e raft.Log
		size, ok := decode(data[s.end():], s.salt, &e)
		if ok && e.Index == s.next() {
			s.offsets = append(s.offsets, s.end()+size)
			visit(&e)
			continue
		}
		if successor != nil || s.wasSynced(data[s.end():]) {
			return &Damage{s.path, fmt.Errorf("entry %d, at byte %d, is missing or has a wrong checksum", s.next(), s.end())}
		}
		break
	}
	return nil
}

// wasSynced tells damage from a torn tail, given the bytes from a bad record on. A
// crash can tear only the last append, though anywhere in it. Another append begins
// only after a sync, so if one follows, the bad record was once whole on the disk.
func (s *segment) wasSynced(rest []byte) bool {
	most := uint64(len(rest) / headerBytes)
	for ; len(rest) >= headerBytes; rest = rest[recordAlign:] {
		if h := header(rest); h.index()-s.next()-1 < most && h.opensAppend() && h.valid(s.salt) {
			return true
		}
	}
	return false
}
