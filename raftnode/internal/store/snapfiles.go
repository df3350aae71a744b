package store

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"hash"
	"hash/crc64"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/fsm/wire"
	"github.com/redoubt-kv/redoubt/raftnode/internal/vfs"
)

// A snapshot is a folder in the layout of raft.FileSnapshotStore, with one more file.
const (
	idFormat  = "%d-%d-%d" // term, index, and the time in milliseconds
	tmpSuffix = ".tmp"     // of a folder that is still being written
	stateFile = "state.bin"
	metaFile  = "meta.json"
	// metaSumFile holds a checksum of the metadata.
	metaSumFile = "meta.crc"
)

// snapshotMeta is the contents of metaFile.
type snapshotMeta struct {
	raft.SnapshotMeta
	CRC []byte // of stateFile
}

func newStateSum() hash.Hash64 { return crc64.New(crc64.MakeTable(crc64.ECMA)) }

// sum returns the contents of metaSumFile.
func (m *snapshotMeta) sum() []byte {
	numbers := wire.AppendUints(nil, m.Index, m.Term, m.ConfigurationIndex, uint64(m.Size))
	return fmt.Appendf(nil, "%08x\n", wire.Checksum(numbers, raft.EncodeConfiguration(m.Configuration)))
}

// parseID returns what a folder's name says of its snapshot.
func parseID(id string) (info SnapshotInfo, ok bool) {
	var millis int64
	_, err := fmt.Sscanf(id, idFormat, &info.Term, &info.Index, &millis)
	info.ID, info.Time = id, time.UnixMilli(millis)
	return info, err == nil && filepath.Ext(id) != tmpSuffix
}

// writeMeta writes and syncs both files of metadata, and then dir itself.
func writeMeta(fs vfs.FS, dir string, meta *snapshotMeta) error {
	data, err := json.Marshal(meta)
	if err != nil {
		return err
	}
	if err := vfs.WriteFile(fs, filepath.Join(dir, metaFile), append(data, '\n')); err != nil {
		return err
	}
	return publish(fs, filepath.Join(dir, metaSumFile), meta.sum())
}

// readMeta reads and verifies the metadata of the snapshot in dir.
func readMeta(fs vfs.FS, dir string) (*snapshotMeta, error) {
	sum, err := vfs.ReadFile(fs, filepath.Join(dir, metaSumFile))
	if err != nil {
		return nil, err
	}
	data, err := vfs.ReadFile(fs, filepath.Join(dir, metaFile))
	if err != nil {
		return nil, err
	}
	meta := new(snapshotMeta)
	if err := json.Unmarshal(data, meta); err != nil {
		return nil, fmt.Errorf("%s: %w", metaFile, err)
	}
	if meta.ID != filepath.Base(dir) || meta.Version != raft.SnapshotVersionMax || !bytes.Equal(sum, meta.sum()) {
		return nil, fmt.Errorf("%s: %w", metaFile, errChecksum)
	}
	return meta, nil
}

// stateReader holds its file open, and so outlives the snapshot's removal.
type stateReader struct {
	*io.SectionReader
	io.Closer
}

// openSnapshot verifies the snapshot in dir, and returns a reader of its state.
func openSnapshot(fs vfs.FS, dir string) (*raft.SnapshotMeta, io.ReadSeekCloser, error) {
	meta, err := readMeta(fs, dir)
	if err != nil {
		return nil, nil, err
	}
	file, err := fs.Open(filepath.Join(dir, stateFile), os.O_RDONLY)
	if err != nil {
		return nil, nil, err
	}
	sum := newStateSum()
	size, err := io.Copy(sum, io.NewSectionReader(file, 0, meta.Size+1)) // one more, to notice a longer file
	if err == nil && (size != meta.Size || !bytes.Equal(sum.Sum(nil), meta.CRC)) {
		err = errChecksum
	}
	if err != nil {
		return nil, nil, errors.Join(fmt.Errorf("%s: %w", stateFile, err), file.Close())
	}
	return &meta.SnapshotMeta, stateReader{io.NewSectionReader(file, 0, size), file}, nil
}
