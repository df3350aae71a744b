package api

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/request"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode"
)

// profile is the part of a connection's state that CLIENT LIST shows as it is.
type profile struct {
	db                           int
	name, libName, libVersion    string
	lastCommand                  *engine.Command
	noEvict, noTouch, monitoring bool
	viaSentinel                  bool // it came to the Sentinel port
}

// shownProfile is a copy for other connections to read, made once per pipeline.
type shownProfile struct {
	mu sync.Mutex
	profile
	active                            time.Time
	caching                           caching
	channels, patterns, shardChannels int
	queued, queuedBytes, inputBytes   int // queued is -1 outside a transaction
	readOnly                          bool
}

func (c *conn) show() {
	p, names := &c.shown, c.topics.names
	p.mu.Lock()
	defer p.mu.Unlock()
	if c.noEvict != p.noEvict {
		c.memory.SetSpared(c.noEvict)
	}
	p.profile, p.active, p.caching, p.readOnly = c.profile, c.arrival, c.caching, c.readMode != raftnode.FromLeader
	p.channels, p.patterns, p.shardChannels = len(names[""]), len(names["p"]), len(names["s"])
	if p.queued, p.queuedBytes, p.inputBytes = len(c.txn.queued), c.txn.bytes, c.in.Buffered(); !c.txn.open {
		p.queued = -1
	}
}

// describe returns the connection's line of CLIENT LIST, to any goroutine.
func (c *conn) describe() string {
	p := &c.shown
	p.mu.Lock()
	defer p.mu.Unlock()
	flags := strings.Join(holding(
		flag{"O", p.monitoring}, flag{"P", c.isSubscriber()}, flag{"x", p.queued >= 0}, flag{"b", c.isBlocked()},
		flag{"t", p.caching.on}, flag{"R", p.caching.redirectBroken()}, flag{"B", p.caching.broadcast},
		flag{"r", p.readOnly}, flag{"e", p.noEvict}, flag{"T", p.noTouch},
	), "")
	command, proto := "NULL", 2
	if p.lastCommand != nil {
		command = p.lastCommand.FullName
	}
	if c.resp3.Load() {
		proto = 3
	}
	return fmt.Sprintf("id=%d addr=%s laddr=%s name=%s age=%d idle=%d flags=%s db=%d sub=%d psub=%d ssub=%d multi=%d "+
		"qbuf=%d multi-mem=%d omem=%d cmd=%s user=%s redir=%d resp=%d lib-name=%s lib-ver=%s\n",
		c.id, c.addr, c.socket.LocalAddr(), p.name, time.Since(c.opened)/time.Second, time.Since(p.active)/time.Second,
		cmp.Or(flags, "N"), p.db, p.channels, p.patterns, p.shardChannels, p.queued,
		p.inputBytes, p.queuedBytes, c.outbox.Pending(), command, c.userName(), p.caching.redirectID(), proto, p.libName, p.libVersion)
}

func (c *conn) clientInfo([][]byte) error {
	c.show()
	c.reply().Verbatim("txt", c.describe())
	return nil
}

// clientFilter reports whether a connection is one to leave out.
type clientFilter func(*conn) bool

func otherThanType(name []byte) (clientFilter, error) {
	switch kind := lowerWord(name); kind {
	case "normal", "pubsub":
		return func(c *conn) bool { return c.isSubscriber() != (kind == "pubsub") }, nil
	case "master", "replica", "slave": // nodes do not use the client port
		return func(*conn) bool { return true }, nil
	}
	return nil, engine.Errorf("Unknown client type '%s'", engine.Clip(name))
}

func (c *conn) clientList(args [][]byte) error {
	var clients []*conn
	switch {
	case len(args) == 2:
		clients = c.server.clients()
	case len(args) == 4 && engine.Is(args[2], "type"):
		unwanted, err := otherThanType(args[3])
		if err != nil {
			return err
		}
		clients = slices.DeleteFunc(c.server.clients(), unwanted)
	case len(args) > 3 && engine.Is(args[2], "id"):
		listed := map[*conn]bool{nil: true}
		for _, arg := range args[3:] {
			id, err := engine.Int(arg)
			if err != nil {
				return engine.Errorf("Invalid client ID")
			}
			if other := c.server.client(id); !listed[other] {
				clients, listed[other] = append(clients, other), true
			}
		}
	default:
		return engine.ErrSyntax
	}
	c.show()
	size := 0
	for _, other := range clients {
		size += len(other.describe())
	}
	// The text is made twice over before it becomes the reply.
	if !c.reserve(2 * size) {
		return request.ErrNoMemory
	}
	defer c.memory.Add(-2 * size)
	var text strings.Builder
	text.Grow(size)
	for _, other := range clients {
		text.WriteString(other.describe())
	}
	c.reply().Verbatim("txt", text.String())
	return nil
}

func (c *conn) clientKill(args [][]byte) error {
	if len(args) == 3 {
		if c.killAll(slices.DeleteFunc(c.server.clients(), func(other *conn) bool { return other.addr != string(args[2]) })) == 0 {
			return engine.Errorf("No such client")
		}
		return c.okUnless(nil)
	}
	if len(args)%2 != 0 {
		return engine.ErrSyntax
	}
	filters := map[string]clientFilter{"skipme": func(other *conn) bool { return other == c }}
	for pair := range slices.Chunk(args[2:], 2) {
		var err error
		option := lowerWord(pair[0])
		if filters[option], err = c.killFilter(option, pair[1]); err != nil {
			return err
		}
	}
	victims := c.server.clients()
	for _, spared := range filters {
		victims = slices.DeleteFunc(victims, spared)
	}
	c.reply().Int(int64(c.killAll(victims)))
	return nil
}

func (c *conn) killFilter(option string, value []byte) (clientFilter, error) {
	switch option {
	case "id":
		id, err := engine.Int(value)
		if err != nil || id < 1 {
			return nil, engine.Errorf("client-id should be greater than 0")
		}
		return func(other *conn) bool { return other.id != uint64(id) }, nil
	case "type":
		return otherThanType(value)
	case "addr":
		return func(other *conn) bool { return other.addr != string(value) }, nil
	case "laddr":
		return func(other *conn) bool { return other.socket.LocalAddr().String() != string(value) }, nil
	case "user":
		user := c.server.users.Load().Named(value)
		if user == nil {
			return nil, engine.Errorf("No such user '%s'", engine.Clip(value))
		}
		return func(other *conn) bool { return other.userName() != user.Name }, nil
	case "skipme":
		if skip := engine.Is(value, "yes"); skip || engine.Is(value, "no") {
			return func(other *conn) bool { return skip && other == c }, nil
		}
	}
	return nil, engine.ErrSyntax
}

// killAll closes connections, and returns how many. By then they have left their
// queues and channels, if there is a quorum; otherwise they do when it returns.
func (c *conn) killAll(victims []*conn) int {
	var tickets []uint64
	for _, victim := range victims {
		if victim == c {
			c.closing = true
			continue
		}
		if w := victim.waiter.Load(); w != nil {
			tickets = append(tickets, w.ticket)
		}
		if victim.topics.active.Load() {
			tickets = append(tickets, victim.id)
		}
		victim.kill()
	}
	if tickets != nil {
		_ = c.server.node.Write(fsm.Release(tickets...), c.arrival)
	}
	return len(victims)
}

func errSubcommandSyntax(args [][]byte) error {
	return engine.Errorf("unknown subcommand or wrong number of arguments for '%s'. Try %s HELP.", args[1], strings.ToUpper(string(args[0])))
}
