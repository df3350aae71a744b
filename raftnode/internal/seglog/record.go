package seglog

import (
	"encoding/binary"
	"hash/crc32"

	"github.com/hashicorp/raft"
)

// A record is a header, the entry's data, and zeros up to a multiple of recordAlign.
// The header's fields are big-endian, at these offsets.
const (
	atIndex     = 0
	atTerm      = 8
	atSize      = 16
	atDataSum   = 20
	atType      = 24
	atOpens     = 25 // 1 in the first record of an append
	atHeaderSum = 28
	headerBytes = 32

	recordAlign = 8
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

type header []byte

func (h header) index() uint64     { return binary.BigEndian.Uint64(h[atIndex:]) }
func (h header) term() uint64      { return binary.BigEndian.Uint64(h[atTerm:]) }
func (h header) size() int64       { return int64(binary.BigEndian.Uint32(h[atSize:])) }
func (h header) dataSum() uint32   { return binary.BigEndian.Uint32(h[atDataSum:]) }
func (h header) opensAppend() bool { return h[atOpens] == 1 }

func (h header) sum(salt uint32) uint32 { return crc32.Update(salt, castagnoli, h[:atHeaderSum]) }

func (h header) valid(salt uint32) bool {
	return binary.BigEndian.Uint32(h[atHeaderSum:]) == h.sum(salt)
}

func (h header) encode(e *raft.Log, opensAppend bool, salt uint32) {
	clear(h)
	binary.BigEndian.PutUint64(h[atIndex:], e.Index)
	binary.BigEndian.PutUint64(h[atTerm:], e.Term)
	binary.BigEndian.PutUint32(h[atSize:], uint32(len(e.Data)))
	binary.BigEndian.PutUint32(h[atDataSum:], crc32.Checksum(e.Data, castagnoli))
	if h[atType] = byte(e.Type); opensAppend {
		h[atOpens] = 1
	}
	binary.BigEndian.PutUint32(h[atHeaderSum:], h.sum(salt))
}

// decode reads the record at the start of b. The entry's data is a slice of b.
func decode(b []byte, salt uint32, e *raft.Log) (recordBytes int64, ok bool) {
	h := header(b)
	if len(b) < headerBytes || !h.valid(salt) {
		return 0, false
	}
	end := headerBytes + h.size()
	if recordBytes = roundUp(end, recordAlign); recordBytes > int64(len(b)) {
		return 0, false
	}
	*e = raft.Log{Index: h.index(), Term: h.term(), Type: raft.LogType(h[atType]), Data: b[headerBytes:end]}
	return recordBytes, crc32.Checksum(e.Data, castagnoli) == h.dataSum()
}

func roundUp(n, unit int64) int64 { return (n + unit - 1) / unit * unit }
