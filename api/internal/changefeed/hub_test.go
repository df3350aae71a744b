package changefeed

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"testing"
)

const plenty = 1 << 30

type loggedChange struct {
	revision    int64
	path, value string
}

// follower is a subscription, and what it asked for.
type follower struct {
	client    *client
	id, after int64
	prefix    string
}

// check holds each message against the changes up to its revision, and returns the last one's.
func (f follower) check(t *testing.T, log []loggedChange) (position int64) {
	t.Helper()
	position = f.after
	for _, m := range f.client.heard(f.id) {
		upTo := m.Elems[3].Int()
		var got, want []loggedChange
		if len(m.Elems) == 5 {
			for _, change := range m.Elems[4].Elems {
				got = append(got, loggedChange{change.Elems[0].Int(), string(change.Elems[2].Text), string(change.Elems[3].Text)})
			}
		}
		for _, change := range log {
			if position < change.revision && change.revision <= upTo && strings.HasPrefix(change.path, f.prefix) {
				want = append(want, change)
			}
		}
		if upTo < position || !slices.Equal(got, want) {
			t.Fatalf("prefix %q after %d: the message is %q, want the changes %v", f.prefix, position, m.Raw, want)
		}
		position = upTo
	}
	return position
}

// Clients stall, subscribe in the past and leave, the hub overflows, and the replica skips by snapshot.
func TestEveryChangeArrivesOnceAndInOrder(t *testing.T) {
	for range 20 {
		seed := rand.Uint64()
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) { playAtRandom(t, rand.New(rand.NewPCG(seed, 0))) })
	}
}

func playAtRandom(t *testing.T, random *rand.Rand) {
	paths := []string{"a", "a/1", "a/2", "ab", "b", "c/long"}
	prefixes := []string{"", "a", "a/", "a/1", "b", "none"}
	leader, r := newReplica(t, plenty, plenty), newReplica(t, 500+random.IntN(10_000), plenty)
	clients := []*client{r.connect(200), r.connect(2000), r.connect(plenty)}
	var log []loggedChange
	write := func(replicas ...*replica) {
		var commands []string
		first := len(log)
		for range 1 + random.IntN(3) {
			change := loggedChange{path: paths[random.IntN(len(paths))], value: fmt.Sprintf("%0*d", random.IntN(300), len(log))}
			log, commands = append(log, change), append(commands, "CFG.SET app "+change.path+" "+change.value)
		}
		for _, replica := range replicas {
			revision := replica.apply(commands...)
			for i := first; i < len(log); i++ {
				log[i].revision = revision
			}
		}
	}
	var staying, gone []follower
	for range 400 {
		c := clients[random.IntN(len(clients))]
		switch n := random.IntN(100); {
		case n < 8:
			f := follower{client: c, prefix: prefixes[random.IntN(len(prefixes))]}
			if len(log) > 0 && n > 0 {
				f.after = log[max(0, len(log)-1-random.IntN(1+n*n))].revision
			}
			f.id = c.subscribe(t, f.prefix, f.after)
			staying = append(staying, f)
		case n < 10 && len(staying) > 0:
			i := random.IntN(len(staying))
			staying[i].client.Unsubscribe(staying[i].id)
			gone, staying = append(gone, staying[i]), slices.Delete(staying, i, i+1)
		case n < 20:
			c.stall(n%2 == 0)
		case n < 25:
			r.hub.Tick()
		case n < 27:
			write(leader)
			write(leader)
			r.skipTo(leader)
		case n < 50:
			runtime.Gosched()
		default:
			write(leader, r)
		}
	}
	for _, c := range clients {
		c.stall(false)
	}
	for _, f := range staying {
		r.eventually("the subscription has all changes", func() bool {
			r.hub.Tick()
			return f.check(t, log) == log[len(log)-1].revision
		})
	}
	for _, f := range gone {
		f.check(t, log)
	}
	for _, c := range clients {
		c.Unsubscribe()
	}
	r.eventually("the memory is given back", func() bool {
		used, _ := r.budget.Used()
		return used == 0
	})
	if r.hub.Count()+len(r.hub.feeds)+len(r.hub.subscribers) != 0 {
		t.Errorf("the hub is left with the feeds %v and the subscribers %v", r.hub.feeds, r.hub.subscribers)
	}
}

func TestASnapshotBringsItsChangesOrEndsTheSubscription(t *testing.T) {
	leader, r := newReplica(t, plenty, plenty), newReplica(t, plenty, plenty)
	c := r.connect(plenty)
	f := follower{client: c, id: c.subscribe(t, "", 0)}
	skipped := leader.apply("CFG.SET app p v")
	r.skipTo(leader)
	r.eventually("it has the change", func() bool { return f.check(t, []loggedChange{{skipped, "p", "v"}}) == skipped })
	leader.apply("CFG.RETAIN app 1", "CFG.SET app p trimmed")
	leader.apply("CFG.SET app p kept")
	r.skipTo(leader)
	r.eventually("it has ended", func() bool { return c.Count() == 0 })
	if kind, text := c.last(f.id); len(c.heard(f.id)) != 2 || kind != "ended" || !strings.HasPrefix(text, "COMPACTED") {
		t.Errorf("message %d is %s %s", len(c.heard(f.id)), kind, text)
	}
}

func TestAChangeTakesOneWriteForEachClient(t *testing.T) {
	r := newReplica(t, plenty, plenty)
	c, bystander := r.connect(1), r.connect(plenty)
	for i := range 100 {
		c.subscribe(t, "path"[:i%4], 0)
		bystander.subscribe(t, fmt.Sprint("path", i), 0)
	}
	r.apply("CFG.SET app path v")
	r.eventually("all have the change", func() bool { return len(c.heard(0)) == 100 })
	if c.pushes != 1 || len(bystander.heard(0)) != 0 {
		t.Errorf("it took %d writes, and %d messages to others", c.pushes, len(bystander.heard(0)))
	}
}

func TestAQuietSubscriptionHearsThatItLives(t *testing.T) {
	r := newReplica(t, plenty, plenty)
	quiet, busy := r.connect(plenty), r.connect(plenty)
	quiet.subscribe(t, "", 0)
	busy.account.Add(Topic{Key: "other"}.Size())
	if _, err := busy.Subscribe(Topic{Key: "other", Prefix: "none"}, 0); err != nil {
		t.Fatal(err)
	}
	for tick := 1; tick <= maxQuietTicks; tick++ {
		if heard := quiet.heard(0); len(heard) > 0 {
			t.Fatalf("before tick %d it has heard %q", tick, heard[0].Raw)
		}
		revision := fmt.Sprint(r.apply("CFG.SET other p v"))
		r.hub.Tick()
		r.eventually("a store that moves is reported at the next tick", func() bool {
			kind, text := busy.last(1)
			return kind == "progress" && text == revision
		})
	}
	r.eventually("it has a notice", func() bool {
		kind, text := quiet.last(1)
		return kind == "progress" && text == "0"
	})
}

func TestAClientThatTrimmingOvertakesIsTold(t *testing.T) {
	r := newReplica(t, plenty, plenty)
	c := r.connect(1)
	f := follower{client: c, id: c.subscribe(t, "", 0)}
	c.stall(true)
	long := strings.Repeat("x", subscriptionBytes)
	first := r.apply("CFG.RETAIN app 2", "CFG.SET app p "+long)
	r.eventually("it has the first change", func() bool { return f.check(t, []loggedChange{{first, "p", long}}) == first })
	for range 3 {
		r.apply("CFG.SET app p missed")
	}
	r.eventually("it has fallen behind", func() bool {
		c.Subscriber.mu.Lock()
		defer c.Subscriber.mu.Unlock()
		return c.catchingUp
	})
	c.stall(false)
	r.eventually("it has ended", func() bool { return c.Count() == 0 })
	if kind, text := c.last(f.id); len(c.heard(f.id)) != 2 || kind != "ended" || !strings.HasPrefix(text, "COMPACTED the history begins") {
		t.Errorf("message %d is %s %s", len(c.heard(f.id)), kind, text)
	}
}

func TestARevisionBeyondTheBudgetEndsTheSubscription(t *testing.T) {
	r := newReplica(t, 64<<10, 1<<20)
	c := r.connect(64 << 10)
	id := c.subscribe(t, "", 0)
	fits := fmt.Sprint(r.apply("CFG.SET app p " + strings.Repeat("x", 200<<10)))
	r.eventually("a revision that fits the budget has arrived", func() bool {
		kind, text := c.last(id)
		return kind == "changes" && text == fits
	})
	r.apply("CFG.SET app p " + strings.Repeat("x", 1<<20))
	r.eventually("it has ended", func() bool { return c.Count() == 0 })
	if _, text := c.last(id); text != errNoMemory.Error() {
		t.Errorf("it has ended with %s", text)
	}
}

func TestAQuietClientIsNotTakenForStalled(t *testing.T) {
	const memory = 4 << 20
	r := newReplica(t, plenty, memory)
	quiet, other := r.connect(plenty), r.connect(plenty)
	for range memory / 3 / subscriptionBytes {
		quiet.subscribe(t, "", 0)
	}
	for second := range 2 * maxQuietTicks {
		r.budget.Tick(0)
		if other.account.Demand(other.account.Room()) || quiet.account.Closed() {
			t.Fatalf("in second %d it has had to give way", second+1)
		}
		quiet.tick()
	}
	quiet.stall(true)
	for range 3 * maxQuietTicks {
		r.budget.Tick(0)
		quiet.tick()
	}
	if !other.account.Demand(other.account.Room()) {
		t.Error("it does not give way even when it takes nothing")
	}
}

// Every client that is behind may be at the same large revision at once.
func TestAStepTakesNoMemoryThatItWasRefused(t *testing.T) {
	const paths = 20_000
	r := newReplica(t, plenty, 1<<20)
	commands := make([]string, paths)
	for i := range commands {
		commands[i] = fmt.Sprintf("CFG.SET app %d v", i)
	}
	r.apply(commands...)
	c := r.connect(plenty)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	id := c.subscribe(t, "", 0)
	runtime.ReadMemStats(&after)
	if _, text := c.last(id); text != errNoMemory.Error() {
		t.Fatalf("its last message has %s", text)
	}
	if allocated := after.TotalAlloc - before.TotalAlloc; allocated > 4*paths {
		t.Errorf("the refusal took %d bytes", allocated)
	}
}

// BenchmarkLongPrefixes is the state machine's work for a short path, beside prefixes of every length.
func BenchmarkLongPrefixes(b *testing.B) {
	r := newReplica(b, plenty, plenty)
	c := r.connect(plenty)
	for length := range 1024 {
		c.subscribe(b, strings.Repeat("x", length+1), 0)
	}
	for b.Loop() {
		r.apply("CFG.SET app db/host v")
	}
}
