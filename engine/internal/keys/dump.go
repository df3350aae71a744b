package keys

import (
	"errors"
	"math"
	"strconv"

	"github.com/redoubt-kv/redoubt/engine/internal/argv"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/eviction"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
	"github.com/redoubt-kv/redoubt/engine/rdb"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// Accounted bytes that DUMP gets through in a step.
const (
	dumpedStringBytes     = 16
	dumpedCollectionBytes = 4
	dumpedStreamBytes     = 2
)

// dump streams the payload into the reply, so it needs no copy of the value.
func dump(c *core.Ctx, args [][]byte) error {
	e, found := c.Find(args[1])
	switch size := e.Size(0); e.Type() {
	case "string":
		c.Visit(size / dumpedStringBytes)
	case "stream":
		c.Visit(size / dumpedStreamBytes)
	default:
		c.Visit(size / dumpedCollectionBytes)
	}
	if !found || c.Out.Full() {
		c.Out.Null()
		return nil
	}
	mark := c.Out.Len()
	err := rdb.DumpTo(rawReply{c.Out}, func(w *rdb.Writer) { e.EncodePayload(w, false) })
	if err != nil {
		return core.Errorf("%v", err)
	}
	c.Out.HeaderAt(mark, bulkHeader, c.Out.Len()-mark)
	c.Out.Raw([]byte("\r\n"))
	return nil
}

type rawReply struct{ out *resp.Writer }

func (r rawReply) Write(p []byte) (int, error) {
	r.out.Raw(p)
	return len(p), nil
}

func bulkHeader(w *resp.Writer, length int) { w.Raw([]byte("$" + strconv.Itoa(length) + "\r\n")) }

// decodePayload is first called without a note. Only the value says where it
// ends, so one that turns out to have a note is decoded a second time.
// freed is the size of what the value is to replace.
func decodePayload(c *core.Ctx, payload [][]byte, note []byte, freed int64) (core.Entry, error) {
	size := 0
	for _, piece := range payload {
		size += len(piece)
	}
	c.Charge(int64(size) / dumpedStringBytes) // for the checksum
	r, err := rdb.OpenDumpPieces(payload)
	if err != nil {
		return core.Entry{}, core.Errorf("DUMP payload version or checksum are wrong")
	}
	e := c.DecodePayload(r, note, freed)
	c.ChargeLevel1(r.Inflated() + int64(size))
	switch {
	case r.Err() != nil:
	case r.AtEOF() || note != nil:
		return e, nil
	case r.Byte() == core.NoteMark:
		if note = r.Bytes(); note != nil && r.AtEOF() {
			return decodePayload(c, payload, note, freed)
		}
	}
	if errors.Is(r.Err(), core.ErrTooLarge) {
		return core.Entry{}, core.ErrCeiling
	}
	return core.Entry{}, core.Errorf("Bad data format")
}

type restoreOptions struct {
	replace bool
	ttl     timeForm
	usage   core.Usage
}

func parseRestoreOptions(args [][]byte) (restoreOptions, error) {
	o := restoreOptions{ttl: timeForm{unitMillis: 1}, usage: core.Usage{Frequency: eviction.InitialFrequency}}
	var hasIdle, hasFreq bool
	for i := 0; i < len(args); i++ {
		switch word, more := keyword.Lower(args[i]), i+1 < len(args); {
		case word == "replace":
			o.replace = true
		case word == "absttl":
			o.ttl.absolute = true
		case word == "idletime" && more && !hasFreq:
			i++
			n, err := naturalUpTo(args[i], math.MaxInt64, "ERR Invalid IDLETIME value, must be >= 0")
			if err != nil {
				return o, err
			}
			o.usage.IdleSeconds, hasIdle = uint64(n), true
		case word == "freq" && more && !hasIdle:
			i++
			n, err := naturalUpTo(args[i], math.MaxUint8, "ERR Invalid FREQ value, must be >= 0 and <= 255")
			if err != nil {
				return o, err
			}
			o.usage.Frequency, hasFreq = byte(n), true
		default:
			return o, core.ErrSyntax
		}
	}
	return o, nil
}

// naturalUpTo parses an integer, and returns outside unless it is from 0 to hi.
func naturalUpTo(arg []byte, hi int64, outside core.Error) (int64, error) {
	n, err := argv.Int(arg)
	if n < 0 || n > hi {
		return 0, outside
	}
	return n, err
}

func restore(c *core.Ctx, args [][]byte) error {
	return Restore(c, args[1], args[2], args[3:4], args[4:])
}

// Restore is the handler of RESTORE, for a payload in pieces.
func Restore(c *core.Ctx, key, ttlText []byte, payload, options [][]byte) error {
	o, err := parseRestoreOptions(options)
	if err != nil {
		return err
	}
	if exists(c, key) && !o.replace {
		return core.Error("BUSYKEY Target key name already exists.")
	}
	ttl, err := naturalUpTo(ttlText, math.MaxInt64, "ERR Invalid TTL value, must be >= 0")
	if err != nil {
		return err
	}
	freed := c.SizeAt(key)
	e, err := decodePayload(c, payload, nil, freed)
	if err != nil {
		return err
	}
	if ttl != 0 {
		if e.Deadline, err = o.ttl.deadline(c, ttl); err != nil {
			return err
		}
	}
	if ttl != 0 && c.Reached(e.Deadline) {
		c.Remove(key)
	} else {
		c.ReserveInAll(e.Measured().Size(len(key)) - freed)
		e.Access = o.usage.Access(c.Now)
		putNew(c, key, e)
		c.Notify(key, core.EventGeneric, "restore")
	}
	c.Out.OK()
	return nil
}
