package keys

import "github.com/redoubt-kv/redoubt/engine/internal/core"

const policyAdvice = " Please note that when switching between policies at runtime LRU and LFU data will take some time to adjust."

// inspecting returns the handler of a subcommand that describes the key in its
// argument, or replies null if there is none.
func inspecting(describe func(c *core.Ctx, key []byte, e core.Entry) error) core.Handler {
	return func(c *core.Ctx, args [][]byte) error {
		e, found := c.Peek(args[2])
		if !found {
			c.Out.Null()
			return nil
		}
		return describe(c, args[2], e)
	}
}

func encoding(c *core.Ctx, _ []byte, e core.Entry) error {
	c.Out.BulkString(e.Encoding())
	return nil
}

func refCount(c *core.Ctx, _ []byte, _ core.Entry) error {
	c.Out.Int(1)
	return nil
}

func idleTime(c *core.Ctx, key []byte, e core.Entry) error {
	if c.CountsUses() {
		return core.Error("ERR An LFU maxmemory policy is selected, idle time not tracked." + policyAdvice)
	}
	c.Out.Int(int64(c.CurrentUsage(key, e).IdleSeconds))
	return nil
}

func frequency(c *core.Ctx, key []byte, e core.Entry) error {
	if !c.CountsUses() {
		return core.Error("ERR An LFU maxmemory policy is not selected, access frequency not tracked." + policyAdvice)
	}
	c.Out.Int(int64(c.CurrentUsage(key, e).Frequency))
	return nil
}
