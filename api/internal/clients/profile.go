package clients

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/protocol"
	"github.com/redoubt-kv/redoubt/api/internal/subscriptions"
	"github.com/redoubt-kv/redoubt/api/internal/tracking"
	"github.com/redoubt-kv/redoubt/engine"
)

// Preferences are what a client has said of itself, or switched on, with CLIENT.
type Preferences struct {
	LibName, LibVersion string
	NoEvict, NoTouch    bool
}

// Profile is a copy of a connection's own state, for CLIENT LIST and the ACL log. The
// connection publishes one whenever it is about to wait, rather than take a lock per command.
type Profile struct {
	Preferences
	DB            int
	LastCommand   *engine.Command
	LastInput     time.Time
	InputBytes    int
	Tracking      tracking.Options
	Subscriptions [subscriptions.Kinds]int
	// Queued counts the commands since MULTI, and is -1 outside a transaction.
	Queued, QueuedBytes  int
	ReadOnly, Monitoring bool
}

// Publish replaces the profile. Only the connection's goroutine calls it.
func (c *Client) Publish(p *Profile) {
	if p.NoEvict != c.profile.NoEvict {
		c.Account.SetSpared(p.NoEvict)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.profile = *p
}

// Name returns what the client has called itself, or "".
func (c *Client) Name() string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.name
}

// SetName takes a name that protocol.CheckClientName allows.
func (c *Client) SetName(name string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.name = name
}

// Describe returns the connection's line of CLIENT LIST.
func (c *Client) Describe() string {
	c.mu.Lock()
	p, name := c.profile, c.name
	c.mu.Unlock()
	flags := strings.Join(protocol.SetFlags([]protocol.Flag{
		{Name: "O", Set: p.Monitoring}, {Name: "P", Set: c.IsSubscriber()}, {Name: "x", Set: p.Queued >= 0}, {Name: "b", Set: c.IsBlocked()},
		{Name: "t", Set: p.Tracking.On}, {Name: "R", Set: p.Tracking.RedirectBroken()}, {Name: "B", Set: p.Tracking.Broadcast},
		{Name: "r", Set: p.ReadOnly}, {Name: "e", Set: p.NoEvict}, {Name: "T", Set: p.NoTouch},
	}), "")
	command, proto := "NULL", 2
	if p.LastCommand != nil {
		command = p.LastCommand.FullName
	}
	if c.RESP3() {
		proto = 3
	}
	return fmt.Sprintf("id=%d addr=%s laddr=%s name=%s age=%d idle=%d flags=%s db=%d sub=%d psub=%d ssub=%d multi=%d "+
		"qbuf=%d multi-mem=%d omem=%d cmd=%s user=%s redir=%d resp=%d lib-name=%s lib-ver=%s\n",
		c.id, c.Addr, c.LocalAddr(), name, time.Since(c.opened)/time.Second, time.Since(p.LastInput)/time.Second, cmp.Or(flags, "N"), p.DB,
		p.Subscriptions[subscriptions.Channel], p.Subscriptions[subscriptions.Pattern], p.Subscriptions[subscriptions.ShardChannel], p.Queued,
		p.InputBytes, p.QueuedBytes, c.Out.Pending(), command, c.Login.UserName(), p.Tracking.RedirectID(), proto, p.LibName, p.LibVersion)
}
