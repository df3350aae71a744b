package engine_test

import (
	"bytes"
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// collections is a state with a set, a sorted set, places, a list and a stream of n elements each.
type collections struct {
	state  *engine.State
	runner engine.Runner
}

func newCollections(n int) *collections {
	cs := &collections{state: engine.NewState(engine.NewTable(), &engine.Host{Observer: unobserved{}}, 1)}
	cs.run("xgroup create stream quiet 0 mkstream")
	cs.run("xgroup create stream busy 0")
	cs.run("sadd few 1 2 3")
	for i := 1; i <= n; i++ {
		cs.run("sadd set %d", i)
		cs.run("zadd zset %d %d", i, i)
		cs.run("geoadd places %f %f %d", float64(i%100)/10, float64(i/100)/10, i)
		cs.run("rpush list %d", i)
		cs.run("xadd stream %d f v", i)
		cs.run("xgroup createconsumer stream quiet %d", i)
	}
	cs.run("xreadgroup group quiet last count 2 streams stream >")
	cs.run("xreadgroup group busy only streams stream >")
	return cs
}

func (cs *collections) runInto(out *resp.Writer, command string) (steps int64) {
	cs.runner.Apply(cs.state, 0, &engine.Op{Args: bytes.Fields([]byte(command))}, out, nil)
	return cs.runner.Steps()
}

func (cs *collections) run(format string, args ...any) (reply string, steps int64) {
	var out resp.Writer
	steps = cs.runInto(&out, fmt.Sprintf(format, args...))
	return string(out.Bytes()), steps
}

func TestCollectionsDrawWhatTheyUse(t *testing.T) {
	const n = 4000
	cs := newCollections(n)

	t.Run("little is visited", func(t *testing.T) {
		for _, command := range []string{
			"sinter few set", "sinterstore d set few", "sintercard 2 set set limit 3", "sdiff few set", "srandmember set 3",
			"zinter 2 zset few", "zinterstore d 2 few zset", "zdiff 2 few zset", "zrangestore d zset 2000 2009",
			"zrangebyscore zset 2000 inf limit 100 10", "zcount zset -inf inf", "zrandmember zset -3",
			"geosearch places fromlonlat 5 2 byradius 1 km", "geosearchstore d places frommember 9 byradius 900 km count 3 any",
			"sort zset by nosort desc limit 2000 10", "sort list by nosort desc limit 100 10", "sort set by nosort limit 0 10",
			"xpending stream quiet", "xpending stream busy", "xpending stream busy - + 10", "xrange stream 2000 + count 10",
			"xinfo stream stream", "xinfo groups stream", "xautoclaim stream busy only 0 0 count 2",
		} {
			if reply, steps := cs.run("%s", command); reply[0] == '-' || steps > n/8 {
				t.Errorf("%s took %d steps, and replied %.60q", command, steps, reply)
			}
		}
	})

	t.Run("all is visited, whatever becomes of the reply", func(t *testing.T) {
		for _, command := range []string{
			"smembers set", "sinter set set", "sunion set few", "sdiff set few", "sintercard 1 set", "srandmember few -4000",
			"srandmember set 3000", "sscan set 0 count 9999", "zrange zset 0 -1 withscores", "zunion 2 zset set", "zinter 2 zset set",
			"zdiff 2 zset few", "zintercard 1 zset", "zrandmember zset -4000 withscores", "zscan zset 0 count 9999",
			"geosearch places fromlonlat 5 2 byradius 900 km withcoord", "geosearch places fromlonlat 5 2 byradius 900 km count 1",
			"sort list limit 0 1", "sort set by nosort get w*", "xrange stream - +", "xrevrange stream + -",
			"xinfo consumers stream quiet", "xinfo stream stream full", "xpending stream busy - + 9999",
			"xpending stream busy idle 9999 - + 1", "xautoclaim stream busy only 9999 0 count 9999",
		} {
			kept := cs.runInto(&resp.Writer{}, command)
			cut, discarded := cs.runInto(&resp.Writer{Limit: 100}, command), cs.runInto(&resp.Writer{Discard: true}, command)
			if kept < n || cut != kept || discarded != kept {
				t.Errorf("%s took %d steps, %d with its reply cut, and %d without one", command, kept, cut, discarded)
			}
		}
	})

	t.Run("with little working memory", func(t *testing.T) {
		cs.run("config set memory-ceiling 100mb")
		cs.state.SetNodeLimit(400 << 10) // leaves five bytes for each element
		for _, command := range []string{
			"sort list", "zunion 2 zset set", "zinter 2 zset set", "zdiffstore d 2 zset few",
			"geosearch places fromlonlat 5 2 byradius 900 km asc", "xautoclaim stream busy other 0 0 count 9999",
		} {
			if reply, _ := cs.run("%s", command); !strings.Contains(reply, "working memory") {
				t.Errorf("%s replied %.60q", command, reply)
			}
		}
		for _, c := range []struct {
			command  string
			elements int
		}{
			{"smembers set", n}, {"sunion few set", n}, {"sdiff set few", n - 3}, {"sinter set set", n},
			{"srandmember set 3000", 3000}, {"zrange zset 0 -1", n}, {"xrange stream - +", n},
			{"geosearch places fromlonlat 5 2 byradius 900 km", n}, {"geosearch places fromlonlat 5 2 byradius 900 km count 10", 10},
			{"sort list desc limit 5 10", 10}, {"sort list by nosort desc get # get w*", 2 * n},
			{"spop set 3000", 3000}, {"smembers set", n - 3000}, {"zpopmin zset 3000", 6000},
		} {
			if reply, _ := cs.run("%s", c.command); !strings.HasPrefix(reply, "*"+strconv.Itoa(c.elements)+"\r\n") {
				t.Errorf("%s replied %.60q, want %d elements", c.command, reply, c.elements)
			}
		}
	})
}

// Deleted entries stay in their node, which the settings let be of any size.
func TestStreamsPayForDeletedEntries(t *testing.T) {
	const n = 1000
	cs := newCollections(0)
	cs.run("config set stream-node-max-entries 0 stream-node-max-bytes 0")
	for i := 1; i <= n+1; i++ {
		cs.run("xadd stream %d f v", i)
	}
	for i := 2; i <= n+1; i++ {
		cs.run("xdel stream %d", i)
	}
	for _, command := range []string{"xrange stream 2 +", "xrevrange stream + - count 1", "xinfo stream stream", "xsetid stream 9999"} {
		if _, steps := cs.run("%s", command); steps < n {
			t.Errorf("%s took %d steps", command, steps)
		}
	}
}
