package client_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/redoubt-kv/redoubt/api/client"
)

// connect returns a client of the cluster that `redoubt dev` starts.
func connect() *client.Client {
	c, err := client.New(client.Options{Addrs: []string{"127.0.0.1:6379", "127.0.0.1:6380", "127.0.0.1:6381"}})
	if err != nil {
		log.Fatal(err)
	}
	return c
}

func ExampleClient_Lock() {
	ctx, c := context.Background(), connect()
	lock, err := c.Lock(ctx, "locks/report", client.LockOptions{})
	if err != nil {
		log.Fatal(err)
	}
	select {
	case <-time.After(100 * time.Millisecond): // the work
		fmt.Println("done, with token", lock.Token())
	case <-lock.Context().Done():
		fmt.Println("stopped:", context.Cause(lock.Context()))
	}
	if err := errors.Join(lock.Unlock(ctx), c.Close()); err != nil {
		log.Fatal(err)
	}
}

func ExampleClient_Lock_reentrant() {
	ctx, c := context.Background(), connect()
	outer, err := c.Lock(ctx, "locks/report", client.LockOptions{})
	if err != nil {
		log.Fatal(err)
	}
	// With the outer lock's context, this does not wait for it.
	inner, err := c.Lock(outer.Context(), "locks/report", client.LockOptions{})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("same token:", inner.Token() == outer.Token())
	if err := errors.Join(inner.Unlock(ctx), outer.Unlock(ctx), c.Close()); err != nil {
		log.Fatal(err)
	}
}

func ExampleLock_Guarded() {
	ctx, c := context.Background(), connect()
	lock, err := c.Lock(ctx, "locks/invoices", client.LockOptions{})
	if err != nil {
		log.Fatal(err)
	}
	var number *redis.IntCmd
	err = lock.Guarded(ctx, func(pipe redis.Pipeliner) error {
		number = pipe.Incr(ctx, "invoices:last")
		pipe.Set(ctx, "invoices:state", "sent", 0)
		return nil
	})
	if err := errors.Join(err, lock.Unlock(ctx), c.Close()); err != nil {
		log.Fatal(err)
	}
	fmt.Println("invoice", number.Val())
}

func ExampleClient_Campaign() {
	ctx, c := context.Background(), connect()
	term, err := c.Campaign(ctx, "leaders/scheduler", "10.0.0.7:8080", 0)
	if err != nil {
		log.Fatal(err)
	}
	// Lead until term.Context() ends. Meanwhile, any client can look the leader up.
	leader, _, err := c.Leader(ctx, "leaders/scheduler")
	if err := errors.Join(err, term.Unlock(ctx), c.Close()); err != nil {
		log.Fatal(err)
	}
	fmt.Println("the leader was", leader)
}

func ExampleClient_Grant() {
	ctx, c := context.Background(), connect()
	lease, err := c.Grant(ctx, "leases/worker-7", 10*time.Second)
	if err != nil {
		log.Fatal(err)
	}
	// The entry stays while this program renews the lease.
	revision, err := c.Config("app").SetLeased(ctx, "workers/7", "10.0.0.7:8080", lease)
	if err := errors.Join(err, lease.Revoke(ctx), c.Close()); err != nil {
		log.Fatal(err)
	}
	fmt.Println("it was there from revision", revision)
}

func ExampleConfig_Commit() {
	ctx, c := context.Background(), connect()
	_, err := c.Config("app").Commit(ctx, client.Transaction{
		If:      map[string]int64{"db/user": 0, "db/name": 0}, // neither exists
		Changes: []client.Change{{Path: "db/user", Value: "app"}, {Path: "db/name", Value: "orders"}},
	})
	if errors.Is(err, client.ErrConflict) {
		fmt.Println("someone else was first")
	} else if err != nil {
		log.Fatal(err)
	}
	if err := c.Close(); err != nil {
		log.Fatal(err)
	}
}

func ExampleConfig_Watch() {
	c := connect()
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	if _, err := c.Config("app").Set(ctx, "db/host", "10.0.0.5"); err != nil {
		log.Fatal(err)
	}
	settings := map[string]string{}
	err := c.Config("app").Watch(ctx, "db/", func(u client.Update) error {
		if u.Reset {
			clear(settings)
		}
		for _, change := range u.Changes {
			if change.Deleted {
				delete(settings, change.Path)
			} else {
				settings[change.Path] = change.Value
			}
		}
		fmt.Println(u.Revision, settings)
		return nil
	})
	fmt.Println(errors.Join(err, c.Close()))
}
