package strs

import (
	"bytes"
	"fmt"
	"math"

	"github.com/zeebo/xxh3"

	"github.com/redoubt-kv/redoubt/engine/internal/argv"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
)

// option is a keyword of SET and its kin. Each is a bit, so that a mask says
// which ones a command takes.
type option uint16

const (
	ifMissing option = 1 << iota
	ifExists
	ifEqual
	ifNotEqual
	ifDigestEqual
	ifDigestNotEqual
	inSeconds
	inMillis
	atSeconds
	atMillis
	keepTTL
	persist
	getOld

	comparisons = ifEqual | ifNotEqual | ifDigestEqual | ifDigestNotEqual
	tests       = ifMissing | ifExists | comparisons
	times       = inSeconds | inMillis | atSeconds | atMillis

	forSet    = tests | times | keepTTL | getOld
	forMSetEx = ifMissing | ifExists | times | keepTTL
	forGetEx  = times | persist
)

// optionNamed returns the option that arg spells, or 0.
func optionNamed(arg []byte) option {
	for i, name := range [...]string{
		"nx", "xx", "ifeq", "ifne", "ifdeq", "ifdne", "ex", "px", "exat", "pxat", "keepttl", "persist", "get",
	} {
		if keyword.Is(arg, name) {
			return 1 << i
		}
	}
	return 0
}

// options are the parsed keywords of one call.
type options struct {
	test   condition
	expiry expiry
	get    bool
}

// parseOptions accepts the allowed keywords. One may be repeated, and the last
// counts, but two different conditions or expiries conflict.
func parseOptions(args [][]byte, allowed option) (o options, err error) {
	for ; len(args) > 0; args = args[1:] {
		opt := optionNamed(args[0]) & allowed
		var operand []byte
		if opt&(comparisons|times) != 0 {
			if args = args[1:]; len(args) == 0 {
				return o, core.ErrSyntax
			}
			operand = args[0]
		}
		switch {
		case opt == getOld:
			o.get = true
		case opt&tests != 0 && o.test.kind&^opt == 0:
			o.test = condition{opt, operand}
		case opt&^tests != 0 && o.expiry.kind&^opt == 0:
			o.expiry = expiry{opt, operand}
		default:
			return o, core.ErrSyntax
		}
	}
	return o, nil
}

// expiry says what becomes of a key's deadline. The zero value drops it.
type expiry struct {
	kind option
	time []byte
}

// deadline returns the Unix millisecond that x names, or 0 if it names none.
func (x expiry) deadline(c *core.Ctx) (int64, error) {
	if x.kind&times == 0 {
		return 0, nil
	}
	n, err := argv.Int(x.time)
	if err != nil {
		return 0, err
	}
	unit, base := int64(1), int64(0)
	if x.kind&(inSeconds|atSeconds) != 0 {
		unit = 1000
	}
	if x.kind&(inSeconds|inMillis) != 0 {
		base = c.Now
	}
	if n <= 0 || n > (math.MaxInt64-base)/unit {
		return 0, core.Errorf("invalid expire time in '%s' command", c.Cmd.Name)
	}
	return base + n*unit, nil
}

// condition is a test of a key. The zero value always holds.
type condition struct {
	kind    option
	operand []byte
}

func (t condition) compares() bool { return t.kind&comparisons != 0 }

func (t condition) needsKey() bool { return t.kind&(ifExists|ifEqual|ifDigestEqual) != 0 }

// holds tests a key's entry. A missing key is equal to nothing.
func (t condition) holds(c *core.Ctx, e core.Entry, found bool) (bool, error) {
	switch {
	case !found:
		return !t.needsKey(), nil
	case !t.compares():
		return t.kind != ifMissing, nil
	}
	s, err := e.Bytes()
	switch {
	case err != nil:
		return false, err
	case t.kind&(ifEqual|ifNotEqual) != 0:
		return bytes.Equal(s, t.operand) == (t.kind == ifEqual), nil
	case len(t.operand) != digestDigits:
		return false, core.Errorf("must be exactly %d hexadecimal characters", digestDigits)
	}
	return keyword.Is(t.operand, digestOf(c, s)) == (t.kind == ifDigestEqual), nil
}

const digestDigits = 16

func digestOf(c *core.Ctx, s []byte) string {
	c.VisitBytes(len(s))
	return fmt.Sprintf("%0*x", digestDigits, xxh3.Hash(s))
}
