// Package fanout holds the handlers of the commands that a sharded cluster answers from several
// groups: those on the whole keyspace, and multi-key commands that are split by slot. Each has the
// groups run their parts as the connection's own commands, and merges the replies.
//
// A part is linearizable, but the whole is not one step. Handlers run on their connection's
// goroutine, and the package has no state.
package fanout

import (
	"errors"
	"fmt"

	"github.com/redoubt-kv/redoubt/api/internal/backend"
	"github.com/redoubt-kv/redoubt/api/internal/conn"
	"github.com/redoubt-kv/redoubt/api/internal/pipeline"
	"github.com/redoubt-kv/redoubt/api/internal/request"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// Spanning returns the handlers for conn.Port.Spanning.
func Spanning(table *engine.Table) map[int]conn.Handler {
	handlers := listing(everyShard)
	handlers["script|load"], handlers["script|exists"], handlers["script|flush"] = loadScript, scriptsExist, flushScripts
	handlers["pubsub|shardchannels"], handlers["pubsub|shardnumsub"] = coverage(everyShard).concatenate, countSubscribers
	handlers["memory|stats"], handlers["memory|doctor"] = memoryStats, memoryDoctor
	return byID(table, handlers)
}

// Listing returns the handlers for conn.Port.Listing of the cluster port, whose clients ask every master.
// own returns, in order, the groups that this node is the master of.
func Listing(table *engine.Table, own func(*conn.Conn) []int) map[int]conn.Handler {
	return byID(table, listing(own))
}

// Splitting returns the handlers for conn.Port.Splitting.
func Splitting(table *engine.Table) map[int]conn.Handler {
	return byID(table, map[string]conn.Handler{
		"mget": splitGet, "mset": splitSet, "del": splitCount, "unlink": splitCount, "exists": splitCount, "touch": splitCount,
	})
}

func byID(table *engine.Table, byName map[string]conn.Handler) map[int]conn.Handler {
	handlers := map[int]conn.Handler{}
	for name, handler := range byName {
		handlers[table.Named([]byte(name)).ID] = handler
	}
	return handlers
}

// layoutOf is for handlers that a connection has routed to, and so cannot fail.
func layoutOf(c *conn.Conn) *backend.Layout {
	layout, _ := c.Layout()
	return layout
}

// partsFor returns the same call for each of the groups.
func partsFor(c *conn.Conn, groups []int, args [][]byte) (parts []pipeline.Part) {
	for _, group := range groups {
		parts = append(parts, c.Part(group, args))
	}
	return parts
}

// scatter runs parts, and has take consume the replies that are no errors, in order. It returns the
// first error, but says that the outcome is uncertain if the command may be half done.
func scatter(c *conn.Conn, parts []pipeline.Part, take func(part int, from *resp.Writer, end int)) (failure error) {
	mayHaveWritten := false
	c.Pipeline.Scatter(parts, func(part int, from *resp.Writer, end int, err error) {
		if err == nil && from.Peek() == '-' {
			reply := copyOut(from, end)
			err = errors.New(string(reply[1 : len(reply)-len("\r\n")]))
		}
		if err == nil {
			take(part, from, end)
		}
		mayHaveWritten = mayHaveWritten || parts[part].Route == engine.Logged && (err == nil || backend.Uncertain(err))
		if failure == nil {
			failure = err
		}
	})
	lacksQuorum := errors.Is(failure, backend.ErrUnavailable) || backend.Uncertain(failure)
	switch {
	case failure == nil:
		return nil
	case lacksQuorum && mayHaveWritten:
		return backend.ErrUncertain
	case lacksQuorum:
		return backend.ErrUnavailable
	case mayHaveWritten:
		return fmt.Errorf("UNCERTAIN the command was applied only in part: %w", failure)
	}
	return failure
}

// gather is scatter for replies that are needed together. It has merge write the connection's reply from them.
func gather(c *conn.Conn, parts []pipeline.Part, merge func(replies []resp.Value)) error {
	replies, held, fits := make([]resp.Value, len(parts)), 0, true
	defer func() { c.In.Free(held) }()
	err := scatter(c, parts, func(part int, from *resp.Writer, end int) {
		reply := copyOut(from, end)
		value, _ := resp.Parse(reply) // it is the engine's
		size := len(reply) + valueBytes*len(value.Elems)
		fits = fits && c.Client.Account.Demand(size)
		if fits {
			replies[part], held = value, held+size
		}
	})
	switch {
	case err != nil:
		return err
	case !fits:
		return request.ErrNoMemory
	}
	merge(replies)
	return nil
}

// valueBytes is what a parsed element takes.
const valueBytes = 80

func copyOut(from *resp.Writer, end int) (reply []byte) {
	from.Consume(end, func(b []byte, _ bool) { reply = append(reply, b...) })
	return reply
}

func sum(replies []resp.Value) (total int64) {
	for _, reply := range replies {
		total += reply.Int()
	}
	return total
}
