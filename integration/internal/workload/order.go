package workload

import (
	"fmt"
	"slices"
	"sort"
	"sync"
	"time"
)

const (
	// chainKeys is the most keys that a chain has.
	chainKeys = 4
	// watchedChains is how many of the chains that were written last get read.
	watchedChains = 4
)

// ordering checks that a pipeline takes effect in order across shards, and that a backup
// is of one instant. Writers pipeline rising numbers to the keys of a chain, which are in
// different shards. Whoever sees a number must then see every earlier one that was
// acknowledged. A write that failed or was left open binds nobody.
//
// A reader can see a write before its client hears of it, so all is judged at the end.
type ordering struct {
	layout  Layout
	backups turns

	mu            sync.Mutex
	chains        []*chain
	idle, watched []*chain
	readings      []reading
	saved         []backup
}

// chain is keys that get the numbers from 1 up in turn, from one writer at a time.
type chain struct {
	keys   []string
	writes []Result // that of the number n is at n-1
	// settled has, for each write, by when its outcome was known.
	settled []time.Duration
}

// reading is what one client saw of a chain, in the order in which it asked.
type reading struct {
	chain *chain
	looks []look
}

type look struct {
	key    int // its place in the chain
	number int // 0 if the key was absent
	sent   time.Duration
}

func (w *ordering) Roles() []func(Client) { return []func(Client){w.writer, w.reader, w.saver} }

// take returns a chain that no other writer has.
func (w *ordering) take(c Client) *chain {
	owners := shuffled(c, w.layout.Owners())
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.idle) == 0 {
		fresh := new(chain)
		for i := range min(max(2, len(owners)), chainKeys) {
			name := fmt.Sprintf("order-%d-%d-", len(w.chains), i)
			fresh.keys = append(fresh.keys, w.layout.Tag(name, owners[i%len(owners)]))
		}
		w.chains, w.idle = append(w.chains, fresh), append(w.idle, fresh)
	}
	taken := w.idle[0]
	w.idle = w.idle[1:]
	w.watched = append(w.watched[max(0, len(w.watched)+1-watchedChains):], taken)
	return taken
}

func (w *ordering) writer(c Client) {
	ch := w.take(c)
	var commands [][]string
	for i := range 2 + c.IntN(2*len(ch.keys)-1) {
		number := len(ch.writes) + i + 1
		commands = append(commands, cmd("SET", ch.keys[ch.keyOf(number)], fmt.Sprint(number)))
	}
	results := c.Pipeline(commands...)
	ch.add(results, c.Now())
	// An open write might land on top of a later one through another node.
	if slices.ContainsFunc(results, func(r Result) bool { return r.Outcome == Open }) {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.idle = append(w.idle, ch)
}

// reader mostly asks against the writers' order, which is how a later key would show ahead.
func (w *ordering) reader(c Client) {
	w.mu.Lock()
	watched := w.watched
	w.mu.Unlock()
	if len(watched) == 0 {
		return
	}
	seen := reading{chain: pick(c, watched...)}
	var keys []int
	var commands [][]string
	size := len(seen.chain.keys)
	start, stride := c.IntN(size), pick(c, size-1, size-1, 1)
	for i := range size + 1 {
		key := (start + i*stride) % size
		keys, commands = append(keys, key), append(commands, cmd("GET", seen.chain.keys[key]))
	}
	for i, r := range readAll(c, commands) {
		if r.Outcome == Acked {
			seen.looks = append(seen.looks, look{keys[i], int(r.Reply.Int()), r.Sent})
		}
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.readings = append(w.readings, seen)
}

// readAll runs reads in order: in a pipeline or one by one, on the leaders or on the client's node.
func readAll(c Client, reads [][]string) (results []Result) {
	mode := cmd(pick(c, "READONLY", "READWRITE"))
	for some := range slices.Chunk(reads, pick(c, 1, len(reads))) {
		results = append(results, c.Pipeline(append([][]string{mode}, some...)...)[1:]...)
	}
	return results
}

func (w *ordering) Check(c Client) {
	settle(c, "backup", func() error { return w.save(c) })
	for _, seen := range w.readings {
		err := seen.judge()
		if err != nil {
			c.Violated("order: %v", err)
			break
		}
		c.Count("readings across shards")
	}
	for _, b := range w.saved {
		err := b.judge(w.chains)
		if err != nil {
			c.Violated("backup: %v", err)
			break
		}
		c.Count("backups")
	}
}

func (r reading) judge() error {
	newest := 0
	for _, l := range r.looks {
		err := r.chain.admits(l, newest)
		if err != nil {
			return fmt.Errorf("a read at %v %w", l.sent, err)
		}
		newest = max(newest, l.number)
	}
	return nil
}

func (ch *chain) keyOf(number int) int { return (number - 1) % len(ch.keys) }

// add notes the results of a pipeline that had ended by now.
func (ch *chain) add(results []Result, now time.Duration) {
	for _, r := range results {
		ch.writes, ch.settled = append(ch.writes, r), append(ch.settled, now)
	}
}

// admits returns an error unless l is possible after the number newest has taken effect.
func (ch *chain) admits(l look, newest int) error {
	name := ch.keys[l.key]
	if l.number != 0 && (l.number > len(ch.writes) || ch.keyOf(l.number) != l.key || ch.writes[l.number-1].Outcome == Refused) {
		return fmt.Errorf("has %d in %s, which was refused or never sent", l.number, name)
	}
	before := sort.Search(len(ch.settled), func(i int) bool { return ch.settled[i] >= l.sent })
	for n := min(max(before, newest), len(ch.writes)); n > l.number; n-- {
		switch {
		case ch.keyOf(n) != l.key || ch.writes[n-1].Outcome != Acked:
		case n <= before:
			return fmt.Errorf("has %d in %s, and lacks the %d that was acknowledged by %v", l.number, name, n, ch.settled[n-1])
		default:
			return fmt.Errorf("has a later write ahead of an earlier one: %d in %s, but %d in place of %d in %s", newest, ch.keys[ch.keyOf(newest)], l.number, n, name)
		}
	}
	return nil
}
