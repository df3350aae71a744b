package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/hashicorp/raft"
)

// Bolt has checksums only on its two meta pages, and when the newer fails, it
// goes back a transaction without a word. Lower counts and other page numbers
// can also leave a sound file, with less in it.
func TestNoFlippedBitInBoltsStructureLosesAnEntryOrAVote(t *testing.T) {
	const last = 31
	sound := populate(t, Bolt, 0)
	s, err := openDir(sound)
	must(t, err)
	must(t, errors.Join(s.Log.StoreLog(&raft.Log{Index: last, Term: 1, Data: make([]byte, 3000)}),
		s.Stable.Set([]byte("LastVoteCand"), []byte("latest")), s.Close()))

	for _, file := range []string{logPaths[Bolt], stableFile} {
		data, err := os.ReadFile(filepath.Join(sound, groupDir(0), file))
		must(t, err)
		for _, bit := range structuralBits(data) {
			dir, flipped := t.TempDir(), bytes.Clone(data)
			flipped[bit/8] ^= 1 << (bit % 8)
			must(t, errors.Join(os.CopyFS(dir, os.DirFS(sound)), os.WriteFile(filepath.Join(dir, groupDir(0), file), flipped, 0o600)))
			s, err := openDir(dir)
			if err != nil {
				if !strings.Contains(err.Error(), file+" is damaged") {
					t.Errorf("%s, bit %d: %v", file, bit, err)
				}
				continue
			}
			if vote, _ := s.Stable.Get([]byte("LastVoteCand")); s.Log.first != 1 || s.Log.last != last || string(vote) != "latest" {
				t.Errorf("%s, bit %d: opened with entries %d to %d and a vote for %q", file, bit, s.Log.first, s.Log.last, vote)
			}
			must(t, s.Close())
		}
	}
}

// structuralBits picks a bit in each meta page, and in the others' counts, lengths
// and first links.
func structuralBits(data []byte) (bits []int) {
	const flags, count, overflow, firstLink, txid = 8, 10, 12, 24, 64
	for at := 0; at < len(data); at += os.Getpagesize() {
		switch binary.NativeEndian.Uint16(data[at+flags:]) {
		case branchPage:
			bits = append(bits, 8*(at+count)+1, 8*(at+firstLink), 8*(at+firstLink)+1, 8*(at+firstLink)+2, 8*(at+firstLink)+3)
		case leafPage:
			bits = append(bits, 8*(at+count), 8*(at+count)+1, 8*(at+overflow)+30)
		case 4:
			bits = append(bits, 8*(at+txid))
		}
	}
	return bits
}

func TestDamageToTheLastAppendIsNoTornTailOnceItWasSynced(t *testing.T) {
	dir := populate(t, Segments, 0)
	flip(t, dir, "group-0/log/*", "payload-30-")
	if _, err := openDir(dir); err == nil || !strings.Contains(err.Error(), "ends at entry 29, but had reached 30") {
		t.Error(err)
	}
}
