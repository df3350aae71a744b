package core

// ScanValue is the handler of HSCAN, SSCAN and ZSCAN around step, which is
// called if the key exists and returns the next cursor and what it found.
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
		c.ReplyScan(0, nil)
		return nil
	}
	if err := scan.ParseOptions(args[3:], false); err != nil {
		return err
	}
	c.ReplyScan(step(v, scan))
	return nil
}
