package cluster

import (
	"errors"
	"slices"
	"strings"

	"github.com/redoubt-kv/redoubt/api/internal/budget"
	"github.com/redoubt-kv/redoubt/api/internal/conn"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
	"github.com/redoubt-kv/redoubt/engine/slot"
	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode"
)

// scanSlot has the engine run a subcommand whose first argument is a slot. Every node holds
// every slot, so unlike in Redis it need not be asked of the slot's master.
func (s *service) scanSlot(c *conn.Conn, args [][]byte) error {
	layout, err := s.node.AwaitLayout(c.In.Arrival)
	if err != nil {
		return err
	}
	if err := c.Hub.TableInForce().CheckLevel(CommandName+"|"+strings.ToLower(string(args[1])), engine.Level2); err != nil {
		return err
	}
	number, err := engine.Int(args[2])
	if err != nil || number < 0 || number >= slot.Count {
		number = 0 // any group can word the error
	}
	req, err := readHere(c, layout.Groups[layout.Slots.Owner(int(number))], args)
	defer req.Out.Release()
	if err == nil {
		req.Out.Consume(req.Out.Len(), func(piece []byte, _ bool) { c.Reply().Raw(piece) })
	}
	return err
}

// configGet corrects the one fact of the node that depends on the port.
func (s *service) configGet(c *conn.Conn, args [][]byte) error {
	req, err := readHere(c, s.node.Control(), args)
	defer req.Out.Release()
	if err != nil {
		return err
	}
	settings, err := resp.Parse(req.Reply(0))
	if err != nil {
		return err
	}
	w := c.Reply()
	w.Map(len(settings.Elems) / 2)
	for pair := range slices.Chunk(settings.Elems, 2) {
		w.Raw(pair[0].Raw)
		if engine.Is(pair[0].Text, "cluster-enabled") {
			w.BulkString("yes")
		} else {
			w.Raw(pair[1].Raw)
		}
	}
	return nil
}

// readHere runs a command of the engine on this node's replica of g, as the connection's user and
// within its limits. An error reply becomes the error. The caller releases the request's Out.
func readHere(c *conn.Conn, g *raftnode.Group, args [][]byte) (*fsm.Request, error) {
	client := c.Client
	req := &fsm.Request{Ops: []engine.Op{{Args: args, DB: c.DB(), RESP3: client.RESP3(), User: client.Login.UserID()}}}
	req.Out.Limit, req.Out.Meter = c.Hub.MaxReplyBytes, &budget.Meter{Account: client.Account, Ask: (*budget.Account).Demand}
	mode := raftnode.FromHere
	if c.Pipeline.ReadMode == raftnode.Stale {
		mode = raftnode.Stale
	}
	if err := g.Read(req, mode, c.In.Arrival); err != nil {
		return req, err
	}
	if req.Out.Peek() == '-' {
		return req, errors.New(strings.TrimSpace(string(req.Reply(0)[1:])))
	}
	return req, nil
}
