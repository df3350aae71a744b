package core

import (
	"io"
	"sync/atomic"

	"github.com/redoubt-kv/redoubt/engine/internal/touchlog"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// Host is the node around a State. None of it is replicated, and nothing
// replicated may depend on it.
type Host struct {
	Origin   uint64 // the Client.Origin of this node's clients
	Observer Observer
	// Facts are read-only settings of this node, for CONFIG GET.
	Facts map[string]string
	// ScriptLog, if set, gets what local clients' scripts pass to redis.log, with a
	// level from 0 (debug) to 3 (warning). Reads call it concurrently.
	ScriptLog func(level int, message string)
	// ReplyLimit, if positive, bounds the reply of a blocked command.
	ReplyLimit int
	// MakeRoom, if set, is told before an operation allocates that many bytes. It may collect
	// garbage, or wait. Reads, which are not logged, call it concurrently.
	MakeRoom func(bytes int64, logged bool)
	// KeyUsed, if set, is told of each key that is looked up, or handed out to be edited in place.
	// Tests hold that against the keys that ACL rules are asked about.
	KeyUsed func(key []byte, edited bool)
	// Load reads a backup. It is the one exception: all nodes must have the same.
	Load func(io.Reader) (*State, error)

	Hits, Misses, Expired, Evicted atomic.Int64
	// Changes counts the commands that changed a key.
	Changes atomic.Int64

	touches touchlog.Log
}

// Observer hears what a node has to pass on to its clients. It is called in log
// order, from within a write, and must neither block nor call back. Arguments
// are good only during the call.
type Observer interface {
	// Push sends a message to the local connection conn.
	Push(conn uint64, write func(*resp.Writer))
	// Wake gives the reply of the local blocked command with that ticket.
	Wake(ticket uint64, reply []byte)
	// KeyChanged reports a change, maybe several times. by is the local
	// connection that caused it, or 0.
	KeyChanged(key []byte, by uint64)
	// Flushed reports that a database was emptied or swapped.
	Flushed()
	// Panicked reports a bug in a handler, also from reads. The command got an
	// error reply.
	Panicked(command string, cause any, stack []byte)
}

// ReplyKeeper is an Observer that supplies the memory for the replies of its blocked commands.
type ReplyKeeper interface {
	// ReplyWriter returns an empty writer for an attempt to end ticket's wait. If the attempt
	// succeeds, Wake follows before the next call, with a nil reply.
	ReplyWriter(ticket uint64) *resp.Writer
}
