package streams

import (
	"bytes"
	"encoding/binary"
	"math"
	"strconv"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

const (
	errID         core.Error = "ERR Invalid stream ID specified as stream command argument"
	errRangeStart core.Error = "ERR invalid start ID for the interval"
	errRangeEnd   core.Error = "ERR invalid end ID for the interval"

	maxIDTextBytes = 127
	rawIDBytes     = 16
)

// id identifies an entry. No entry has the zero id.
type id struct{ ms, seq uint64 }

func maxID() id { return id{math.MaxUint64, math.MaxUint64} }

func (a id) less(b id) bool { return a.ms < b.ms || a.ms == b.ms && a.seq < b.seq }

func (a id) isZero() bool { return a == id{} }

// next returns the following id; ok is false if there is none.
func (a id) next() (next id, ok bool) {
	if a.seq == math.MaxUint64 {
		return id{a.ms + 1, 0}, a.ms != math.MaxUint64
	}
	return id{a.ms, a.seq + 1}, true
}

// prev returns the preceding id; ok is false if there is none.
func (a id) prev() (prev id, ok bool) {
	if a.seq == 0 {
		return id{a.ms - 1, math.MaxUint64}, a.ms != 0
	}
	return id{a.ms, a.seq - 1}, true
}

func (a id) appendText(dst []byte) []byte {
	return strconv.AppendUint(append(strconv.AppendUint(dst, a.ms, 10), '-'), a.seq, 10)
}

func (a id) write(out *resp.Writer) {
	if !out.Full() {
		var scratch [41]byte
		out.Bulk(a.appendText(scratch[:0]))
	}
}

// raw returns the fixed-size form that RDB uses.
func (a id) raw() []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(make([]byte, 0, rawIDBytes), a.ms), a.seq)
}

// parsePart reads half an id. Unlike other integers, Redis lets it have leading
// space, a plus sign and leading zeros.
func parsePart(text []byte) (uint64, bool) {
	text = bytes.TrimPrefix(bytes.TrimLeft(text, " \t\n\v\f\r"), []byte("+"))
	n, err := strconv.ParseUint(string(text), 10, 64)
	return n, err == nil
}

// parsePartial reads "ms-seq", or "ms" with the given sequence number.
func parsePartial(arg []byte, seq uint64) (id, error) {
	if len(arg) > maxIDTextBytes {
		return id{}, errID
	}
	msText, seqText, hasSeq := bytes.Cut(arg, []byte("-"))
	ms, ok := parsePart(msText)
	if ok && hasSeq {
		seq, ok = parsePart(seqText)
	}
	if !ok {
		return id{}, errID
	}
	return id{ms, seq}, nil
}

func parseID(arg []byte) (id, error) { return parsePartial(arg, 0) }

// parseIDs reads ids up to the first argument that is none, which is the error.
func parseIDs(args [][]byte) ([]id, error) {
	ids := make([]id, 0, len(args))
	for _, arg := range args {
		next, err := parseID(arg)
		if err != nil {
			return ids, err
		}
		ids = append(ids, next)
	}
	return ids, nil
}

// parseBound is parsePartial that also takes - and + for the extremes.
func parseBound(arg []byte, seq uint64) (id, error) {
	switch string(arg) {
	case "-":
		return id{}, nil
	case "+":
		return maxID(), nil
	}
	return parsePartial(arg, seq)
}

// parseEdge reads one end of an interval. A leading parenthesis excludes the
// id itself: inward then steps to its neighbour.
func parseEdge(arg []byte, seq uint64, inward func(id) (id, bool), fail error) (id, error) {
	text, exclusive := bytes.CutPrefix(arg, []byte("("))
	if !exclusive {
		return parseBound(arg, seq)
	}
	edge, err := parsePartial(text, seq)
	if err != nil {
		return edge, err
	}
	if edge, ok := inward(edge); ok {
		return edge, nil
	}
	return edge, fail
}

func parseStart(arg []byte) (id, error) { return parseEdge(arg, 0, id.next, errRangeStart) }

// span is the ids from lo to hi, inclusive.
type span struct{ lo, hi id }

func everything() span { return span{hi: maxID()} }

// after returns the span of all ids greater than a.
func after(a id) span {
	if lo, ok := a.next(); ok {
		return span{lo, maxID()}
	}
	return span{lo: maxID()}
}

func parseSpan(start, end []byte) (r span, err error) {
	if r.lo, err = parseStart(start); err == nil {
		r.hi, err = parseEdge(end, math.MaxUint64, id.prev, errRangeEnd)
	}
	return r, err
}
