package record

import (
	"crypto/sha1"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/enginetest"
	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/integration/replay"
)

// recordBoundaries records the limits that a transcript cannot show: they take a
// search, or a certain kind of entry.
func recordBoundaries(t *testing.T) (logs []replay.Log) {
	record := func(name string, scenario func(*recorder)) {
		r := newRecorder(t, name, 1)
		scenario(r)
		logs = append(logs, r.finish())
	}
	record("expiries per entry", expiriesPerEntry)
	for policy := range strings.FieldsSeq("noeviction allkeys-lru allkeys-lfu allkeys-random volatile-lru volatile-lfu volatile-random volatile-ttl") {
		record("eviction, "+policy, func(r *recorder) { eviction(r, policy) })
	}
	record("evictions per operation", evictionsPerOperation)
	record("out of memory", outOfMemory)
	record("idle time", idleTime)
	record("script memory", scriptMemory)
	record("runaway scripts", runaways)
	record("users", manyUsers)
	record("settings", settingRanges)
	record("glob steps of a message", messageGlobSteps)
	record("history of a config store", configHistory)
	record("first line of a script", shebang)
	record("distance between checks", checkDistance)
	return logs
}

// repeat runs Lua statements for i from 1 to n.
func (r *recorder) repeat(n int, statements string) {
	r.do("EVAL", fmt.Sprintf("for i=1,%d do %s end", n, statements), "0")
}

// markIf returns a script that changes the key seen if a Lua condition holds.
func markIf(condition string, args ...string) engine.Op {
	source := "if " + condition + " then redis.call('select',15) redis.call('set','seen','x'..(redis.call('get','seen') or '')) end"
	return command(append([]string{"EVAL", source, "0"}, args...)...)
}

func scriptName(source string) string { return fmt.Sprintf("%x", sha1.Sum([]byte(source))) }

func (r *recorder) mustStraddle(lo, hi int, entry func(n int) []engine.Op) {
	found := r.straddle(1, lo, hi, entry)
	if !found {
		r.t.Fatalf("%s: no boundary between %d and %d", r.log.Name, lo, hi)
	}
}

func expiriesPerEntry(r *recorder) {
	for _, create := range []string{
		"redis.call('set','k'..i,i,'px',10+i%7)",
		"redis.call('hset','h'..i%3,i,i) redis.call('hpexpire','h'..i%3,10+i%7,'fields',1,i)",
		"redis.call('cfg.set','c'..i%3,i,i,'px',10+i%7)",
		"redis.call('lock.acquire','l'..i%3,i,10+i%7,'shared')",
	} {
		r.repeat(1500, create)
		r.now += 10 // the first deadline itself
		r.commit(fsm.Tick())
		r.now += 10
		r.submit(1, relayed(command("RANDOMKEY")))
		r.commit(fsm.Tick())
		r.commit(fsm.Drop(2))
		r.commit(fsm.Tick())
	}
}

func eviction(r *recorder, policy string) {
	r.do("CONFIG", "SET", "maxmemory-policy", policy, "maxmemory", "1gb")
	r.do("LOCK.ACQUIRE", "lock", "owner", "100000000") // never evicted
	r.do("CFG.SET", "config", "path", "value")
	for round := range 6 {
		r.repeat(80, fmt.Sprintf("redis.call('select',i%%2) local k='k%d.'..i redis.call('set',k,i) "+
			"if i%%3>0 then redis.call('expire',k,5000+i*37%%101) end for j=1,i%%9*4 do redis.call('get',k) end", round))
		r.submit(2, engine.Op{Kind: engine.OpTouch, Args: enginetest.Bytes([]string{"k0.2", "1000", "k0.4", "100000"})})
		r.sleep(45_000)
	}
	for i, samples := range []string{"5", "1", "63", "64", "65"} {
		r.do("CONFIG", "SET", "maxmemory-samples", samples, "maxmemory", strconv.Itoa(50_000-5000*i))
		r.commit(fsm.Tick())
		r.do("SET", "big"+samples, strings.Repeat("v", 1500), "EX", "9000")
		r.submit(1, relayed(command("RPUSH", "list", "a")))
	}
	r.do("CONFIG", "SET", "maxmemory", "1")
	r.commit(fsm.Tick())
	r.do("SET", "refused", "v")
}

func evictionsPerOperation(r *recorder) {
	r.repeat(9000, "redis.call('set',i,'')")
	r.do("CONFIG", "SET", "maxmemory-policy", "allkeys-random", "maxmemory", "1")
	r.commit(fsm.Tick())
	r.do("SETRANGE", "some", "10000", "x")
	r.do("SETRANGE", "most", "1000000", "x")
}

func outOfMemory(r *recorder) {
	r.do("SET", "k", "v")
	r.mustStraddle(1, 1<<20, func(limit int) []engine.Op {
		return []engine.Op{command("CONFIG", "SET", "maxmemory", strconv.Itoa(limit)), markIf("true")}
	})
}

// idleTime lets the 24 bits of seconds run over, and the frequency reach its ends.
func idleTime(r *recorder) {
	r.do("SET", "k", "v")
	for _, seconds := range []int64{1<<24 - 2, 1, 1, 1} {
		r.now += seconds * 1000
		r.submit(1, relayed(command("OBJECT", "IDLETIME", "k")))
	}
	for _, idle := range []string{"16777214", "16777215", "16777216"} {
		r.do("RESTORE", "idle"+idle, "0", r.bulk("DUMP", "k"), "IDLETIME", idle)
	}
	r.do("CONFIG", "SET", "maxmemory-policy", "allkeys-lfu", "lfu-log-factor", "0")
	r.repeat(300, "redis.call('get','k')")
	for _, seconds := range []int64{59, 1, 60, 60 * 300} {
		r.now += seconds * 1000
		r.submit(1, relayed(command("OBJECT", "FREQ", "k")))
	}
}

func scriptMemory(r *recorder) {
	r.repeat(3000, "redis.call('rpush','list',i)")
	for _, condition := range []string{
		"('x'):rep(100000)",
		"redis.call('lrange','list',0,-1)",
		"redis.call('setrange','s'..redis.call('incr','n'),100000,'x')",
		"cjson.decode('['..('1,'):rep(9000)..'1]')",
		"coroutine.wrap(function() return 1 end)()",
	} {
		r.mustStraddle(64<<10, 4<<20, func(limit int) []engine.Op {
			return []engine.Op{command("CONFIG", "SET", "script-max-memory", strconv.Itoa(limit)), markIf(condition)}
		})
	}
	const library = "#!lua name=a\nredis.register_function('mark',function() redis.call('select',15) redis.call('set','seen','y') end)"
	r.mustStraddle(0, 1<<20, func(limit int) []engine.Op {
		return []engine.Op{
			command("CONFIG", "SET", "function-max-size", strconv.Itoa(limit)), command("FUNCTION", "LOAD", library), command("FCALL", "mark", "0"),
		}
	})
	r.mustStraddle(0, 1<<20, func(limit int) []engine.Op {
		// The second script fits beside the first, or it pushes the first out.
		first := markIf("ARGV[1]")
		return []engine.Op{
			command("SCRIPT", "FLUSH"), command("CONFIG", "SET", "script-cache-size", strconv.Itoa(limit)), first,
			command("EVAL", "return 1", "0"), command("EVALSHA", scriptName(string(first.Args[1])), "0", "mark"),
		}
	})
}

// runaways has scripts count until they are stopped: alone, after another of the
// same connection in the same entry, and in one transaction.
func runaways(r *recorder) {
	count := func(key string) engine.Op {
		return command("EVAL", "while true do redis.call('incr',KEYS[1]) end", "1", key)
	}
	r.do("CONFIG", "SET", "script-max-steps", "2000000")
	other := count("other")
	other.Conn = 2
	r.submit(1, count("first"), count("second"), other)
	exec := command("EXEC")
	exec.Queued = [][][]byte{command("EVAL", "for i=1,1500000 do end", "0").Args, count("shared").Args, count("none").Args}
	r.submit(1, exec)
	r.do("FUNCTION", "LOAD", "#!lua name=a\nfor i=1,1000 do end redis.register_function('f',function() while true do redis.call('incr','f') end end)")
	r.do("FCALL", "f", "0")
}

func manyUsers(r *recorder) {
	var ops []engine.Op
	for i := range 1022 {
		ops = append(ops, command("ACL", "SETUSER", strconv.Itoa(i)))
	}
	r.submit(1, ops...)
	r.do("ACL", "SETUSER", "last")
	r.do("ACL", "SETUSER", "refused")
}

// settingRanges offers each setting the values around every end of a range. It
// takes an entry a value, since each that is accepted hides the one before.
func settingRanges(r *recorder) {
	for _, s := range table.Settings {
		parses := func(n int64) bool {
			_, err := s.Parse(strconv.FormatInt(n, 10))
			return err == nil
		}
		value, _ := s.Parse(s.Default)
		if s.Apply != nil || !parses(value.Number) {
			continue
		}
		for _, end := range []int64{math.MinInt64, math.MaxInt64} {
			good, bad := value.Number, end
			if parses(end) {
				good = end
			}
			for middle := good>>1 + bad>>1 + good&bad&1; middle != good && middle != bad; middle = good>>1 + bad>>1 + good&bad&1 {
				if parses(middle) {
					good = middle
				} else {
					bad = middle
				}
			}
			r.do("CONFIG", "SET", s.Name, strconv.FormatInt(bad, 10))
			r.do("CONFIG", "SET", s.Name, strconv.FormatInt(good, 10))
		}
		r.do("CONFIG", "SET", s.Name, s.Default)
	}
}

// messageGlobSteps finds the longest message that a costly pattern still matches.
func messageGlobSteps(r *recorder) {
	r.submit(2, command("PSUBSCRIBE", "*"+strings.Repeat("a", 17)+"b"))
	r.mustStraddle(1, 1<<20, func(length int) []engine.Op {
		return []engine.Op{markIf("redis.call('publish',('a'):rep(ARGV[1]+17)..'b','')==0", strconv.Itoa(length))}
	})
}

// checkDistance has enough data for the replicas to compare digests less often.
func checkDistance(r *recorder) {
	r.do("SETRANGE", "k", "12000000", "x")
	for range 3 {
		r.now += 5000
		r.commit(fsm.Tick())
	}
}

// configHistory writes until the oldest revisions go: by their number, then by their size.
// Each operation is one revision.
func configHistory(r *recorder) {
	r.submit(1, slices.Repeat([]engine.Op{command("CFG.SET", "many", "p", "v")}, 10_005)...)
	r.do("DEL", "many")
	write := func(size int) engine.Op {
		return command("EVAL", "redis.call('cfg.set','large','p',('v'):rep(ARGV[1]))", "0", strconv.Itoa(size))
	}
	const accountedMiB = 986_800 // a value that counts as 1 MiB and 2 bytes
	r.submit(1, append(slices.Repeat([]engine.Op{write(accountedMiB)}, 9),
		relayed(command("EVAL", "return redis.call('cfg.watch','large',redis.call('cfg.get','large','p')[2]-8)[1]", "0")),
		command("DEL", "large"))...)
	const firstIsGone = "redis.pcall('cfg.get','large','p','at',redis.call('cfg.get','large','p')[2]-64).err"
	r.mustStraddle(accountedMiB-1000, accountedMiB, func(firstSize int) []engine.Op {
		return slices.Concat([]engine.Op{write(firstSize)}, slices.Repeat([]engine.Op{write(accountedMiB)}, 63), []engine.Op{
			write(0), markIf(firstIsGone), command("DEL", "large"),
		})
	})
}

func shebang(r *recorder) {
	for length := 4094; length <= 4097; length++ {
		r.do("SCRIPT", "LOAD", fmt.Sprintf("%-*s\nreturn 1", length, "#!lua"))
	}
}
