// Package hub joins the parts that all connections of a node share, and passes the state
// machine's events on to them: messages, invalidations, served waits, changed users and settings.
//
// Each part is safe for concurrent use and has its own lock. A state machine
// calls it under its lock, and is never made to wait for a client. It reaches a connection only
// as a clients.Client.
package hub

import (
	"log/slog"
	"sync"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/backend"
	"github.com/redoubt-kv/redoubt/api/internal/blocking"
	"github.com/redoubt-kv/redoubt/api/internal/budget"
	"github.com/redoubt-kv/redoubt/api/internal/changefeed"
	"github.com/redoubt-kv/redoubt/api/internal/clients"
	"github.com/redoubt-kv/redoubt/api/internal/courier"
	"github.com/redoubt-kv/redoubt/api/internal/login"
	"github.com/redoubt-kv/redoubt/api/internal/pause"
	"github.com/redoubt-kv/redoubt/api/internal/settings"
	"github.com/redoubt-kv/redoubt/api/internal/stats"
	"github.com/redoubt-kv/redoubt/api/internal/trace"
	"github.com/redoubt-kv/redoubt/api/internal/tracking"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/fsm"
)

const (
	// These parts of the budget for clients may be taken by the tracking table, by each of the
	// slow log and the ACL log, and by the config changes that wait for one subscriber or for all.
	trackingPart, logPart, changesPart = 8, 16, 16
	// logEntryBytes is the most that an entry of those logs takes.
	logEntryBytes = 6 << 10
	// maxRequestShare is more than any request within the other limits takes.
	maxRequestShare = 1 << 30
)

// Config describes a node's client side. The limits are those of api.Limits.
type Config struct {
	Table *engine.Table
	// Backend is group 0.
	Backend backend.Backend
	// FindLayout returns all groups, and waits as Hub.Layout does.
	FindLayout func(arrival time.Time) (*backend.Layout, error)

	MaxClients, MaxRequestBytes, MaxReplyBytes, MaxPushBytes int
	MemoryLimit                                              int64
	// MakeRoom, unless nil, is told before that many bytes are allocated.
	MakeRoom func(bytes int64)
	// Password, if set, is asked of the default user while the cluster asks for none.
	Password string
	Logger   *slog.Logger
}

// Hub is a node's client side. Its fields never change.
type Hub struct {
	// Config has MaxClients lowered to what fits in the memory limit.
	Config
	// Shares divide this node's own memory limit.
	Shares engine.Shares

	Budget   *budget.Budget
	Clients  *clients.Registry
	Users    *login.Users
	Settings *settings.Mirror
	Recorder *trace.Recorder
	Tracking *tracking.Table
	Changes  *changefeed.Hub
	Pause    *pause.Gate
	// Courier may be called once Layout has returned a sharded one.
	Courier *courier.Courier

	groups  groups
	working *fsm.Working
	blank   []*engine.State // by feature level, from 1
}

// New returns a hub with default users and settings. It does not call the backend yet.
func New(config Config) *Hub {
	h := &Hub{
		Config: config, Shares: engine.SharesOf(config.MemoryLimit),
		Courier: courier.New(config.Logger), working: fsm.NewWorking(), Users: login.NewUsers(config.Backend, config.Password),
		Settings: new(settings.Mirror), Tracking: new(tracking.Table), Pause: new(pause.Gate),
	}
	h.MaxClients = min(config.MaxClients, budget.MaxConnections(h.Shares.Buffers))
	h.Budget = budget.New(h.Shares.Buffers, config.MakeRoom)
	h.Recorder = trace.NewRecorder(config.Table, h.Settings)
	h.Clients = clients.NewRegistry(clients.Config{
		MaxClients: h.MaxClients, MaxPushBytes: config.MaxPushBytes, Budget: h.Budget, Users: h.Users, Stats: h.Recorder.Stats,
		UnseenStats: sync.OnceValue(func() *stats.Stats { return stats.New(len(config.Table.All)) }), Logger: config.Logger,
	})
	h.Tracking.SetMaxBytes(h.Shares.Buffers / trackingPart)
	h.Changes = changefeed.NewHub(h.maxChangeBytes())
	for number := range h.groups.each {
		h.groups.each[number] = group{number: number, waiters: blocking.NewWaiters(config.MaxReplyBytes)}
	}
	for level := engine.Level1; level <= engine.NewestLevel(); level++ {
		h.blank = append(h.blank, engine.NewState(config.Table.At(level), &engine.Host{Observer: h.listener(0)}, 0))
	}
	h.listener(0).Applied(h.blank[len(h.blank)-1])
	return h
}

// TableInForce returns the commands of the cluster's feature level.
func (h *Hub) TableInForce() *engine.Table { return h.Table.At(h.Backend.FeatureLevel()) }

// BlankState returns an empty state of the cluster's feature level, for stateless commands.
func (h *Hub) BlankState() *engine.State { return h.blank[h.Backend.FeatureLevel()-1] }

// RequestShare returns the most that a request may take of the smallest node's memory.
func (h *Hub) RequestShare() int {
	return int(min(h.Shares.Request, h.Settings.RequestShare(), maxRequestShare))
}

// ClientMemory returns the bytes that the node holds for its connections, and the budget for
// that, which is 0 without a memory limit.
func (h *Hub) ClientMemory() (used, limit int64) {
	used, limit = h.Budget.Used()
	if h.MemoryLimit == 0 {
		limit = 0
	}
	return used, limit
}

// logEntries returns how many entries the slow log or the ACL log keeps, if asked to keep wanted.
func (h *Hub) logEntries(wanted int64) int {
	return int(min(wanted, h.Shares.Buffers/logPart/logEntryBytes))
}

// maxChangeBytes bounds the changes that wait for a subscriber. It leaves room for other pushes.
func (h *Hub) maxChangeBytes() int {
	return int(min(int64(h.MaxPushBytes/2), h.Shares.Buffers/changesPart))
}
