package replay

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/fsm/fsmtest"
	"github.com/redoubt-kv/redoubt/fsm/wire"
)

const (
	fileVersion = 1
	// DigestDigits is how much of a digest is kept. Digests do not compress, and a
	// difference that one of them misses is nearly always there for the next.
	DigestDigits = 6
	// bystander is a node that proposes nothing in any recording.
	bystander = 99
)

// A script that stores what another script or a command returns has that between
// RelayStart and RelayEnd. For a command, it is RelayCall.
const (
	RelayStart = "local function f(...) "
	RelayCall  = "return redis.pcall(unpack(ARGV))"
	RelayEnd   = "\nend "
)

// Log is the entries of one cluster. The first has index 1.
type Log struct {
	Name    string
	Entries []Entry
}

// Entry is a log entry, and what the release made of it.
type Entry struct {
	Data   []byte // as FSM.Apply takes it
	Digest string // the first DigestDigits of the digest after it
}

// NewReplica returns an empty state machine that has no clients of its own.
func NewReplica(table *engine.Table) *fsm.FSM {
	config, _ := fsmtest.Config()
	config.Table = table
	return fsm.New(config, bystander, 1)
}

// Digest returns what an Entry keeps of a replica's digest.
func Digest(replica *fsm.FSM) string { return replica.Freeze().Digest()[:DigestDigits] }

// WriteLogs writes a gzip file of the version and the logs. A log is its name, the
// number of entries, their data and then their digests, which compress better apart.
func WriteLogs(path string, logs []Log) error {
	b := wire.AppendUints(nil, fileVersion)
	for _, log := range logs {
		b = wire.AppendBytes(b, []byte(log.Name))
		b = wire.AppendUints(b, uint64(len(log.Entries)))
		var digests []byte
		for _, e := range log.Entries {
			b = wire.AppendBytes(b, e.Data)
			digests = append(digests, e.Digest...)
		}
		b = wire.AppendBytes(b, digests)
	}
	var file bytes.Buffer
	w, err := gzip.NewWriterLevel(&file, gzip.BestCompression)
	if err != nil {
		return err
	}
	_, err = w.Write(b)
	err = errors.Join(err, w.Close())
	if err != nil {
		return err
	}
	return os.WriteFile(path, file.Bytes(), 0o644)
}

// ReadLogs reads a file of WriteLogs.
func ReadLogs(path string) ([]Log, error) {
	compressed, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	logs, err := decodeLogs(compressed)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return logs, nil
}

func decodeLogs(compressed []byte) (logs []Log, err error) {
	unzipped, err := gzip.NewReader(bytes.NewReader(compressed))
	if err != nil {
		return nil, err
	}
	b, err := io.ReadAll(unzipped)
	if err != nil {
		return nil, err
	}
	r := wire.NewReader(b)
	version := r.Uint()
	if version != fileVersion {
		return nil, fmt.Errorf("version %d, not %d", version, fileVersion)
	}
	for r.More() {
		log := Log{Name: string(r.Bytes()), Entries: make([]Entry, r.Count())}
		for i := range log.Entries {
			data := r.Bytes()
			if len(data) > 0 { // else nil, as for a change of membership
				log.Entries[i].Data = data
			}
		}
		digests := string(r.Bytes())
		if len(digests) != DigestDigits*len(log.Entries) {
			return nil, fmt.Errorf("log %q lacks digests", log.Name)
		}
		for i := range log.Entries {
			log.Entries[i].Digest = digests[i*DigestDigits:][:DigestDigits]
		}
		logs = append(logs, log)
	}
	return logs, r.Close()
}
