package core

// Reduced is Changed for a change that can serve no blocked command, and
// so does not have them all tried again.
func (c *Ctx) Reduced(key []byte, class EventClass, event string) {
	c.watches.touch(c.DB, key)
	c.Host.Observer.KeyChanged(key, c.localConn())
	c.Notify(key, class, event)
}
