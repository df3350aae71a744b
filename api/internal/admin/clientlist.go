package admin

import (
	"slices"
	"strings"

	"github.com/redoubt-kv/redoubt/api/internal/backend"
	"github.com/redoubt-kv/redoubt/api/internal/blocking"
	"github.com/redoubt-kv/redoubt/api/internal/clients"
	"github.com/redoubt-kv/redoubt/api/internal/conn"
	"github.com/redoubt-kv/redoubt/api/internal/protocol"
	"github.com/redoubt-kv/redoubt/api/internal/request"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
	"github.com/redoubt-kv/redoubt/fsm"
)

// clientFilter reports whether a connection is one to leave out.
type clientFilter func(*clients.Client) bool

func otherThanType(name []byte) (clientFilter, error) {
	switch kind := protocol.Keyword(name); kind {
	case "normal", "pubsub":
		return func(c *clients.Client) bool { return c.IsSubscriber() != (kind == "pubsub") }, nil
	case "master", "replica", "slave": // nodes do not use the client port
		return func(*clients.Client) bool { return true }, nil
	}
	return nil, engine.Errorf("Unknown client type '%s'", engine.Clip(name))
}

func clientList(c *conn.Conn, args [][]byte) error {
	var listed []*clients.Client
	switch {
	case len(args) == 2:
		listed = c.Hub.Clients.Listed()
	case len(args) == 4 && engine.Is(args[2], "type"):
		unwanted, err := otherThanType(args[3])
		if err != nil {
			return err
		}
		listed = slices.DeleteFunc(c.Hub.Clients.Listed(), unwanted)
	case len(args) > 3 && engine.Is(args[2], "id"):
		seen := map[*clients.Client]bool{nil: true}
		for _, arg := range args[3:] {
			id, err := engine.Int(arg)
			if err != nil {
				return engine.Errorf("Invalid client ID")
			}
			if other := c.Hub.Clients.Find(id); !seen[other] {
				listed, seen[other] = append(listed, other), true
			}
		}
	default:
		return engine.ErrSyntax
	}
	c.Publish()
	size := 0
	for _, other := range listed {
		size += len(other.Describe())
	}
	// The text is made twice over before it becomes the reply.
	granted := c.In.Reserve(2 * size)
	if !granted {
		return request.ErrNoMemory
	}
	defer c.In.Free(2 * size)
	var text strings.Builder
	text.Grow(size)
	for _, other := range listed {
		text.WriteString(other.Describe())
	}
	c.Reply().Verbatim("txt", text.String())
	return nil
}

func clientKill(c *conn.Conn, args [][]byte) error {
	if len(args) == 3 {
		killed := killAll(c, slices.DeleteFunc(c.Hub.Clients.Listed(), func(other *clients.Client) bool { return other.Addr != string(args[2]) }))
		if killed == 0 {
			return engine.Errorf("No such client")
		}
		return c.OKUnless(nil)
	}
	if len(args)%2 != 0 {
		return engine.ErrSyntax
	}
	filters := map[string]clientFilter{"skipme": func(other *clients.Client) bool { return other == c.Client }}
	for pair := range slices.Chunk(args[2:], 2) {
		var err error
		option := protocol.Keyword(pair[0])
		filters[option], err = killFilter(c, option, pair[1])
		if err != nil {
			return err
		}
	}
	victims := c.Hub.Clients.Listed()
	for _, spared := range filters {
		victims = slices.DeleteFunc(victims, spared)
	}
	killed := killAll(c, victims)
	c.Reply().Int(int64(killed))
	return nil
}

func killFilter(c *conn.Conn, option string, value []byte) (clientFilter, error) {
	switch option {
	case "id":
		id, err := engine.Int(value)
		if err != nil || id < 1 {
			return nil, engine.Errorf("client-id should be greater than 0")
		}
		return func(other *clients.Client) bool { return other.ID() != uint64(id) }, nil
	case "type":
		return otherThanType(value)
	case "addr":
		return func(other *clients.Client) bool { return other.Addr != string(value) }, nil
	case "laddr":
		return func(other *clients.Client) bool { return other.LocalAddr() != string(value) }, nil
	case "user":
		user := c.Hub.Users.Current().Named(value)
		if user == nil {
			return nil, engine.Errorf("No such user '%s'", engine.Clip(value))
		}
		return func(other *clients.Client) bool { return other.Login.UserName() != user.Name }, nil
	case "skipme":
		if skip := engine.Is(value, "yes"); skip || engine.Is(value, "no") {
			return func(other *clients.Client) bool { return skip && other == c.Client }, nil
		}
	}
	return nil, engine.ErrSyntax
}

// killAll closes connections, and returns how many. By then they have left their
// queues and channels, if there is a quorum; otherwise they do when it returns.
func killAll(c *conn.Conn, victims []*clients.Client) int {
	tickets := map[backend.Backend][]uint64{}
	for _, victim := range victims {
		if victim == c.Client {
			c.In.Close()
			continue
		}
		if w := victim.Waiter.Load(); w != nil {
			tickets[w.Backend] = append(tickets[w.Backend], w.Ticket)
		}
		if victim.HasChannels() {
			layout, _ := c.Hub.Layout(c.In.Arrival) // known, since the victim has subscribed
			for number, group := range layout.Groups {
				if number == 0 || victim.SubscribedIn[number].Load() {
					tickets[group] = append(tickets[group], victim.ID())
				}
			}
		}
		victim.Kill()
	}
	for group, its := range tickets {
		_ = backend.WriteAll(group, fsm.Release(its...), c.In.Arrival)
	}
	return len(victims)
}

func clientUnblock(c *conn.Conn, args [][]byte) error {
	kind := engine.OpUnblock
	switch {
	case len(args) > 4:
		return protocol.ErrSubcommandSyntax(args)
	case len(args) == 4 && engine.Is(args[3], "error"):
		kind = engine.OpUnblockError
	case len(args) == 4 && !engine.Is(args[3], "timeout"):
		return engine.Errorf("CLIENT UNBLOCK reason should be TIMEOUT or ERROR")
	}
	id, err := engine.Int(args[2])
	if err != nil {
		return err
	}
	var w *blocking.Waiter
	if other := c.Hub.Clients.Find(id); other != nil {
		w = other.Waiter.Load()
	}
	if w == nil {
		c.Reply().Int(0)
		return nil
	}
	req := fsm.Request{Ops: []engine.Op{{Kind: kind, Ticket: w.Ticket}}}
	if err := backend.WriteAll(w.Backend, &req, c.In.Arrival); err != nil {
		return err
	}
	v, _ := resp.Parse(req.Reply(0))
	c.Reply().Int(v.Int())
	return nil
}

func clientPause(c *conn.Conn, args [][]byte) error {
	all := len(args) == 3 || engine.Is(args[3], "all")
	if len(args) > 4 {
		return protocol.ErrSubcommandSyntax(args)
	} else if !all && !engine.Is(args[3], "write") {
		return engine.Errorf("CLIENT PAUSE mode must be WRITE or ALL")
	}
	length, err := protocol.ParseTimeout(args[2])
	if err == nil {
		c.Hub.Pause.Pause(length, all)
	}
	return c.OKUnless(err)
}

func clientUnpause(c *conn.Conn, _ [][]byte) error {
	c.Hub.Pause.Lift()
	return c.OKUnless(nil)
}
