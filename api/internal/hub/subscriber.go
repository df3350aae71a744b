package hub

import (
	"errors"
	"math"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/changefeed"
	"github.com/redoubt-kv/redoubt/api/internal/clients"
	"github.com/redoubt-kv/redoubt/api/internal/output"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// heldPause paces the wait for pushes that are held back behind a command.
const heldPause = 5 * time.Millisecond

var errFeedNoUser = errors.New("NOPERM the connection's user is gone")

// NewSubscriber returns what holds a client's config subscriptions. Each of them lasts while
// the client's user may call subscribe, which is CFG.SUBSCRIBE, with its key and prefix.
func (h *Hub) NewSubscriber(client *clients.Client, subscribe *engine.Command) *changefeed.Subscriber {
	return h.Changes.NewSubscriber(feedClient{h, client, subscribe}, client.Account)
}

// feedClient is a client as a changefeed.Client.
type feedClient struct {
	hub       *Hub
	client    *clients.Client
	subscribe *engine.Command
}

func (f feedClient) Push(write func(*resp.Writer)) { f.client.Out.PushWithin(math.MaxInt, write) }

func (f feedClient) Backlog() (bytes, limit int) {
	limit = f.hub.maxChangeBytes()
	if f.hub.Budget.Crowded() {
		limit = output.CrowdedBacklogBytes
	}
	return f.client.Out.Backlog(), limit
}

func (f feedClient) AwaitDrain(stop <-chan struct{}) {
	select {
	case <-f.client.Out.Drained():
	case <-stop:
	}
	if f.client.Out.AnyHeld() {
		time.Sleep(heldPause)
	}
}

func (f feedClient) User() *engine.User { return f.client.Login.User() }

func (f feedClient) Denial(user *engine.User, topic changefeed.Topic) error {
	if user == nil {
		return errFeedNoUser
	}
	args := [][]byte{[]byte(f.subscribe.Name), []byte(topic.Key), []byte("0"), []byte("prefix"), []byte(topic.Prefix)}
	if denial := user.Check(f.subscribe, args); denial != nil {
		return denial
	}
	return nil
}
