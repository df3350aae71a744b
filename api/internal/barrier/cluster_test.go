package barrier

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/backend"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/slot"
	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/fsm/fsmtest"
)

var table = engine.NewTable()

// cluster is the state machines of all groups, without Raft. With no shards it is unsharded.
type cluster struct {
	t      *testing.T
	slots  *slot.Map
	groups []*group
	now    atomic.Int64
}

// group applies each entry to two replicas. The twin has come from a snapshot each time.
type group struct {
	backend.Backend // for the methods that are not called
	cluster         *cluster
	lost            chan struct{}

	mu            sync.Mutex
	replica, twin *fsm.FSM
	log           [][]byte
}

func newCluster(t *testing.T, shards int) *cluster { return newClusterAt(t, shards, engine.Level2) }

func newClusterAt(t *testing.T, shards int, level engine.Level) *cluster {
	c := &cluster{t: t, slots: slot.Even(shards)}
	c.now.Store(1_700_000_000_000)
	for number := range shards + 1 {
		g := &group{cluster: c, lost: make(chan struct{})}
		g.replay(nil)
		g.apply(fsm.Open(uint64(42 + shards)))
		if level > engine.Level1 {
			g.apply(fsm.Raise(uint64(level)))
		}
		if shards > 0 {
			g.apply(fsm.Assign(number, c.slots))
		}
		c.groups = append(c.groups, g)
	}
	return c
}

// replay starts both replicas anew, with that log.
func (g *group) replay(log [][]byte) {
	config := fsm.Config{Table: table, Listener: new(fsmtest.Recorder)}
	epoch := uint64(len(g.log) + 1)
	g.replica, g.twin, g.log = fsm.New(config, 1, epoch), fsm.New(config, 2, epoch), nil
	g.cluster.t.Cleanup(g.replica.Close)
	g.cluster.t.Cleanup(g.twin.Close)
	for _, entry := range log {
		g.append(entry)
	}
}

func (g *group) apply(p fsm.Proposal) { g.append(p.Stamp(g.cluster.now.Load())) }

func (g *group) append(entry []byte) {
	t := g.cluster.t
	g.log = append(g.log, entry)
	if err := g.twin.Restore(bytes.NewReader(encode(t, g.twin.Freeze()))); err != nil {
		t.Error(err)
	}
	for _, f := range []*fsm.FSM{g.replica, g.twin} {
		if err := f.Apply(uint64(len(g.log)), entry); err != nil {
			t.Error(err)
		}
	}
	if g.replica.Freeze().Digest() != g.twin.Freeze().Digest() {
		t.Errorf("the replicas differ after entry %d", len(g.log))
	}
}

func encode(t *testing.T, v *fsm.View) []byte {
	var file bytes.Buffer
	if err := v.Write(&file); err != nil {
		t.Error(err)
	}
	return file.Bytes()
}

// commit runs requests from one entry.
func (g *group) commit(requests ...*fsm.Request) {
	g.mu.Lock()
	defer g.mu.Unlock()
	var submissions []*fsm.Submission
	for _, req := range requests {
		submissions = append(submissions, req.Submit(true))
	}
	g.apply(g.replica.NewBatch(submissions).Proposal())
	for _, s := range submissions {
		if err := <-s.Done(); err != nil {
			g.cluster.t.Error(err)
		}
	}
}

func (g *group) Write(req *fsm.Request, arrival time.Time) error {
	err := g.CatchUp(arrival)
	if err == nil {
		g.commit(req)
	}
	return err
}

func (g *group) Read(req *fsm.Request, _ backend.ReadMode, arrival time.Time) error {
	if g.replica.Read(req, 0) {
		return g.Write(req, arrival)
	}
	return nil
}

func (g *group) CatchUp(time.Time) error {
	select {
	case <-g.lost:
		return backend.ErrUnavailable
	default:
		return nil
	}
}

func (g *group) Post(req *fsm.Request)               { _ = g.Write(req, time.Time{}) }
func (g *group) Inspect(look func(*engine.State))    { g.replica.Inspect(look) }
func (g *group) FSM() *fsm.FSM                       { return g.replica }
func (g *group) CheckRoom() (adding, changing error) { return nil, nil }
func (g *group) QuorumLost() <-chan struct{}         { return g.lost }
func (g *group) CommandTimeout() time.Duration       { return time.Minute }
func (g *group) WaitOverdue(_, _ time.Time) bool     { return true }

// intercepted is a group whose writes go through a test's function.
type intercepted struct {
	*group
	write func(g *group, req *fsm.Request) error
	died  *atomic.Bool
}

func (i intercepted) CatchUp(arrival time.Time) error {
	if i.died.Load() {
		return backend.ErrUnavailable
	}
	return i.group.CatchUp(arrival)
}

func (i intercepted) Write(req *fsm.Request, _ time.Time) error { return i.write(i.group, req) }
func (i intercepted) Post(req *fsm.Request)                     { _ = i.write(i.group, req) }

func (c *cluster) layout() *backend.Layout {
	return c.layoutWith(func(g *group, req *fsm.Request) error { return g.Write(req, time.Time{}) })
}

func (c *cluster) layoutWith(write func(*group, *fsm.Request) error) *backend.Layout {
	return c.layoutUntil(new(atomic.Bool), write)
}

func (c *cluster) layoutUntil(died *atomic.Bool, write func(*group, *fsm.Request) error) *backend.Layout {
	l := &backend.Layout{Slots: c.slots}
	for _, g := range c.groups {
		l.Groups = append(l.Groups, intercepted{g, write, died})
	}
	return l
}

// dyingAfter returns the layout of a coordinator that gets that many writes through, and
// never hears of the last. died is set from then on.
func (c *cluster) dyingAfter(writes int, died *atomic.Bool) *backend.Layout {
	var sent atomic.Int64
	return c.layoutUntil(died, func(g *group, req *fsm.Request) error {
		n := int(sent.Add(1))
		if n <= writes {
			g.commit(req)
		}
		if n < writes {
			return nil
		}
		died.Store(true)
		if n == writes {
			return backend.ErrUncertain
		}
		return backend.ErrUnavailable
	})
}

// rescue does in each of the groups what Watch would, once all patience is over.
func (c *cluster) rescue(numbers ...int) {
	for _, number := range numbers {
		groups(c.layout().Groups).rescue(number, c.groups[number].replica.Unfinished())
	}
}

func (c *cluster) expectSettled() {
	c.t.Helper()
	for number, g := range c.groups {
		if u := g.replica.Unfinished(); u != (fsm.Unfinished{}) {
			c.t.Errorf("group %d is left with %+v", number, u)
		}
	}
}

func (c *cluster) owner(key string) *group { return c.groups[c.slots.Owner(slot.Of([]byte(key)))] }

// do runs a command in the group of its first argument, and returns the reply.
func (c *cluster) do(format string, args ...any) string {
	command := fmt.Sprintf(format, args...)
	return c.owner(strings.Fields(command)[1]).do(command)
}

func (g *group) do(commands ...string) string {
	req := fsmtest.Request(commands...)
	g.commit(req)
	return fsmtest.Replies(req)
}

func (c *cluster) control() *group { return c.groups[0] }

// keys returns one key of each of three shards, in their order.
func keys() []string { return []string{"b", "c", "a"} }

func (c *cluster) setAll(value string) {
	for _, key := range keys() {
		c.do("SET %s %s", key, value)
	}
}

// visible returns the distinct values of keys that a reader can get now.
func (c *cluster) visible() []string {
	var values []string
	for _, key := range keys() {
		req := fsmtest.Request("GET " + key)
		c.owner(key).replica.Read(req, 0)
		if req.Answered() {
			values = append(values, fsmtest.Replies(req))
		}
	}
	return slices.Compact(values)
}

func (c *cluster) backup() []byte {
	c.t.Helper()
	if len(c.groups) == 1 {
		return encode(c.t, c.control().replica.Freeze())
	}
	whole, err := NewCoordinator().Backup(c.layout(), time.Now())
	if err != nil {
		c.t.Fatal(err)
	}
	return encode(c.t, whole)
}

// upload sends file under the ID "u", and returns its size as an argument.
func (c *cluster) upload(file []byte) []byte {
	req := fsmtest.Request("REDOUBT UPLOAD u 0")
	req.Ops[0].Args = append(req.Ops[0].Args, file)
	c.control().commit(req)
	expect(c.t, fsmtest.Replies(req), "+OK")
	return []byte(strconv.Itoa(len(file)))
}

// restore returns the reply of REDOUBT RESTORE.
func (c *cluster) restore(file []byte) string {
	size := c.upload(file)
	if len(c.groups) == 1 {
		return c.control().do("REDOUBT RESTORE u " + string(size))
	}
	if err := NewCoordinator().Restore(c.layout(), table, []byte("u"), size, time.Now()); err != nil {
		return "-" + err.Error()
	}
	return "+OK"
}

func (c *cluster) flush(l *backend.Layout) error {
	return NewCoordinator().Flush(l, 0, engine.Databases, time.Now())
}

// expect checks that got begins with want.
func expect(t *testing.T, got, want string) {
	t.Helper()
	if !strings.HasPrefix(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
