// Package quota divides a node's memory among its uses. The shares that come from the smallest
// member decide which commands are refused, so changing one takes a new feature level.
package quota

import "math"

// Unlimited is every share while no node has stated its limit.
const Unlimited = math.MaxInt64 / 4

// Shares divide a node's memory. What they leave is for garbage, and for the
// old versions of values that frozen views keep.
type Shares struct {
	// These come from the smallest member's limit, and are replicated behaviour.
	Data    int64 // keys and values, with what Clients covers
	Clients int64 // watches, subscriptions and blocked commands, however much data there is
	Working int64 // what one operation may borrow while it runs
	Code    int64 // each of the script cache, the function libraries and the users

	// These are up to the server.
	Request int64 // one command or transaction, which every node holds several times over
	Buffers int64 // the requests and replies of a node's own clients
	Log     int64 // entries on their way to the disk, the peers and the state machine
}

// SharesOf divides a limit on resident memory. 0 is no limit.
func SharesOf(limit int64) Shares {
	const programBytes = 64 << 20
	if limit == 0 {
		return Shares{Unlimited, Unlimited, Unlimited, Unlimited, Unlimited, Unlimited, Unlimited}
	}
	usable := max(limit-programBytes, limit/2)
	return Shares{
		Data: usable / 3, Clients: usable / 24, Working: usable / 10, Code: usable / 64,
		Request: usable / 20, Buffers: usable / 6, Log: usable / 32,
	}
}
