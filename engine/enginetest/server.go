package enginetest

import (
	"time"

	"github.com/redoubt-kv/redoubt/engine/resp"
)

// Server is what transcripts are played against: a Cluster or a Remote.
type Server interface {
	Dialect() Dialect
	// Reset drops all data and restores the settings. Close connections first.
	Reset() error
	Dial() (Conn, error)
	Sleep(d time.Duration)
}

// Conn is a client's connection.
type Conn interface {
	Send(args []string) error
	// Pending reports whether there is something to Receive. It waits for a
	// command that was just sent to be answered or to block.
	Pending() (bool, error)
	// Receive returns the next reply or push. It is an error if none comes.
	Receive() (resp.Value, error)
	// Close returns once the server has released the connection.
	Close() error
}

// Dialect says which implementation a Server is.
type Dialect int

// The dialects.
const (
	Redoubt Dialect = iota
	Redis72
	Redis70
)

// Do sends a command and returns its first reply.
func Do(c Conn, args ...string) (resp.Value, error) {
	if err := c.Send(args); err != nil {
		return resp.Value{}, err
	}
	return c.Receive()
}

// Drain receives everything that is pending.
func Drain(c Conn) (replies []resp.Value, err error) {
	for {
		if pending, err := c.Pending(); err != nil || !pending {
			return replies, err
		}
		v, err := c.Receive()
		if err != nil {
			return replies, err
		}
		replies = append(replies, v)
	}
}
