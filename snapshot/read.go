package snapshot

import (
	"errors"
	"fmt"
	"io"
	"strconv"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

var (
	errForeign = errors.New("not a Redoubt snapshot")
	errPanic   = errors.New("bug in a decoder")
)

// Read returns the state and the meta record that Write was given. It reads r
// to its end, and returns a state only if all of it is sound. It calls nothing
// on host. If r is an *engine.Backup, it stops where the data passes that one's limit.
func Read(r io.Reader, table *engine.Table, host *engine.Host) (state *engine.State, meta []byte, err error) {
	return read(r, table, host, nil)
}

// read is Read that gives the keys to split instead of the state, unless that is nil.
func read(r io.Reader, table *engine.Table, host *engine.Host, split *splitter) (state *engine.State, meta []byte, err error) {
	// Decoders see the bytes before the checksum does. A slip in one of them
	// must not turn a damaged file into a crash.
	defer func() {
		if cause := recover(); cause != nil {
			state, meta, err = nil, nil, fmt.Errorf("read snapshot: %w: %v", errPanic, cause)
		}
	}()
	file := rdb.NewReader(r)
	backup, bounded := r.(*engine.Backup)
	if bounded {
		file = backup.Open()
	}
	table = table.At(readVersion(file))
	var l loading
	expectAux(file, auxState)
	decodeSection(file, auxState, func(r *rdb.Reader) {
		seed, clock := r.Len(), r.Millis()
		l = loading{Loader: engine.NewLoader(table, host, seed, clock), clock: clock}
		l.keep = l.Key
		if bounded {
			l.Bound(backup)
		}
		for !r.AtEOF() {
			r.Fail(l.Setting(r.String(), r.String()))
		}
	})
	expectAux(file, auxMeta)
	meta = readSection(file, auxMeta)
	if split != nil && file.Err() == nil {
		split.begin(l.Head(), meta)
		l.keep = split.key
	}
	l.readRecords(file)
	if file.VerifyChecksum(); !file.AtEOF() {
		file.Fail(errors.New("bytes after the checksum"))
	}
	if err := file.Err(); err != nil {
		return nil, nil, fmt.Errorf("read snapshot: %w", err)
	}
	return l.Finish(), meta, nil
}

func readVersion(file *rdb.Reader) engine.Level {
	// A later format may come in a later version of RDB, and should be named as such.
	header := string(file.Raw(len(magic)))
	if file.Byte() != rdb.OpAux || file.String() != auxFormat {
		file.Fail(errForeign)
	}
	switch version, _ := strconv.Atoi(file.String()); {
	case version > int(engine.NewestLevel()):
		file.Fail(fmt.Errorf("format version %d is newer than %d: upgrade this node", version, engine.NewestLevel()))
	case version < 1 || header != magic:
		file.Fail(errForeign)
	default:
		return engine.Level(version)
	}
	return engine.Level1 // nothing more is read from a file that has failed
}

// loading is the position in a file's records.
type loading struct {
	*engine.Loader
	keep  func(db int, key []byte, e engine.Entry) error
	clock int64
	db    int
	note  []byte // for the next key
	key   []byte // scratch space
}

// readRecords reads up to and including the end mark.
func (l *loading) readRecords(file *rdb.Reader) {
	for file.Err() == nil {
		switch op := file.Byte(); op {
		case rdb.OpEOF:
			return
		case rdb.OpAux:
			l.readAux(file)
		case rdb.OpFunction2: // a copy, for Redis, of what a Part holds
			file.Bytes()
		case rdb.OpResizeDB:
			file.Len()
			file.Len()
		case rdb.OpSelectDB:
			if db := file.Len(); db < engine.Databases {
				l.db = int(db)
			} else {
				file.Fail(fmt.Errorf("database %d is out of range", db))
			}
		default:
			l.readKey(file, op)
		}
	}
}

func (l *loading) readAux(file *rdb.Reader) {
	switch name := file.String(); name {
	case auxNote:
		l.note = readSection(file, name)
	case auxKey:
		decodeSection(file, name, func(r *rdb.Reader) { l.readKey(r, r.Byte()) })
	case auxPart:
		decodeSection(file, name, func(r *rdb.Reader) { l.Part(r.String(), r) })
	default:
		file.Fail(fmt.Errorf("unknown AUX record %.64q", name))
	}
}

// readKey reads what writeKey wrote, of which op is the first byte.
func (l *loading) readKey(r *rdb.Reader, op byte) {
	var deadline int64
	usage := engine.Usage{Frequency: engine.InitialFrequency}
	if op == rdb.OpExpireMillis {
		deadline, op = r.Millis(), r.Byte()
	}
	if op == rdb.OpIdle {
		usage.IdleSeconds, op = r.Len(), r.Byte()
	}
	if op == rdb.OpFreq {
		usage.Frequency, op = r.Byte(), r.Byte()
	}
	l.key = r.AppendBytes(l.key[:0])
	e := l.Value(r, rdb.Type(op), l.note)
	e.Deadline, e.Access, l.note = deadline, usage.Access(l.clock), nil
	if r.Err() == nil {
		r.Fail(l.keep(l.db, l.key, e))
	}
}
