package group

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode/internal/timing"
)

func TestLingeringEndsWhenTheClientsAreBackOrTheTimeIsUp(t *testing.T) {
	for returning, want := range map[int]time.Duration{2: time.Minute, 5: 3 * time.Second} {
		synctest.Test(t, func(t *testing.T) {
			q := &queue{filled: timing.NewSignal()}
			q.add(new(fsm.Request).Submit(true)) // has just missed the last batch, and does not count
			go func() {
				for range returning {
					time.Sleep(time.Second)
					q.add(new(fsm.Request).Submit(true))
				}
			}()
			began := time.Now()
			q.linger(3, time.Minute)
			if waited := time.Since(began); waited != want {
				t.Errorf("with %d clients returning, it waited %v", returning, waited)
			}
			time.Sleep(time.Minute)
		})
	}
}
