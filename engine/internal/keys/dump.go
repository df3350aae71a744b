package keys

import (
	"math"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

func dump(c *core.Ctx, args [][]byte) error {
	e, found := c.Find(args[1])
	if !found || c.Out.Full() {
		c.Out.Null()
		return nil
	}
	c.Out.Bulk(e.Dump(false))
	return nil
}

// decodePayload is first called without a note. Only the value says where it
// ends, so one that turns out to have a note is decoded a second time.
func decodePayload(c *core.Ctx, payload, note []byte) (core.Entry, error) {
	r, err := rdb.OpenDump(payload)
	if err != nil {
		return core.Entry{}, core.Errorf("DUMP payload version or checksum are wrong")
	}
	e := core.Decoding{Reader: r, State: c.State, Type: rdb.Type(r.Byte()), Note: note}.Entry()
	c.ChargeLevel1(r.Inflated() + int64(len(payload)))
	switch {
	case r.Err() != nil:
	case r.AtEOF() || note != nil:
		return e, nil
	case r.Byte() == core.NoteMark:
		if note = r.Bytes(); note != nil && r.AtEOF() {
			return decodePayload(c, payload, note)
		}
	}
	return core.Entry{}, core.Errorf("Bad data format")
}

type restoreOptions struct {
	replace bool
	ttl     timeForm
	usage   core.Usage
}

func parseRestoreOptions(args [][]byte) (restoreOptions, error) {
	o := restoreOptions{ttl: timeForm{unitMillis: 1}, usage: core.Usage{Frequency: core.InitialFrequency}}
	var hasIdle, hasFreq bool
	for i := 0; i < len(args); i++ {
		switch word, more := core.Word(args[i]), i+1 < len(args); {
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
	n, err := core.Int(arg)
	if n < 0 || n > hi {
		return 0, outside
	}
	return n, err
}

func restore(c *core.Ctx, args [][]byte) error {
	key := args[1]
	o, err := parseRestoreOptions(args[4:])
	if err != nil {
		return err
	}
	if exists(c, key) && !o.replace {
		return core.Error("BUSYKEY Target key name already exists.")
	}
	ttl, err := naturalUpTo(args[2], math.MaxInt64, "ERR Invalid TTL value, must be >= 0")
	if err != nil {
		return err
	}
	e, err := decodePayload(c, args[3], nil)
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
		e.Access = o.usage.Access(c.Now)
		putNew(c, key, e)
		c.Notify(key, core.EventGeneric, "restore")
	}
	c.Out.OK()
	return nil
}
