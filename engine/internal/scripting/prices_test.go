package scripting_test

import (
	"fmt"
	"testing"
)

// Prices are bounded from below by TestEveryCommandPaysForItsWork, which goes by the clock.
func TestOrdinaryCallsAreNotOverpriced(t *testing.T) {
	const rounds = 1000
	n := newNode()
	n.expect(t, "$-1", "EVAL", `for i = 1, 5e4 do redis.call('rpush', 'list', ('x'):rep(200)) end
		for i = 1, 100 do
			local name = ('x'):rep(50) .. i
			redis.call('zadd', 'window', i - 100, 'member:' .. i - 100)
			redis.call('zadd', 'zset', i, name)
			redis.call('sadd', 'set', name)
			redis.call('hset', 'hash', i, name)
		end`, "0")
	for _, c := range []struct {
		body string
		most int64
	}{
		{`redis.call('lindex', 'list', i * 49)`, 500},
		{`redis.call('lset', 'list', i * 49, element)`, 500},
		{`redis.call('lset', 'list', i * 49, element .. i)`, 835}, // its price at Level1
		{`redis.call('zadd', 'window', i, 'member:' .. i) redis.call('zremrangebyscore', 'window', '-inf', i - 100) redis.call('zcard', 'window')`, 330},
		{`redis.call('zadd', 'zset', i, name)`, 200},
		{`redis.call('sismember', 'set', name)`, 100},
		{`redis.call('hget', 'hash', '1')`, 110},
	} {
		source := fmt.Sprintf(`local element, name = ('y'):rep(200), ('x'):rep(50) .. 1 for i = 1, %d do %s end`, rounds, c.body)
		n.apply(op("SCRIPT", "LOAD", source))
		n.expect(t, "$-1", "EVAL", source, "0")
		if each := n.runner.Steps() / rounds; each > c.most {
			t.Errorf("%s: %d steps, want at most %d", c.body, each, c.most)
		}
	}
}

// A byte more splits a full chunk, and copying the list makes it full again.
func TestLengtheningAnElementPaysForAChunkOfTinyOnes(t *testing.T) {
	const tiny = 2048
	n := newNode()
	n.expect(t, "$-1", "EVAL", fmt.Sprintf(`for i = 1, %d do redis.call('rpush', 'list', '') end
		for i = 1, 10 do redis.call('rpush', 'list', ('x'):rep(1e5)) end`, 3*tiny), "0")
	n.expect(t, "+OK", "LSET", "list", "0", "x")
	if steps := n.runner.Steps(); steps < tiny/10 {
		t.Errorf("%d steps", steps)
	}
}

// A call that deletes a key is cheap, as no loop can do that for ever. One that moves it is not such a call.
func TestMovingAKeyIsNotPricedAsDeletingIt(t *testing.T) {
	n := newNode()
	stepsOf := func(call string) int64 {
		n.expect(t, "+OK", "SET", "k", "v")
		source := "redis.call(" + call + ")"
		n.apply(op("SCRIPT", "LOAD", source))
		n.expect(t, "$-1", "EVAL", source, "0")
		return n.runner.Steps()
	}
	const newKeySteps = 24
	if moving, missing := stepsOf("'move', 'k', '1'"), stepsOf("'move', 'x', '1'"); moving < missing+newKeySteps {
		t.Errorf("%d steps to move a key, and %d to find that there is none", moving, missing)
	}
}
