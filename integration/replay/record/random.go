package record

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/enginetest"
	"github.com/redoubt-kv/redoubt/engine/resp"
	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/integration/replay"
)

const (
	familyLength  = 350
	mixedLength   = 500
	mixedPrograms = 3
	// pricesPerCommand is how many calls of each command are priced, in all programs.
	pricesPerCommand = 2
	// seekEvery is the distance, in steps, of calls of seekEffects.
	seekEvery = 25
	// How rarely, in steps, each of these happens.
	relayOneIn, holdOneIn, otherConnOneIn, eventOneIn = 3, 8, 12, 10
)

// program is one random log in the making.
type program struct {
	*recorder
	rand    *rand.Rand
	clients map[string]*client
	opened  []*client

	refusals map[string]bool // that all programs have drawn so far
	// By the full name of a command. All programs share the counts.
	prices, effects map[string]int
	candidates      map[string][]engine.Op

	// Operations that wait to share an entry with the next of their node.
	held       []engine.Op
	heldOrigin uint64
	batches    []*fsm.Batch
	backup     []byte
}

// recordRandom returns a program for each family of templates, and some that mix all.
func recordRandom(t *testing.T, dir string) (logs []replay.Log) {
	templates, err := enginetest.LoadTemplates(dir)
	if err != nil {
		t.Fatal(err)
	}
	prices, effects := map[string]int{}, map[string]int{}
	refusals := map[string]bool{}
	record := func(name string, length int, families ...string) {
		seed := uint64(len(logs) + 1)
		p := &program{
			recorder: newRecorder(t, name, seed), rand: rand.New(rand.NewPCG(seed, 0)),
			clients: map[string]*client{}, prices: prices, effects: effects, refusals: refusals,
		}
		p.candidates = p.drawCandidates(templates, families)
		for i, step := range templates.Generate(p.rand, enginetest.Redoubt, length, families...) {
			p.step(step)
			if p.rand.IntN(eventOneIn) == 0 {
				p.flush()
				p.event()
			}
			if (i+1)%seekEvery == 0 && !*quick {
				p.flush()
				p.seekEffects()
			}
		}
		p.flush()
		p.epilogue()
		logs = append(logs, p.finish())
	}
	for _, family := range templates.Families() {
		record(family, familyLength, family)
	}
	for i := range mixedPrograms {
		record(fmt.Sprint("mixed ", i+1), mixedLength, templates.Families()...)
	}
	return append(logs, everyCommand(t))
}

func (p *program) anyOrigin() uint64 { return 1 + p.rand.Uint64N(nodes) }

// clientFor replaces a connection that is blocked, and mostly leaves it waiting.
func (p *program) clientFor(name string) *client {
	c := p.clients[name]
	if c != nil && !c.blocked() {
		return c
	}
	if c != nil && p.rand.IntN(3) == 0 {
		p.flush()
		c.close()
	}
	c = p.connect(p.anyOrigin())
	c.base.RESP3, c.base.NoTouch = p.rand.IntN(3) == 0, p.rand.IntN(6) == 0
	p.clients[name], p.opened = c, append(p.opened, c)
	return c
}

func (p *program) step(step enginetest.Step) {
	if step.Conn == "" && p.rand.IntN(otherConnOneIn) == 0 {
		step.Conn = fmt.Sprint("other", p.rand.IntN(nodes))
	}
	c := p.clientFor(step.Conn)
	for _, op := range c.operations(step.Args) {
		if c.origin != p.heldOrigin {
			p.flush()
		}
		if op.Kind == engine.OpCommand {
			op = p.vary(c, op)
		}
		p.held, p.heldOrigin = append(p.held, op), c.origin
		// Whether an operation with a ticket blocks has to be known before the next.
		if op.Ticket != 0 || p.rand.IntN(holdOneIn) != 0 {
			p.flush()
		}
	}
}

// vary moves op into a script if it only reads, and now and then if it writes.
func (p *program) vary(c *client, op engine.Op) engine.Op {
	cmd, err := table.Lookup(op.Args)
	if err != nil {
		return relayed(op)
	}
	p.seekRefusals(cmd, op.Args)
	if p.prices[cmd.FullName] < pricesPerCommand && len(p.log.Entries) > familyLength/4 {
		p.flush()
		p.prices[cmd.FullName]++
		p.price(c.origin, op)
	}
	if !replay.MayWrite(cmd, op.Args) || p.rand.IntN(relayOneIn) == 0 {
		return relayed(op)
	}
	return op
}

func (p *program) flush() {
	if len(p.held) > 0 {
		batch := p.newBatch(p.heldOrigin, p.held)
		p.commit(batch.Proposal())
		p.held, p.batches = nil, append(p.batches, batch)
	}
}

// event does something that no template can.
func (p *program) event() {
	switch n := p.rand.IntN(40); {
	case n < 14:
		p.sleep(1 + p.rand.Int64N(1<<p.rand.IntN(20)))
	case n < 19: // the next batch finds what is due
		p.now += p.rand.Int64N(1 << p.rand.IntN(18))
	case n < 20: // a new leader, whose clock is behind
		p.now -= p.rand.Int64N(2000)
		p.commit(fsm.Open(p.rand.Uint64()))
	case n < 23 && len(p.batches) > 0: // a batch that was sent to two leaders
		p.commit(p.batches[max(0, len(p.batches)-1-p.rand.IntN(3))].Proposal())
	case n < 25:
		p.restart(p.anyOrigin())
	case n < 27:
		p.commit(fsm.Drop(p.anyOrigin()))
	case n < 28:
		p.commit(fsm.Recovered())
	case n < 29: // a change of membership
		p.apply(nil)
	case n < 31:
		p.unblock(engine.OpUnblock)
	case n < 33:
		p.unblock(engine.OpUnblockError)
	case n < 35:
		reads := strconv.Itoa(1 + p.rand.IntN(300))
		p.submit(p.anyOrigin(), engine.Op{Kind: engine.OpTouch, Args: enginetest.Bytes([]string{p.anyKey(), reads, p.anyKey(), "1"})})
	case n < 37:
		p.do("ACL", "SETUSER", "u1", "on", "~k*", "+append")
		p.submit(1, p.asSomeUser(command("APPEND", "k1", "v")), p.asSomeUser(command("SET", "r1", "v")))
	case n < 39:
		p.do("RESTORE", "restored", "0", p.bulk("DUMP", p.anyKey()), "REPLACE")
	default:
		p.backup = p.snapshot()
	}
}

// unblock ends a wait, which it begins if there is none.
func (p *program) unblock(kind engine.OpKind) {
	i := slices.IndexFunc(p.opened, (*client).blocked)
	if i < 0 {
		c := p.connect(p.anyOrigin())
		p.submit(c.origin, c.operations([]string{"BLPOP", "empty", "0"})...)
		i, p.opened = len(p.opened), append(p.opened, c)
	}
	p.submit(p.opened[i].origin, engine.Op{Kind: kind, Ticket: p.opened[i].wait})
}

// asSomeUser picks among the first users that were created, who may be gone, and guests.
func (p *program) asSomeUser(op engine.Op) engine.Op {
	op.User = p.rand.Uint64N(4)
	if op.User == engine.DefaultUser {
		op.User = engine.Guest
	}
	return op
}

func (p *program) anyKey() string {
	keys := []string{"missing"}
	p.replica.Inspect(func(s *engine.State) {
		for key := range s.AllStored(0) {
			keys = append(keys, key)
		}
	})
	slices.Sort(keys)
	return keys[p.rand.IntN(len(keys))]
}

func (r *recorder) bulk(args ...string) string {
	reply, _ := resp.Parse(r.read(args...)) // no reply makes a bad payload, which is recorded as well
	return string(reply.Text)
}

// epilogue runs, on the data that the program has left, the commands whose arguments
// templates cannot make or hardly ever guess.
func (p *program) epilogue() {
	const script = "return redis.call('append',KEYS[1],math.random(100))"
	p.do("SCRIPT", "LOAD", script)
	p.do("EVALSHA", scriptName(script), "1", p.anyKey())
	p.do("XGROUP", "CREATE", "jobs", "workers", "0", "MKSTREAM")
	p.do("XADD", "jobs", "1-1", "key", p.anyKey())
	p.do("XREADGROUP", "GROUP", "workers", "one", "STREAMS", "jobs", ">")
	p.do("XACK", "jobs", "workers", "1-1", "1-2")
	functions := p.bulk("FUNCTION", "DUMP")
	p.do("FUNCTION", "FLUSH")
	p.do("FUNCTION", "RESTORE", functions)
	p.do("REDOUBT", "RESTOREKEY", "id", p.upload(p.bulk("DUMP", p.anyKey())), "uploaded", "5000")
	if p.backup != nil {
		p.do("REDOUBT", "RESTORE", "id", p.upload(string(p.backup)))
	}
	p.sleep(1 << 30)
}

// upload sends a file in two pieces, and returns its size.
func (r *recorder) upload(file string) string {
	half := len(file) / 2
	r.do("REDOUBT", "UPLOAD", "id", "0", file[:half])
	r.do("REDOUBT", "UPLOAD", "id", strconv.Itoa(half), file[half:])
	return strconv.Itoa(len(file))
}
