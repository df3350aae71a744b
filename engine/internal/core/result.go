package core

// StoreResult ends a command that stores a collection of n elements: it replaces
// key with v, or removes it if n is 0, and replies n.
func (c *Ctx) StoreResult(key []byte, v Value, n int, class EventClass, event string) {
	if n == 0 {
		c.Remove(key)
	} else {
		c.Peek(key) // an expired value is reported before it is replaced
		c.Create(key, v)
		c.Changed(key, class, event)
	}
	c.Out.Int(int64(n))
}
