package snapshot_test

import (
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/enginetest"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// compareTies fails unless the leases list exactly the holders and paths that there are, which
// leaseCommands makes only under a lease, and no key that is missing.
const compareTies = `
local listed, keys = {}, redis.call('keys', '*')
for _, key in ipairs(keys) do
  if redis.call('type', key).ok == 'lease' then
    local info = redis.call('lease.info', key)
    for _, bound in ipairs(info[8]) do assert(redis.call('exists', bound) == 1, bound) end
    for _, tie in ipairs(info[10]) do listed[tie[1] .. tie[2]] = true end
    for _, tie in ipairs(info[12]) do listed[tie[1] .. tie[2]] = true end
  end
end
for _, key in ipairs(keys) do
  local kind = redis.call('type', key).ok
  local elements = kind == 'lock' and redis.call('lock.info', key)[6] or kind == 'config' and redis.call('cfg.list', key)[2] or {}
  for _, element in ipairs(elements) do
    assert(listed[key .. element[1]], key .. ' has ' .. element[1] .. ' without a lease')
    listed[key .. element[1]] = nil
  end
end
assert(not next(listed), next(listed))
return 1`

// In leaseCommands, a word is a choice between its parts. ID is that of the lease before it.
var leaseCommands = []string{
	"LEASE.GRANT l1|l2 50|3000|100000", "LEASE.GRANT l1|l2 100000", "LEASE.RENEW|LEASE.REVOKE l1|l2 ID",
	"LOCK.ACQUIRE k1|k2 a|b|c 0|0|30 SHARED LEASE l1|l2 ID", "LOCK.ACQUIRE k1|k2 d|e 0 WAIT 0 LEASE l1|l2 ID",
	"LOCK.RELEASE k1|k2 a|b|d", "LOCK.OBSERVE k1|k2 0 BLOCK 0",
	"CFG.SET c1|c2 a|b|c v LEASE l1|l2 ID", "CFG.SET c1|c2 a|b|c v PX 30 LEASE l1|l2 ID", "CFG.DEL c1|c2 a|b",
	"SET s1|s2|l1 v", "INCR s1|s2", "LEASE.BIND l1|l2 ID s1|s2",
	"RENAME ANY ANY", "COPY ANY ANY REPLACE", "MOVE ANY 1", "PEXPIRE ANY 5|30", "DEL ANY",
	"CONFIG SET flush-spares-coordination yes|yes|yes|no", "FLUSHDB|PING|PING", "SWAPDB 0 0|1",
}

// readNow returns the reply to a read, or nothing if it has to go through the log.
func (tw *twins) readNow(args ...string) resp.Value {
	var out resp.Writer
	new(engine.Runner).Read(tw.restored.Nodes[0].State, &engine.Op{Args: enginetest.Bytes(args)}, 0, 0, &out, nil)
	reply, _ := resp.Parse(out.Bytes())
	return reply
}

func (tw *twins) drawLeaseCommand() (args []string) {
	template := strings.ReplaceAll(leaseCommands[tw.rand.IntN(len(leaseCommands))], "ANY", "l1|l2|k1|k2|c1|c2|s1|s2")
	for word := range strings.FieldsSeq(template) {
		choices := strings.Split(word, "|")
		word = choices[tw.rand.IntN(len(choices))]
		if word == "ID" {
			word = "1"
			if info := tw.readNow("LEASE.INFO", args[len(args)-1]).Elems; len(info) > 0 {
				word = strconv.FormatInt(info[1].Int(), 10)
			}
		}
		args = append(args, word)
	}
	return args
}

// Templates cannot know the ID of a lease that a command is to wait under.
func TestTiesFollowTheirLeasesThroughEveryCommandAndSnapshot(t *testing.T) {
	for seed := *firstSeed; seed < *firstSeed+3**seeds; seed++ {
		tw, compared := newTwins(rand.New(rand.NewPCG(seed, 0)), seed), 0
		tw.replayed.ExpireLimit, tw.restored.ExpireLimit = 1000, 1000
		if err := tw.step(enginetest.Step{Args: []string{"SCRIPT", "LOAD", compareTies}}); err != nil {
			t.Fatal(err)
		}
		for range *length {
			err := tw.step(enginetest.Step{Args: tw.drawLeaseCommand()})
			if event := tw.rand.IntN(20); err == nil && event < 2 {
				err = []func() error{tw.sleep, tw.restore}[event]()
			}
			verdict := tw.readNow("EVAL_RO", compareTies, "0")
			if err != nil || verdict.Kind == '-' {
				t.Fatalf("-seed %d, after:\n%s\n%v %s", seed, strings.Join(tw.history[max(len(tw.history)-shownSteps, 0):], "\n"), err, verdict.Text)
			}
			if verdict.Kind == ':' {
				compared++
			}
		}
		if compared < *length/2 {
			t.Errorf("-seed %d: only %d states were looked at", seed, compared)
		}
	}
}
