// Package argv parses the numbers, ranges and leases among a command's arguments, and has the
// errors that several command families give for them. Every error is a reply, in Redis's words
// where Redis has the same argument.
package argv

import (
	"math"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/keyspace"
	"github.com/redoubt-kv/redoubt/engine/internal/leasetable"
	"github.com/redoubt-kv/redoubt/engine/internal/num"
)

// MaxStringBytes is the size limit of a string value.
const MaxStringBytes = 512 << 20

// Errors that several families share. Those that core replies itself are there.
const (
	ErrNotPositive core.Error = "ERR value is out of range, must be positive"
	ErrOutOfRange  core.Error = "ERR value is out of range"
	ErrNotFloat    core.Error = "ERR value is not a valid float"
	ErrNotFinite   core.Error = "ERR increment would produce NaN or Infinity"
	ErrNoSuchKey   core.Error = "ERR no such key"
	ErrDBRange     core.Error = "ERR DB index is out of range"
	ErrTooLong     core.Error = "ERR string exceeds maximum allowed size (proto-max-bulk-len)"

	errOverflow core.Error = "ERR increment or decrement would overflow"
	errLeaseID  core.Error = "ERR lease ID is not an integer or out of range"
)

// Int parses an integer argument.
func Int(arg []byte) (int64, error) {
	if n, ok := num.ParseInt(arg); ok {
		return n, nil
	}
	return 0, core.ErrNotInteger
}

// IntIn parses an integer from lo to hi. If fail is not nil it replaces both
// of the usual errors.
func IntIn(arg []byte, lo, hi int64, fail error) (int64, error) {
	n, ok := num.ParseInt(arg)
	switch {
	case ok && lo <= n && n <= hi:
		return n, nil
	case fail != nil:
		return 0, fail
	case !ok:
		return 0, core.ErrNotInteger
	}
	return 0, core.Errorf("value is out of range, value must between %d and %d", lo, hi)
}

// Count parses an integer that must not be negative.
func Count(arg []byte) (int64, error) { return IntIn(arg, 0, math.MaxInt64, ErrNotPositive) }

// DBIndex parses the number of a database.
func DBIndex(arg []byte) (int, error) {
	n, err := IntIn(arg, math.MinInt32, math.MaxInt32, nil)
	if err == nil && (n < 0 || n >= keyspace.Databases) {
		return 0, ErrDBRange
	}
	return int(n), err
}

// Add returns a+b, or an error if that overflows.
func Add(a, b int64) (int64, error) {
	if sum := a + b; (sum > a) == (b > 0) {
		return sum, nil
	}
	return 0, errOverflow
}

// Span resolves the inclusive, possibly negative indexes of LRANGE and its kin
// against a length. It returns the first index and how many follow.
func Span(start, stop int64, length int) (first, n int) {
	if start < 0 {
		start = max(start+int64(length), 0)
	}
	if stop < 0 {
		stop += int64(length)
	}
	stop = min(stop, int64(length)-1)
	if start > stop {
		return 0, 0
	}
	return int(start), int(stop - start + 1)
}

// StringSpan resolves the inclusive, possibly negative offsets of GETRANGE and
// its kin into a half-open range. Unlike in Span, an end that lies before the
// string means its first place.
func StringSpan(start, end, length int64) (from, to int64) {
	if start < 0 {
		start = max(start+length, 0)
	}
	if end < 0 {
		end = max(end+length, 0)
	}
	end = min(end, length-1)
	if start > end {
		return 0, 0
	}
	return start, end + 1
}

// Float parses a floating-point argument, at the command's expense.
func Float(c *core.Ctx, arg []byte) (float64, error) {
	f, ok := c.ParseFloat(arg)
	if !ok {
		return 0, ErrNotFloat
	}
	return f, nil
}

// Lease parses the key and ID that name a lease.
func Lease(key, id []byte) (leasetable.Ref, error) {
	n, err := IntIn(id, 1, math.MaxInt64, errLeaseID)
	return leasetable.Ref{Key: key, ID: uint64(n)}, err
}
