package core

// ReadString is GetString for a key whose value the command reads out. That
// counts as a hit or a miss even if the command also writes.
func (c *Ctx) ReadString(key []byte) (s []byte, found bool, err error) {
	s, found, err = c.GetString(key)
	switch {
	case c.Cmd.Flags&Write == 0: // Find has counted it
	case found:
		c.Host.Hits.Add(1)
	default:
		c.Host.Misses.Add(1)
		c.Notify(key, EventMiss, "keymiss")
	}
	return s, found, err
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
	if end = min(end, length-1); start > end {
		return 0, 0
	}
	return start, end + 1
}

// ChangedQuietly is Changed for a change that has no keyspace event.
func (c *Ctx) ChangedQuietly(key []byte) { c.signal(key) }
