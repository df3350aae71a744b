// Package api is the server's side of the Redis protocol: a node's client port and its Sentinel
// port. Programs that talk to Redoubt want package api/client instead.
//
// It is a facade over the packages in api/internal. conn serves one client, and reaches the data
// only through backend. hub joins what all connections share. admin, cluster and sentinel hold the commands
// about the node. Replies keep the order of their commands, messages keep the order of the log,
// and all that a client makes the node hold is charged to one budget.
//
// # Goroutines
//
// Each connection has one goroutine, which owns its state. While the backend has its request, that
// goroutine waits, and lends out the request with its tracer. Other goroutines see a connection
// only as a clients.Client. The state machine's goroutine calls the hub, to push messages and to
// serve blocked commands, and never waits for a client. The Server owns the goroutines of the
// listeners, the connections, the housekeeping, the config feed, Sentinel, the courier and the barriers'
// watch, and Shutdown waits for them. A barrier whose client has had its answer ends with the node at the latest.
//
// # Locks
//
// A goroutine takes locks from the top of this list down. Packages not named here have none.
//
//	Server.admitting
//	the turn of a barrier.Coordinator; the courier's
//	hub's groups.mu
//	a changefeed.Subscriber's; Sentinel's three, in the order that its package gives
//	the state machine's, FSM.mu
//	blocking.Waiters.mu, changefeed.Hub.mu
//	tracking.Table.mu
//	output.Output.mu
//	outbox.Outbox.mu
//	budget.Budget.mu, and those of clients, login, monitor, stats, slowlog and acllog
//
// Nothing is locked while one of the last row is held. So below FSM.mu, nothing calls the backend.
package api
