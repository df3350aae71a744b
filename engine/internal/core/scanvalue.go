package core

// scannedItemBytes is what a step may hold for an element: two slices, in a slice that grows.
const scannedItemBytes = 112

// ScanValue is the handler of HSCAN, SSCAN and ZSCAN around step, which is
// called if the key exists and returns the next cursor and what it found.
// A large COUNT takes several steps.
func ScanValue[V interface {
	Value
	comparable
}](c *Ctx, args [][]byte, step func(v V, scan Scan) (next uint64, found [][]byte)) error {
	scan, err := c.ParseCursor(args[2])
	if err != nil {
		return err
	}
	var missing V
	v, err := Get[V](c, args[1])
	switch {
	case err != nil:
		return err
	case v == missing:
		c.EndScan(c.Out.Len(), 0, 0)
		return nil
	}
	if err := scan.ParseOptions(args[3:], false); err != nil {
		return err
	}
	mark, items, meter, passed := c.Out.Len(), 0, c.Meter(), 0
	scan.passed = &passed
	for left := scan.Count; left > 0; left -= passed {
		var found [][]byte
		scan.Count, passed = min(left, ScanBatch), 0
		scan.Cursor, found = step(v, scan)
		for _, item := range found {
			meter.Add(ScanSteps * BytesPerStep) // it is seldom in the cache
			meter.Bulk(item)
		}
		items += len(found)
		if scan.Cursor == 0 {
			break
		}
	}
	meter.Flush()
	c.EndScan(mark, scan.Cursor, items)
	return nil
}
