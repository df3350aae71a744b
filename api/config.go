package api

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"regexp"
)

// Limits bound what clients can make a node hold.
type Limits struct {
	MaxClients      int
	MaxRequestBytes int // of one command or transaction
	MaxReplyBytes   int // waiting to be sent to one connection
	MaxPushBytes    int // the same, once messages are pushed to it
	// MemoryLimit, unless 0, is the resident memory that the node has to stay below.
	MemoryLimit int64
}

// DefaultLimits returns the limits that the manual states.
func DefaultLimits() Limits {
	return Limits{MaxClients: 10_000, MaxRequestBytes: 64 << 20, MaxReplyBytes: 640 << 20, MaxPushBytes: 32 << 20}
}

// Check reports a limit that cannot work.
func (l Limits) Check() error {
	switch {
	case l.MaxClients < 1:
		return errors.New("the number of clients must be at least 1")
	case l.MaxRequestBytes < 1<<10 || l.MaxRequestBytes > 512<<20:
		return errors.New("the request limit must be from 1KiB to 512MiB")
	case l.MaxReplyBytes < 64<<10 || l.MaxPushBytes < 64<<10:
		return errors.New("the reply and push limits must be at least 64KiB")
	}
	return nil
}

// Config describes a server.
type Config struct {
	// Listener accepts clients. The server takes it over.
	Listener net.Listener
	// Cluster accepts cluster clients, and is nil for no such port. The server takes it over.
	Cluster  net.Listener
	Sentinel SentinelConfig
	// Password, if set, is asked of the default user while the cluster asks for none.
	Password string
	Limits
	Collector Collector // may be nil
	Version   string
	Logger    *slog.Logger
}

// Collector keeps garbage from taking the process above its limit on memory.
type Collector interface {
	// MakeRoom is told before that many bytes are allocated.
	MakeRoom(bytes int64)
}

// SentinelConfig describes the port on which a node answers as Redis Sentinel. Its
// connections are clients like any other, with the same users and limits, but for
// the commands that they are offered.
type SentinelConfig struct {
	// Listener is nil for no such port. The server takes it over.
	Listener net.Listener
	// Master is the name by which clients ask for the leader.
	Master string
}

// Events separate their fields by spaces, and INFO by commas.
var validMasterName = regexp.MustCompile(`^[A-Za-z0-9._-]{1,128}$`)

// Check reports a name that cannot work.
func (s SentinelConfig) Check() error {
	if !validMasterName.MatchString(s.Master) {
		return fmt.Errorf("the Sentinel master name %q must be 1 to 128 letters, digits and . _ -", s.Master)
	}
	return nil
}
