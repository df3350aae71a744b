package torture

import (
	"errors"
	"fmt"
	"strconv"
	"sync"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

const (
	// longTTL outlasts a round, but not a clock that is a year ahead.
	longTTL = time.Hour
	// clockSlack is how early a key may go: small jumps, both ways, are believed.
	clockSlack = 4 * time.Second
	// watchedKeys is how many of the newest keys each read covers.
	watchedKeys = 24
)

// expiries sets keys with a TTL, each once, and watches them go.
type expiries struct {
	tag string

	mu   sync.Mutex
	keys []*expiringKey
}

type expiringKey struct {
	name  string
	ttl   time.Duration
	set   result
	looks []look
}

type look struct {
	sent, ended time.Duration
	present     bool
}

func (w *expiries) roles() []func(*client) {
	return []func(*client){w.setter, func(c *client) {
		c.readOnly = c.id%2 == 0
		w.mu.Lock()
		keys := w.keys[max(0, len(w.keys)-watchedKeys):]
		w.mu.Unlock()
		w.look(keys, c.do)
	}}
}

func (w *expiries) setter(c *client) {
	const ms = time.Millisecond
	k := &expiringKey{name: w.tag + "ttl-" + c.unique(), ttl: pick(c.dice, 2*ms, 120*ms, 240*ms, 600*ms, longTTL)}
	if k.set = c.do("SET", k.name, "x", "PX", strconv.FormatInt(k.ttl.Milliseconds(), 10)); k.set.sent != 0 {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.keys = append(w.keys, k)
	}
}

// look reads keys, and returns one that should expire soon but has not yet.
func (w *expiries) look(keys []*expiringKey, do func(...string) result) (lingering *expiringKey) {
	args := cmd("MGET", w.tag+"ttl-none")
	for _, k := range keys {
		args = append(args, k.name)
	}
	r := do(args...)
	if len(r.reply.Elems) != 1+len(keys) {
		return nil
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	for i, k := range keys {
		present := !r.reply.Elems[1+i].Null
		if k.looks = append(k.looks, look{r.sent, r.ended, present}); present && k.ttl != longTTL {
			lingering = k
		}
	}
	return lingering
}

func (w *expiries) check(c *client) {
	err := cluster.Eventually(func() error {
		if k := w.look(w.keys, c.insist); k != nil {
			return fmt.Errorf("%s, with a TTL of %v, does not expire", k.name, k.ttl)
		}
		return nil
	})
	if err != nil {
		c.violated("%v", err)
	}
	for _, k := range w.keys {
		if err := k.judge(); err != nil {
			c.violated("%s %v", k.name, err)
		}
	}
}

func (k *expiringKey) judge() error {
	existed, gone := never, never // by when each was known
	if k.set.outcome == acked {
		existed = k.set.ended
	}
	for _, l := range k.looks {
		if l.present {
			existed = min(existed, l.ended)
		}
	}
	for _, l := range k.looks {
		if !l.present && l.sent > existed {
			gone = min(gone, l.ended)
		}
	}
	switch {
	case k.set.outcome == refused && existed != never:
		return errors.New("was refused, yet took effect")
	case gone < k.set.sent+k.ttl-clockSlack:
		return fmt.Errorf("was lost: set at %v for %v, and gone at %v", k.set.sent, k.ttl, gone)
	}
	for _, l := range k.looks {
		if l.present && l.sent > gone {
			return fmt.Errorf("had expired at %v, and was back at %v", gone, l.sent)
		}
	}
	return nil
}
