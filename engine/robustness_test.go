package engine_test

import (
	"errors"
	"flag"
	"fmt"
	"hash"
	"hash/crc32"
	"math/rand/v2"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/enginetest"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the first seed of the robustness tests")
	seeds     = flag.Uint64("seeds", 2, "how many seeds the robustness tests use")
)

const (
	// hangTimeout is far beyond any bounded command. It is there to name the one that hangs.
	hangTimeout = 2 * time.Minute
	// Calls for each seed.
	junkCallsPerCommand = 40
	generatedCalls      = 3000
	// callsPerState keeps the keys from drifting far from one of each type.
	callsPerState = 150
)

var keyword = regexp.MustCompile(`\b[A-Z][A-Z0-9_-]*\b|[*~=$>+-]`)

func loadTemplates(t testing.TB) *enginetest.Templates {
	t.Helper()
	templates, err := enginetest.LoadTemplates("testdata")
	if err != nil {
		t.Fatal(err)
	}
	return templates
}

// subject is a state with keys of every type, on which commands are tried.
type subject struct {
	cluster   *enginetest.Cluster
	keys      []string
	state     fingerprint
	calls     int
	lastError string // the reply to the last call, if it was an error
	sum       hash.Hash32
	summed    *rdb.Writer // to sum
}

func newSubject(t testing.TB, seed uint64) *subject {
	t.Helper()
	s := &subject{cluster: enginetest.NewCluster(1, seed), keys: []string{"missing"}, sum: crc32.NewIEEE()}
	s.summed = rdb.NewWriter(s.sum)
	large := strings.Repeat("x", 100) // too long for the compact encodings
	conn, err := s.cluster.Dial()
	if err != nil {
		t.Fatal(err)
	}
	for _, line := range []string{
		"LEASE.GRANT lease1 1000", "SET str1 12", "SETBIT str2 100 1", "PFADD str3 a b",
		"RPUSH list1 3 1 2", "RPUSH list2 a " + strings.Repeat(large, 100) + " b",
		"HSET hash1 a 1 b x", "HSET hash2 a 1 b " + large, "HSET hash3 a 1 b 2", "HEXPIRE hash3 1000 FIELDS 1 a",
		"SADD set1 1 2 3", "SADD set2 a b", "SADD set3 a " + large,
		"ZADD zset1 1 a inf b", "ZADD zset2 1 a 2 " + large, "GEOADD zset3 13 38 a 15 37 b",
		"XADD stream1 1-1 a 1", "XGROUP CREATE stream1 a 0", "XREADGROUP GROUP a b STREAMS stream1 >",
		"BF.ADD bloom1 a", "LOCK.ACQUIRE lock1 a 1000", "CFG.SET config1 a 1 PX 1000", "EXPIRE list1 1000",
		"LEASE.BIND lease1 1 set1", "LOCK.ACQUIRE lock2 a 0 LEASE lease1 1", "CFG.SET config1 b 1 LEASE lease1 1",
	} {
		if reply, err := enginetest.Do(conn, strings.Fields(line)...); err != nil || reply.Kind == '-' {
			t.Fatalf("%.50s: %v %s", line, err, reply.Text)
		}
	}
	for key := range s.cluster.Nodes[0].State.Freeze().DBs[0].All() {
		s.keys = append(s.keys, key)
	}
	s.state = s.fingerprint()
	return s
}

// fingerprint tells states apart. Use of a key counts apart from its contents,
// since a command that fails has still used it.
type fingerprint struct {
	contents, use uint32
}

func (s *subject) fingerprint() (f fingerprint) {
	view, w := s.cluster.Nodes[0].State.Freeze(), s.summed
	s.sum.Reset()
	for name, text := range view.ChangedSettings() {
		w.String(name + " " + text)
	}
	for _, part := range view.Parts {
		part.Encode(w)
	}
	for _, db := range view.DBs {
		w.Len(uint64(db.Size))
		for key, e := range db.All() {
			w.String(key + " " + e.Encoding())
			w.Millis(e.Deadline)
			e.Encode(w)
			note, _ := e.Note()
			w.Bytes(note)
			f.use = f.use*31 + e.Access
		}
	}
	_ = w.Flush() // a hash does not fail
	f.contents = s.sum.Sum32()
	return f
}

// try runs a command on a connection of its own. The cluster itself checks for
// panics and for exactly one reply.
func (s *subject) try(args []string, resp3 bool) error {
	watchdog := time.AfterFunc(hangTimeout, func() { panic("hangs: " + enginetest.FormatCommand(args)) })
	defer watchdog.Stop()
	conn, err := s.cluster.Dial()
	if err == nil && resp3 {
		_, err = enginetest.Do(conn, "HELLO", "3")
	}
	before, entries := s.state, s.cluster.Entries()
	err = errors.Join(err, conn.Send(args))
	logged := s.cluster.Entries() != entries
	replies, drainErr := enginetest.Drain(conn)
	err = errors.Join(err, drainErr, conn.Close())
	s.state = s.fingerprint()
	s.calls++
	s.lastError = ""
	if len(replies) > 0 && replies[0].Kind == '-' {
		s.lastError = string(replies[0].Text)
	}

	switch {
	case err != nil:
	case !logged && s.state != before:
		err = errors.New("changed the state without the log")
	case s.lastError != "" && s.state.contents != before.contents && !s.mayFailHalfway(args):
		err = fmt.Errorf("changed the state, yet replied %s", enginetest.Format(replies[0]))
	}
	if err != nil {
		return fmt.Errorf("%.2000s: %w", enginetest.FormatCommand(args), err)
	}
	return nil
}

// mayFailHalfway reports whether args run a script, which keeps what it wrote before an error,
// or ONCE, which keeps the error.
func (s *subject) mayFailHalfway(args []string) bool {
	cmd := s.cluster.Table.Named([]byte(args[0]))
	return cmd != nil && (cmd.IsScript() || cmd.WrapsAt != 0)
}

// junkCall returns a call of cmd with its keys in place, and otherwise keywords
// of its syntax, numbers and junk in any order.
func (s *subject) junkCall(r *rand.Rand, templates *enginetest.Templates, cmd *engine.Command) []string {
	args, keywords := strings.Split(cmd.FullName, "|"), keyword.FindAllString(cmd.Syntax, -1)
	count := cmd.Arity
	if count < 0 {
		count = -count + r.IntN(3)*r.IntN(4)
	}
	for len(args) < count {
		arg := templates.Junk(r)
		switch n := r.IntN(10); {
		case n < 3 && len(keywords) > 0:
			arg = keywords[r.IntN(len(keywords))]
		case n < 6:
			arg = strconv.Itoa(r.IntN(4))
		}
		args = append(args, arg)
	}
	refs, _ := cmd.KeysOf(enginetest.Bytes(args))
	for _, ref := range refs {
		args[ref.Index] = s.keys[r.IntN(len(s.keys))]
	}
	return args
}

func TestEveryCommandSurvivesJunk(t *testing.T) {
	templates := loadTemplates(t)
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		r := rand.New(rand.NewPCG(seed, 0))
		for _, cmd := range engine.NewTable().All {
			s := newSubject(t, seed)
			for range junkCallsPerCommand {
				if err := s.try(s.junkCall(r, templates, cmd), r.IntN(2) == 0); err != nil {
					t.Errorf("-seed %d: %v", seed, err)
					break
				}
			}
		}
	}
}

func TestGeneratedCommandsSurviveMutation(t *testing.T) {
	templates := loadTemplates(t)
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		r, s := rand.New(rand.NewPCG(seed, 0)), newSubject(t, seed)
		for _, step := range templates.Generate(r, enginetest.Redoubt, generatedCalls, templates.Families()...) {
			if s.calls == callsPerState {
				s = newSubject(t, seed)
			}
			for range r.IntN(3) {
				step.Args = templates.Mutate(r, step.Args)
			}
			if err := s.try(step.Args, r.IntN(2) == 0); err != nil {
				t.Errorf("-seed %d: %v", seed, err)
			}
		}
	}
}

// FuzzCommand takes a command with a tab between its arguments.
func FuzzCommand(f *testing.F) {
	for _, step := range loadTemplates(f).Samples(rand.New(rand.NewPCG(1, 0))) {
		f.Add(strings.Join(step.Args, "\t"), false)
	}
	f.Fuzz(func(t *testing.T, line string, resp3 bool) {
		if err := newSubject(t, 1).try(strings.Split(line, "\t"), resp3); err != nil {
			t.Fatal(err)
		}
	})
}
