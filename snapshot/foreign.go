package snapshot

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

const (
	maxRedisVersion      = 12
	valkeyVersion        = 80 // Valkey 9's; earlier ones write Redis's
	firstChecksumVersion = 5
)

// IsRDB reports whether a file that begins with start, of six bytes or more, claims to be RDB.
func IsRDB(start []byte) bool {
	return strings.HasPrefix(string(start), "REDIS") || strings.HasPrefix(string(start), "VALKEY")
}

// Visitor receives the contents of an RDB file, and may keep them. An error ends the
// reading. All but Key may be nil.
type Visitor struct {
	Key     func(db int, key []byte, e engine.Entry) error // expired keys too
	Library func(code []byte) error                        // of functions
	Aux     func(name string, value []byte) error
	// ModuleData is told of what a module stored outside any key, which is skipped.
	ModuleData func(module string)
}

// Visit reads an RDB file of Redis, Valkey or Redoubt up to its checksum, holding
// one value at a time. state gives the settings for decoding, and is not changed.
// The checksum comes last, so what v received is sound only if there is no error.
func Visit(file *rdb.Reader, state *engine.State, v Visitor) (err error) {
	f := foreign{Visitor: v, state: state}
	defer func() { // see Read
		if cause := recover(); cause != nil {
			err = fmt.Errorf("at offset %d: %w: %v", file.Offset(), errPanic, cause)
		}
	}()
	version := f.readHeader(file)
	if f.readRecords(file); version >= firstChecksumVersion {
		file.VerifyOptionalChecksum()
	}
	cause := file.Cause()
	switch {
	case cause == nil:
		return nil
	case f.stopped != nil: // as it was, even if it wraps an unexpected EOF
		cause = f.stopped
	case errors.Is(cause, io.ErrUnexpectedEOF):
		cause = errors.New("the file is truncated")
	}
	if f.key != nil {
		return fmt.Errorf("at offset %d, key %q of database %d: %w", file.Offset(), engine.Clip(f.key), f.db, cause)
	}
	return fmt.Errorf("at offset %d: %w", file.Offset(), cause)
}

// ForeignValue reads the type and value in a DUMP payload of that RDB version.
func ForeignValue(r *rdb.Reader, state *engine.State, version int) (engine.Entry, error) {
	if version > maxRedisVersion && version != valkeyVersion {
		return engine.Entry{}, errTooNew(version)
	}
	f := foreign{state: state, valkey: version == valkeyVersion}
	e := f.readValue(r, rdb.Type(r.Byte()))
	return e, r.Cause()
}

func errTooNew(version int) error {
	return fmt.Errorf("RDB version %d is newer than %d, the last that can be read", version, maxRedisVersion)
}

// foreign is the position in a file that any server may have written.
type foreign struct {
	Visitor
	state   *engine.State
	valkey  bool
	db      uint64
	key     []byte // being read
	stopped error  // by the Visitor

	deadline int64  // of the next key
	note     []byte // likewise
}

func (f *foreign) readHeader(file *rdb.Reader) int {
	header := string(file.Raw(len(magic)))
	digits, redis := strings.CutPrefix(header, "REDIS")
	digits, f.valkey = strings.CutPrefix(digits, "VALKEY")
	switch version, err := strconv.Atoi(digits); {
	case err != nil || version < 1 || redis == f.valkey:
		file.Fail(errors.New("not an RDB file"))
	case redis && version > maxRedisVersion:
		file.Fail(errTooNew(version))
	case f.valkey && version != valkeyVersion:
		file.Fail(fmt.Errorf("Valkey's RDB version %d is not %d, the one that can be read", version, valkeyVersion))
	default:
		return version
	}
	return 0
}

// readRecords reads up to and including the end mark.
func (f *foreign) readRecords(r *rdb.Reader) {
	for {
		op := r.Byte()
		if r.Err() != nil || op == rdb.OpEOF {
			return
		}
		f.readRecord(r, op)
	}
}

func (f *foreign) readRecord(r *rdb.Reader, op byte) {
	switch op {
	case rdb.OpSelectDB:
		f.db = r.Len()
	case rdb.OpExpireMillis:
		f.setDeadline(r.Millis())
	case rdb.OpExpireSeconds:
		if raw := r.Raw(4); raw != nil {
			f.setDeadline(int64(int32(binary.LittleEndian.Uint32(raw))) * 1000)
		}
	case rdb.OpIdle:
		r.Len()
	case rdb.OpFreq:
		r.Byte()
	case rdb.OpResizeDB:
		_, _ = r.Len(), r.Len()
	case rdb.OpSlotInfo:
		_, _, _ = r.Len(), r.Len(), r.Len()
	case rdb.OpAux:
		f.readAux(r)
	case rdb.OpFunction2:
		if code := r.Bytes(); r.Err() == nil && f.Library != nil {
			f.stopOn(r, f.Library(code))
		}
	case rdb.OpFunctionPreGA:
		r.Fail(errors.New("functions of Redis 7.0's release candidates cannot be read, by Redis either"))
	case rdb.OpModuleAux:
		module := r.ModuleName()
		if r.SkipModuleData(); r.Err() == nil && f.ModuleData != nil {
			f.ModuleData(module)
		}
	default:
		f.readKey(r, rdb.Type(op))
	}
}

func (f *foreign) setDeadline(stored int64) {
	if stored != -1 { // none, to Redis; but to an Entry that is 0
		f.deadline = max(stored, 1)
	}
}

func (f *foreign) stopOn(r *rdb.Reader, err error) {
	f.stopped = err
	r.Fail(err)
}

func (f *foreign) readAux(file *rdb.Reader) {
	switch name := file.String(); name {
	case auxNote:
		f.note = readSection(file, name)
	case auxKey:
		decodeSection(file, name, func(r *rdb.Reader) {
			for !r.AtEOF() {
				if op := r.Byte(); op == rdb.OpAux { // which would nest without end
					r.Fail(errors.New("not a key"))
				} else {
					f.readRecord(r, op)
				}
			}
		})
	default:
		if value := file.Bytes(); file.Err() == nil && f.Aux != nil {
			f.stopOn(file, f.Aux(name, value))
		}
	}
}

func (f *foreign) readValue(r *rdb.Reader, t rdb.Type) engine.Entry {
	if t == rdb.TypeModule || t == rdb.TypeModule2 {
		r.Fail(fmt.Errorf("its type %s belongs to a module, and Redoubt loads none", r.ModuleName()))
		return engine.Entry{}
	}
	if layout := rdb.TimedLayoutOf(t, f.valkey); layout != rdb.NotTimed {
		return engine.DecodeTimedHash(f.state, r, layout)
	}
	return f.state.Decode(r, t, f.note)
}

func (f *foreign) readKey(r *rdb.Reader, t rdb.Type) {
	if f.key = r.Bytes(); f.db >= engine.Databases {
		r.Fail(fmt.Errorf("Redoubt has only databases 0 to %d: MOVE the keys of the others first", engine.Databases-1))
	}
	e := f.readValue(r, t)
	if r.Err() != nil {
		return
	}
	e.Deadline, f.deadline, f.note = f.deadline, 0, nil
	if f.stopOn(r, f.Key(int(f.db), f.key, e)); r.Err() == nil {
		f.key = nil
	}
}
