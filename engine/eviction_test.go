package engine_test

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// cache is one State, driven the way a node drives it.
type cache struct {
	*engine.State
	t      *testing.T
	runner engine.Runner
	out    resp.Writer
	index  uint64
	now    int64
	db     int
}

type deaf struct{ engine.Observer }

func (deaf) KeyChanged([]byte, uint64) {}

func newCache(t *testing.T, settings string) *cache {
	c := &cache{State: engine.NewState(engine.NewTable(), &engine.Host{Observer: deaf{}}, 1), t: t, now: 1_700_000_000_000}
	c.write("CONFIG SET %s", settings)
	return c
}

func (c *cache) op(format string, args []any) *engine.Op {
	return &engine.Op{DB: c.db, Args: bytes.Fields(fmt.Appendf(nil, format, args...))}
}

func (c *cache) begin(limit int) {
	c.index++
	c.runner.Begin(c.State, c.index, c.now, limit)
}

func (c *cache) apply(op *engine.Op) []byte {
	c.begin(0)
	c.out.Reset()
	c.runner.Apply(c.State, 0, op, &c.out, nil)
	return c.out.Bytes()
}

func (c *cache) write(format string, args ...any) {
	if reply := c.apply(c.op(format, args)); reply[0] == '-' {
		c.t.Fatalf("%.100s: %s", format, reply)
	}
}

// read may be called concurrently.
func (c *cache) read(format string, args ...any) resp.Value {
	var out resp.Writer
	ok := new(engine.Runner).Read(c.State, c.op(format, args), c.now, 0, &out, nil)
	v, err := resp.Parse(out.Bytes())
	if !ok || err != nil {
		c.t.Errorf("%.100s: not answered on the read path", format)
	}
	return v
}

func (c *cache) submitTouches() {
	for _, op := range c.Host.TakeTouches() {
		if reply := c.apply(&op); len(reply) > 0 {
			c.t.Fatalf("touches got the reply %q", reply)
		}
	}
}

func (c *cache) count(prefix string) int { return len(c.read("KEYS %s*", prefix).Elems) }

// A fifth of the room is taken by keys that are only ever read, while ten times
// the room in other keys passes through.
func TestHotKeysSurvive(t *testing.T) {
	const limit, hot = 240_000, 200
	for policy, want := range map[string][2]int{
		"allkeys-lru": {hot, hot}, "volatile-lru": {hot, hot}, "allkeys-lfu": {hot, hot}, "volatile-lfu": {hot, hot},
		"allkeys-random": {0, 5}, "volatile-random": {0, 5}, "volatile-ttl": {0, 0},
	} {
		t.Run(policy, func(t *testing.T) {
			c := newCache(t, fmt.Sprint("maxmemory ", limit, " maxmemory-policy ", policy))
			for i := range hot {
				c.write("SET hot%d %0100d EX 10000", i, 0)
			}
			for i := range 10_000 {
				if i%100 == 0 {
					c.now += 1000
					for i := range hot {
						c.read("GET hot%d", i)
					}
					c.submitTouches()
				}
				if c.write("SET cold%d %0100d EX 10000", i, 0); c.UsedMemory() > limit {
					t.Fatalf("%d bytes in use", c.UsedMemory())
				}
			}
			left := c.count("hot")
			if left < want[0] || left > want[1] || c.UsedMemory() < limit-300 {
				t.Errorf("%d hot keys left, %d bytes in use", left, c.UsedMemory())
			}
			if gone := int64(10_000 + hot - c.count("")); c.Host.Evicted.Load() != gone {
				t.Errorf("%d keys gone, %d counted", gone, c.Host.Evicted.Load())
			}
		})
	}
}

func TestEvictionLooksAtAllDatabases(t *testing.T) {
	for _, policy := range []string{"allkeys-lru", "allkeys-lfu", "volatile-ttl"} {
		c := newCache(t, "maxmemory 30000 maxmemory-policy "+policy)
		c.db = 7
		c.write("SET old 1 EX 1000")
		c.db, c.now = 0, c.now+5000
		for i := 0; c.Host.Evicted.Load() == 0; i++ {
			c.write("SET new%d 1 EX 1000", i)
		}
		if keys, _ := c.KeyCount(7); keys != 0 {
			t.Errorf("%s: the oldest key was not the first to go", policy)
		}
	}
}

func TestLoweringTheLimitEvictsInBoundedSteps(t *testing.T) {
	const limit = 20_000
	c := newCache(t, "maxmemory-policy allkeys-lru")
	for i := range 5000 {
		c.write("SET k%d v", i)
	}
	c.write("CONFIG SET maxmemory %d", limit)
	c.write("SET accepted meanwhile")
	if n := c.Host.Evicted.Load(); n == 0 || n > 40 {
		t.Fatalf("two commands evicted %d keys", n)
	}
	for due, _ := c.NextDeadlines(); due != 0; due, _ = c.NextDeadlines() {
		before := c.Host.Evicted.Load()
		c.begin(100)
		if n := c.Host.Evicted.Load() - before; n == 0 || n > 100 {
			t.Fatalf("an entry evicted %d keys", n)
		}
	}
	if c.UsedMemory() > limit {
		t.Fatalf("%d bytes in use, and nothing is due", c.UsedMemory())
	}
}

func TestALargeWriteMakesItsOwnRoom(t *testing.T) {
	const limit = 200_000
	c := newCache(t, fmt.Sprint("maxmemory-policy allkeys-lru maxmemory ", limit))
	for i := range 3000 {
		c.write("SET k%d v", i)
	}
	c.now += 1000
	if c.write("SETRANGE large 100000 x"); c.UsedMemory() > limit || c.count("large") != 1 {
		t.Fatalf("%d bytes in use, %d large keys", c.UsedMemory(), c.count("large"))
	}
}

func TestReadsAreCollectedOnlyWhenEvictionNeedsThem(t *testing.T) {
	for settings, want := range map[string]int{
		"maxmemory 1gb":                                 0,
		"maxmemory-policy allkeys-lru":                  0,
		"maxmemory 1gb maxmemory-policy allkeys-random": 0,
		"maxmemory 1gb maxmemory-policy volatile-ttl":   0,
		"maxmemory 1gb maxmemory-policy allkeys-lru":    1,
		"maxmemory 1gb maxmemory-policy volatile-lfu":   1,
	} {
		c := newCache(t, settings)
		c.write("SET k v EX 100")
		c.now += 1000
		for _, command := range []string{"GET missing", "EXISTS k", "TTL k", "TYPE k", "OBJECT ENCODING k", "KEYS *"} {
			if c.read("%s", command); len(c.Host.TakeTouches()) != 0 {
				t.Errorf("%s: %s counts as a use", settings, command)
			}
		}
		if c.read("GET k"); len(c.Host.TakeTouches()) != want || len(c.Host.TakeTouches()) != 0 {
			t.Errorf("%s: want %d operations, once", settings, want)
		}
	}
}

func TestCollectedReadsAreBounded(t *testing.T) {
	for keys, keyBytes := range map[int]int{20_000: 8, 300: 10_000} {
		c, prefix := newCache(t, "maxmemory 1gb maxmemory-policy allkeys-lfu"), strings.Repeat("k", keyBytes)
		for i := range keys {
			c.write("SET %s%d v", prefix, i)
			c.read("GET %s%d", prefix, i)
		}
		args := c.Host.TakeTouches()[0].Args
		if size := len(slices.Concat(args...)); len(args)/2 >= keys || size > 1_100_000 {
			t.Errorf("%d keys collected, in %d bytes", len(args)/2, size)
		}
	}
}

func TestConcurrentReadsAllCount(t *testing.T) {
	c := newCache(t, "maxmemory 1gb maxmemory-policy allkeys-lfu lfu-log-factor 0")
	c.write("SET k v")
	var readers sync.WaitGroup
	for range 4 {
		readers.Go(func() {
			for range 50 {
				c.read("GET k")
			}
		})
	}
	readers.Wait()
	pending := c.read("OBJECT FREQ k").Int()
	c.submitTouches()
	if logged := c.read("OBJECT FREQ k").Int(); pending != 205 || logged != 205 {
		t.Fatalf("frequency %d before the log, %d after", pending, logged)
	}
}

// With the default factor, Redis's count after 1,000 uses is near 19.
func TestFrequencyIsLogarithmicByEitherPath(t *testing.T) {
	const keys = 20
	c := newCache(t, "maxmemory 1gb maxmemory-policy allkeys-lfu")
	var read, logged int64
	for k := range keys {
		c.write("MSET read%d v logged%d v", k, k)
		for i := range 1000 {
			c.write("TOUCH logged%d", k)
			if c.read("GET read%d", k); i%70 == 0 {
				c.submitTouches()
			}
		}
		read += c.read("OBJECT FREQ read%d", k).Int()
		logged += c.read("OBJECT FREQ logged%d", k).Int()
	}
	if min(read, logged) < 17*keys || max(read, logged) > 21*keys {
		t.Fatalf("mean frequency %d by reads, %d by the log", read/keys, logged/keys)
	}
}

func TestMalformedTouchesAreIgnored(t *testing.T) {
	c := newCache(t, "maxmemory-policy allkeys-lfu")
	c.write("SET k v")
	for _, args := range []string{"", "k", "k x", "k -1", "k 0 k", "missing 1"} {
		c.apply(&engine.Op{Kind: engine.OpTouch, Args: bytes.Fields([]byte(args))})
	}
	if frequency := c.read("OBJECT FREQ k").Int(); frequency != engine.InitialFrequency || c.count("") != 1 {
		t.Fatalf("frequency %d, %d keys", frequency, c.count(""))
	}
}
