package clients

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/redoubt-kv/redoubt/api/client"
	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

func TestWatchesShareAConnectionAndAStalledOneMissesNothing(t *testing.T) {
	t.Parallel()
	const watches, changes = 60, 40
	n := oneNode(t)
	r := startRelay(t, n)
	config, writer := r.connect(t).Config("app"), connect(t, n).Config("app")
	var all []<-chan string
	for range watches {
		all = append(all, watch(t, config, ""))
	}
	for _, updates := range all {
		wantUpdate(t, updates, "reset")
	}
	stalled, prompt := all[0], all[1:]
	for i := range changes {
		set(t, writer, "n", fmt.Sprint(i))
		for _, updates := range prompt {
			wantUpdate(t, updates, fmt.Sprint("n=", i))
		}
	}
	for i := range changes {
		wantUpdate(t, stalled, fmt.Sprint("n=", i))
	}
	if r.connections() > watches/3 || r.count("CFG.WATCH") > 0 {
		t.Fatalf("%d watches made %d connections and %d polls", watches, r.connections(), r.count("CFG.WATCH"))
	}
}

func TestWatchPollsWhereItCannotSubscribe(t *testing.T) {
	atBothLevels(t, func(t *testing.T, n *cluster.Node) {
		config := connectAs(t, n, "old", "+cfg.list", "+cfg.watch").Config("app")
		updates := watch(t, config, "")
		wantUpdate(t, updates, "reset")
		for i := range 3 {
			do(t, n, "CFG.SET", "app", "n", fmt.Sprint(i))
			wantUpdate(t, updates, fmt.Sprint("n=", i))
		}
		err := connectAs(t, n, "lister", "+cfg.list").Config("app").Watch(t.Context(), "", func(client.Update) error { return nil })
		wantText(t, fmt.Sprint(err), "NOPERM")
	})
}

func TestWatchEndsWithItsHandlerOrClient(t *testing.T) {
	t.Parallel()
	n := oneNode(t)
	c, listed, done := connect(t, n), make(chan bool), make(chan error)
	for _, failure := range []error{client.ErrUnavailable, nil} {
		go func() {
			done <- c.Config("app").Watch(t.Context(), "", func(u client.Update) error {
				if u.Reset {
					listed <- true
					return nil
				}
				return failure
			})
		}()
		receive(t, listed)
		do(t, n, "CFG.SET", "app", "a", "1")
		if failure != nil { // it looks like the client's own
			wantError(t, receive(t, done), failure)
		}
	}
	check(t, c.Close())
	wantError(t, receive(t, done), redis.ErrClosed)
}

func TestObserverFollowsTheLeader(t *testing.T) {
	atBothLevels(t, func(t *testing.T, n *cluster.Node) {
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		c, leaders, done := connectAs(t, n, "candidate", "+@lock"), make(chan client.Leader, 8), make(chan error)
		go func() {
			done <- c.Observe(ctx, "election", func(leader client.Leader) error {
				leaders <- leader
				return nil
			})
		}()
		wantLeader := func(value string, token int64) {
			t.Helper()
			if got := receive(t, leaders); got != (client.Leader{Value: value, Token: token}) {
				t.Fatalf("got %v, want %q with %d", got, value, token)
			}
		}
		wantLeader("", 0)
		term, err := c.Campaign(ctx, "election", "a", time.Hour)
		check(t, err)
		wantLeader("a", term.Token())
		do(t, n, "LOCK.ACQUIRE", "election", ownerOf(t, n, "election"), "3600000", "VALUE", "moved")
		wantLeader("moved", term.Token())
		check(t, term.Unlock(ctx))
		wantLeader("", 0)
		cancel()
		err = receive(t, done)
		if !errors.Is(err, context.Canceled) || len(leaders) > 0 {
			t.Fatalf("got %v, and %d more leaders", err, len(leaders))
		}
	})
}
