//go:build interop

package redistest_test

import (
	"runtime"
	"sync"
	"testing"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
	"github.com/redoubt-kv/redoubt/integration/internal/redistest"
)

// Package cluster ends a thread with each node, which may be any idle one.
func TestAServerOutlivesTheEndOfOtherThreads(t *testing.T) {
	var servers []*redistest.Server
	for range 8 {
		servers = append(servers, redistest.Start(t))
		var locked, ended sync.WaitGroup
		locked.Add(64) // all at once, to take every thread
		for range 64 {
			ended.Go(func() {
				runtime.LockOSThread()
				locked.Done()
				locked.Wait()
			})
		}
		ended.Wait()
	}
	for _, server := range servers {
		conn, err := cluster.Dial(server.Addr)
		if err != nil {
			t.Fatal(err)
		}
		if _, err := conn.Do("PING"); err != nil {
			t.Error(err)
		}
		conn.Close()
	}
}
