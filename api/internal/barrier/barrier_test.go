package barrier

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/backend"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/fsm/fsmtest"
)

func TestACoordinatorMayDieAtAnyStep(t *testing.T) {
	source := newCluster(t, 0)
	source.setAll("new")
	file := source.backup()
	for _, test := range []struct {
		name, after string
		run         func(*cluster, *backend.Layout) error
	}{
		{"flush", "$-1", (*cluster).flush},
		{"backup", "$3 old", func(_ *cluster, l *backend.Layout) error {
			_, err := NewCoordinator().Backup(l, time.Now())
			return err
		}},
		{"restore", "$3 new", func(c *cluster, l *backend.Layout) error {
			return NewCoordinator().Restore(l, table, []byte("u"), c.upload(file), time.Now())
		}},
	} {
		for _, rescuers := range [][]int{{0, 1, 2, 3}, {3, 2, 1, 0}} {
			var died atomic.Bool
			for writes := 1; writes == 1 || died.Swap(false); writes++ {
				t.Run(fmt.Sprint(test.name, rescuers, writes), func(t *testing.T) {
					c := newCluster(t, 3)
					c.setAll("old")
					err := test.run(c, c.dyingAfter(writes, &died))
					seen := c.visible()
					for _, number := range rescuers {
						c.rescue(number)
						if now := c.visible(); len(now) > 1 {
							t.Errorf("a reader sees %q", now)
						}
					}
					c.rescue(rescuers...) // a stage is dropped only after its hold
					c.expectSettled()
					outcome := c.visible()
					switch {
					case len(seen) > 1 || len(outcome) != 1:
						t.Errorf("a reader sees %q, and then %q", seen, outcome)
					case err == nil:
						expect(t, outcome[0], test.after)
					case !backend.Uncertain(err):
						expect(t, outcome[0], "$3 old")
					}
					if err := c.flush(c.layout()); err != nil || !slices.Equal(c.visible(), []string{"$-1"}) {
						t.Errorf("the next flush gives %v, and leaves %q", err, c.visible())
					}
				})
			}
		}
	}
}

// isDirective reports whether req begins with the barrier's directive of that step.
func isDirective(req *fsm.Request, step string) bool {
	return string(req.Ops[0].Args[0]) == "barrier-"+step
}

func TestACoordinatorThatWasTakenForDeadStartsOver(t *testing.T) {
	for _, step := range []string{"hold", "commit", "finish"} {
		c := newCluster(t, 3)
		c.setAll("old")
		var once sync.Once
		slow := c.layoutWith(func(g *group, req *fsm.Request) error {
			if isDirective(req, step) {
				once.Do(func() { c.rescue(1, 0) })
			}
			return g.Write(req, time.Time{})
		})
		if err := c.flush(slow); err != nil || !slices.Equal(c.visible(), []string{"$-1"}) {
			t.Errorf("after a rescue before %s, the flush gives %v and leaves %q", step, err, c.visible())
		}
		c.expectSettled()
	}
}

func TestABackupWhoseHoldWasDroppedIsTakenAgain(t *testing.T) {
	c := newCluster(t, 3)
	c.setAll("old")
	var once sync.Once
	whole, err := NewCoordinator().Backup(c.layoutWith(func(g *group, req *fsm.Request) error {
		if isDirective(req, "finish") {
			once.Do(func() {
				c.rescue(1)
				expect(t, c.do("SET b new"), "+OK")
			})
		}
		return g.Write(req, time.Time{})
	}), time.Now())
	if err != nil {
		t.Fatal(err)
	}
	target := newCluster(t, 0)
	expect(t, target.restore(encode(t, whole)), "+OK")
	expect(t, target.do("GET b"), "$3 new")
}

func TestLateDirectivesChangeNothing(t *testing.T) {
	c := newCluster(t, 3)
	var mu sync.Mutex
	var late []func()
	err := c.flush(c.layoutWith(func(g *group, req *fsm.Request) error {
		mu.Lock()
		defer mu.Unlock()
		if !isDirective(req, "begin") {
			late = append(late, func() { g.commit(&fsm.Request{Ops: req.Ops}) })
		}
		return g.Write(req, time.Time{})
	}))
	c.setAll("kept")
	for _, repeat := range late {
		repeat()
	}
	if err != nil || !slices.Equal(c.visible(), []string{"$4 kept"}) {
		t.Errorf("the flush gave %v, and its repetition leaves %q", err, c.visible())
	}
	c.expectSettled()
}

func TestASlowBarrierIsAnsweredOnTimeAndTruly(t *testing.T) {
	for step, want := range map[string]struct {
		answer error
		value  string
	}{
		"begin": {errTooSlow, "$3 old"}, "hold": {errTooSlow, "$3 old"}, "commit": {backend.ErrUncertain, "$-1"}, "finish": {nil, "$-1"},
	} {
		synctest.Test(t, func(t *testing.T) {
			c, coordinator := newCluster(t, 3), NewCoordinator()
			c.setAll("old")
			slow := c.layoutWith(func(g *group, req *fsm.Request) error {
				if isDirective(req, step) {
					time.Sleep(time.Hour)
				}
				return g.Write(req, time.Time{})
			})
			began := time.Now()
			err := coordinator.Flush(slow, 0, engine.Databases, began)
			if !errors.Is(err, want.answer) || time.Since(began) != time.Minute+extraTime {
				t.Errorf("with a slow %s, the flush gives %v after %v", step, err, time.Since(began))
			}
			for _, behind := range []*Coordinator{coordinator, NewCoordinator()} {
				if _, err := behind.Backup(slow, time.Now()); !errors.Is(err, errTooSlow) {
					t.Errorf("behind a slow %s, a backup gives %v", step, err)
				}
			}
			time.Sleep(3 * time.Hour)
			c.expectSettled()
			if got := c.visible(); !slices.Equal(got, []string{want.value}) {
				t.Errorf("a slow %s leaves %q", step, got)
			}
		})
	}
}

func TestABarrierThatHadToWaitGivesClientsABreak(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const held = 600 * time.Millisecond
		c, began := newCluster(t, 3), time.Now()
		c.hold(engine.FlushAction)
		time.AfterFunc(held, func() { c.rescue(0, 1, 2, 3) })
		err := c.flush(c.layout())
		if took := time.Since(began); err != nil || took < 2*held || took > 3*held {
			t.Errorf("the second flush gives %v after %v", err, took)
		}
	})
}

func TestConcurrentBarriersAllSucceed(t *testing.T) {
	c := newCluster(t, 3)
	var nodes sync.WaitGroup
	for range 3 {
		nodes.Go(func() {
			_, err := NewCoordinator().Backup(c.layout(), time.Now())
			if err = errors.Join(err, c.flush(c.layout())); err != nil {
				t.Error(err)
			}
		})
	}
	nodes.Wait()
	c.expectSettled()
}

func TestAShardWithoutAQuorumFailsTheCommandAndHoldsNoOther(t *testing.T) {
	c := newCluster(t, 3)
	close(c.groups[2].lost)
	entries := len(c.groups[1].log)
	if err := c.flush(c.layout()); !errors.Is(err, backend.ErrUnavailable) || len(c.groups[1].log) != entries {
		t.Errorf("got %v, and %d entries in another shard", err, len(c.groups[1].log)-entries)
	}
	c.expectSettled()
}

func TestEachGroupMayLoseADifferentTailInARecovery(t *testing.T) {
	for _, lost := range [][]int{{3, 0, 1, 2}, {2, 1, 1, 0}, {1, 2, 1, 0}} {
		c := newCluster(t, 3)
		if err := c.flush(c.layout()); err != nil {
			t.Fatal(err)
		}
		for number, g := range c.groups {
			g.replay(g.log[:len(g.log)-lost[number]])
			g.apply(fsm.Recovered())
		}
		c.rescue(3, 2, 1, 0)
		c.expectSettled()
		c.setAll("v")
		if err := c.flush(c.layout()); err != nil || !slices.Equal(c.visible(), []string{"$-1"}) {
			t.Errorf("after losing %v entries, a flush gives %v and leaves %q", lost, err, c.visible())
		}
	}
}

func (c *cluster) hold(action engine.BarrierAction) engine.Barrier {
	b, err := groups(c.layout().Groups).hold(engine.Barrier{Action: action, EndDB: 1}, minPatience, time.Now(), nil)
	if err != nil {
		c.t.Fatal(err)
	}
	return b
}

func (c *cluster) gate(shard int) backend.Backend { return Gated(c.layout().Groups)[shard] }

func TestAHoldSkipsAConnectionsOperationsInOrder(t *testing.T) {
	c := newCluster(t, 3)
	shard := c.owner("a")
	b := c.hold(engine.BackupAction)
	held, after := fsmtest.Request("INCR a", "INCR a"), fsmtest.Request("INCR a")
	held.Ops[1] = engine.Op{Kind: engine.OpUnblock, Conn: 1, Ticket: 9}
	release := fsm.Release(9)
	shard.commit(held, release, fsm.Directive(b.Finish()...), after)
	if len(held.Ends) != 0 || !held.WasHeld() || !release.Answered() {
		t.Errorf("a held request has %d replies, and a release %d", len(held.Ends), len(release.Ends))
	}
	expect(t, fsmtest.Replies(after), ":1")
}

func TestOnlyAHoldThatChangesDataHoldsReads(t *testing.T) {
	for action, want := range map[engine.BarrierAction]string{engine.BackupAction: "$1 v", engine.FlushAction: ""} {
		c := newCluster(t, 3)
		c.setAll("v")
		c.hold(action)
		replica, forwarded := c.owner("a").replica, fsmtest.Request("GET a")
		submissions := []*fsm.Submission{forwarded.Submit(true)}
		answers, _, err := replica.AnswerReads(fsm.ForwardReads(nil, submissions), 0)
		replica.FinishReads(submissions, answers)
		if got := fsmtest.Replies(forwarded); err != nil || got != want || strings.Join(c.visible(), "") != want {
			t.Errorf("action %d: a forwarded read gets %q and %v, and local ones %q", action, got, err, c.visible())
		}
		stale := fsmtest.Request("GET a")
		if err := c.gate(3).Read(stale, backend.Stale, time.Now()); err != nil {
			t.Error(err)
		}
		expect(t, fsmtest.Replies(stale), "$1 v")
	}
}

func TestAGateWaitsUntilAnotherNodeHasFinishedTheBarrier(t *testing.T) {
	c := newCluster(t, 3)
	c.setAll("5")
	if _, err := step(c.control(), c.hold(engine.FlushAction).Commit(), time.Now()); err != nil {
		t.Fatal(err)
	}
	stop := make(chan struct{})
	var running sync.WaitGroup
	running.Go(func() { Watch(c.layout(), stop) })
	read, write := fsmtest.Request("GET b"), fsmtest.Request("INCR a")
	err := c.gate(1).Read(read, backend.FromLeader, time.Now())
	err = errors.Join(err, c.gate(3).Write(write, time.Now()))
	close(stop)
	running.Wait()
	expect(t, fmt.Sprint(err, " ", fsmtest.Replies(read), " ", fsmtest.Replies(write)), "<nil> $-1 :1")
}

func TestAGateGivesUpOnAHoldThatDoesNotEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCluster(t, 3)
		c.hold(engine.FlushAction)
		gate, began := c.gate(3), time.Now()
		for range 3 { // only the first waits
			err := gate.Read(fsmtest.Request("GET a"), backend.FromLeader, began)
			if waited := time.Since(began).Truncate(time.Second); !errors.Is(err, errHeld) || waited != time.Minute+extraTime {
				t.Errorf("got %v after %v", err, waited)
			}
		}
	})
}

func TestAGateGivesUpWhenNobodyCanEndTheHold(t *testing.T) {
	for _, lost := range []int{0, 3} {
		c := newCluster(t, 3)
		c.hold(engine.FlushAction)
		close(c.groups[lost].lost)
		if err := c.gate(3).Write(fsmtest.Request("INCR a"), time.Now()); !errors.Is(err, backend.ErrUnavailable) {
			t.Errorf("without group %d: %v", lost, err)
		}
	}
}

func TestAllShardsSpareWhatTheControlGroupSays(t *testing.T) {
	c := newCluster(t, 3)
	c.control().do("CONFIG SET flush-spares-coordination yes") // which has reached no shard
	c.do("CFG.SET a p v")
	c.do("SET b v")
	if err := c.flush(c.layout()); err != nil {
		t.Fatal(err)
	}
	expect(t, c.do("EXISTS a")+c.do("EXISTS b"), ":1:0")
}
