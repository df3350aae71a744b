package record

import (
	"bytes"
	"slices"
	"sort"
	"strconv"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/enginetest"
	"github.com/redoubt-kv/redoubt/engine/resp"
	"github.com/redoubt-kv/redoubt/integration/replay"
)

const (
	seenDB, seenKey = 15, "seen"

	// keepResult follows the definition of a function f. It folds f's result or
	// error, and the memory charged so far, into the key seen.
	keepResult = `local function show(v,d)
if type(v)=='number' then return ('%.17g'):format(v) elseif type(v)~='table' or d>7 then return type(v)..tostring(v) end
local t={} for k,e in pairs(v) do t[#t+1]=tostring(k)..show(e,d+1) end return '{'..table.concat(t,',')..'}' end
local s=show({pcall(f)},0)..collectgarbage('count') redis.setresp(2) redis.call('select',15)
redis.call('set','seen',redis.sha1hex((redis.call('get','seen') or '')..s))`

	// padding takes a script above the lowest budget that can be set.
	padding  = "for i=1,10000 do end "
	minSteps = 10_000
	// maxPricedSteps ends the search for the price of a script that may never finish.
	maxPricedSteps = 4 << 20
)

// relay returns an EVAL that does what args do and stores the outcome, after running
// prelude. ok is false for commands that a script may not call.
func relay(args [][]byte, resp3 bool, prelude string) (eval [][]byte, ok bool) {
	if len(args) == 0 {
		return args, false
	}
	cmd, _ := table.Lookup(args)
	body, rest := replay.RelayCall, slices.Concat(enginetest.Bytes([]string{"0"}), args)
	switch {
	case isEval(args) && len(args) > 2 && !bytes.HasPrefix(args[1], []byte("#!")):
		body, rest = string(args[1]), args[2:]
	case cmd != nil && cmd.Flags&engine.NoScript != 0:
		return args, false
	case resp3:
		body = "redis.setresp(3) " + body
	}
	source := replay.RelayStart + body + replay.RelayEnd + prelude + keepResult
	return slices.Concat(enginetest.Bytes([]string{"EVAL", source}), rest), true
}

func isEval(args [][]byte) bool { return len(args) > 0 && engine.Is(args[0], "eval") }

// relayed returns op with each command inside a script, where that is possible.
func relayed(op engine.Op) engine.Op {
	if op.Kind != engine.OpCommand {
		return op
	}
	op.Args, _ = relay(op.Args, op.RESP3, "")
	op.Queued = slices.Clone(op.Queued)
	for i, args := range op.Queued {
		op.Queued[i], _ = relay(args, op.RESP3, "")
	}
	return op
}

// price commits op twice inside a script: with one step less than it needs, and
// with just enough. So any change of its price shows, up or down. It reports false,
// and commits nothing, if no script can finish it.
func (r *recorder) price(origin uint64, op engine.Op) bool {
	eval, ok := relay(op.Args, op.RESP3, padding)
	if !ok || op.Kind != engine.OpCommand || *quick {
		return false
	}
	op.Args = eval
	setting, err := resp.Parse(r.read("CONFIG", "GET", "script-max-steps"))
	if err != nil || len(setting.Elems) != 2 {
		return false // the default user may not ask
	}
	return r.straddle(origin, minSteps, maxPricedSteps, func(steps int) []engine.Op {
		return []engine.Op{
			command("CONFIG", "SET", "script-max-steps", strconv.Itoa(steps)),
			op,
			command("CONFIG", "SET", "script-max-steps", string(setting.Elems[1].Text)),
		}
	})
}

// straddle finds the lowest n above lo with which the entry changes the key seen,
// and commits the entries for n-1 and for n. It reports whether there is one up to hi.
func (r *recorder) straddle(origin uint64, lo, hi int, entry func(n int) []engine.Op) bool {
	n, found := r.lowest(origin, lo, hi, entry)
	if !found {
		return false
	}
	r.submit(origin, entry(n-1)...)
	// The attempt may have left its mark on the data, and so moved the boundary.
	n, found = r.lowest(origin, lo, hi, entry)
	if found {
		r.submit(origin, entry(n)...)
	}
	return true
}

func (r *recorder) lowest(origin uint64, lo, hi int, entry func(n int) []engine.Op) (n int, found bool) {
	saved := r.snapshot()
	var before engine.Entry
	r.replica.Inspect(func(s *engine.State) { before, _ = s.Stored(seenDB, seenKey) })
	passes := func(n int) bool {
		var after engine.Entry
		r.try(saved, origin, entry(n), func(s *engine.State) { after, _ = s.Stored(seenDB, seenKey) })
		return after.Str != before.Str && after.Str != ""
	}
	// Most boundaries are near lo, where trials are cheap.
	span := min(hi-lo, 4096)
	for !passes(lo + span) {
		if span == hi-lo {
			return 0, false
		}
		span = min(hi-lo, span*16)
	}
	n = lo + sort.Search(span, func(i int) bool { return passes(lo + i) })
	return n, n > lo
}

// try shows look the state that an entry would make of a snapshot.
func (r *recorder) try(saved []byte, origin uint64, ops []engine.Op, look func(*engine.State)) {
	trial := replay.NewReplica(table)
	defer trial.Close()
	r.check(trial.Restore(bytes.NewReader(saved)))
	r.check(trial.Apply(trial.Applied()+1, r.newBatch(origin, ops).Proposal().Stamp(r.now)))
	trial.Inspect(look)
}

func (r *recorder) wouldBlock(origin uint64, op engine.Op) (waits bool) {
	who := engine.Client{Origin: origin, ID: op.Ticket}
	r.try(r.snapshot(), origin, []engine.Op{op}, func(s *engine.State) { waits = s.IsWaiting(who) })
	return waits
}
