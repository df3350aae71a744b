package keys

import (
	"math"

	"github.com/redoubt-kv/redoubt/engine/internal/argv"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
	"github.com/redoubt-kv/redoubt/engine/resp"
	"github.com/redoubt-kv/redoubt/engine/slot"
)

// checksumBytesPerStep is how much of a key is turned into its slot in a step.
const checksumBytesPerStep = 8

// CountInSlot is the handler of CLUSTER COUNTKEYSINSLOT.
func CountInSlot(c *core.Ctx, args [][]byte) error {
	number, err := argv.Int(args[2])
	if err != nil {
		return err
	}
	if number < 0 || number >= slot.Count {
		return core.Errorf("Invalid slot")
	}
	c.Out.Int(int64(visitSlot(c, int(number), math.MaxInt64, func([]byte) {})))
	return nil
}

// ListInSlot is the handler of CLUSTER GETKEYSINSLOT.
func ListInSlot(c *core.Ctx, args [][]byte) error {
	number, err := argv.Int(args[2])
	if err != nil {
		return err
	}
	limit, err := argv.Int(args[3])
	if err != nil {
		return err
	}
	if number < 0 || number >= slot.Count || limit < 0 {
		return core.Errorf("Invalid slot or number of keys")
	}
	mark, meter := c.Out.Len(), c.Meter()
	found := visitSlot(c, int(number), limit, meter.Bulk)
	meter.Flush()
	c.Out.HeaderAt(mark, (*resp.Writer).Array, found)
	return nil
}

// visitSlot passes up to limit keys of a slot to visit, and returns how many. Keys are not indexed
// by slot, so it goes through the whole database. It judges deadlines by the log's clock alone:
// no client has yet seen a key gone that is alive by that, and so the scan never needs the log.
func visitSlot(c *core.Ctx, number int, limit int64, visit func(key []byte)) (found int) {
	for cursor := uint64(0); int64(found) < limit; {
		cursor = c.Keys().Scan(cursor, core.ScanBatch, func(name string, e core.Entry) {
			c.Visit(cost.ScanSteps + int64(len(name)/checksumBytesPerStep))
			key, expired := nocopy.Bytes(name), e.Deadline != 0 && e.Deadline < c.Clock()
			if int64(found) < limit && !expired && slot.Of(key) == number {
				found++
				visit(key)
			}
		})
		if cursor == 0 {
			break
		}
	}
	return found
}
