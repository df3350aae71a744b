package tracking

import (
	"bytes"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

type receiver struct {
	id                      uint64
	gone, resp3, subscribed bool
	got                     []string
}

func (r *receiver) ID() uint64        { return r.id }
func (r *receiver) IsGone() bool      { return r.gone }
func (r *receiver) RESP3() bool       { return r.resp3 }
func (r *receiver) HasChannels() bool { return r.subscribed }

func (r *receiver) Push(write func(*resp.Writer)) {
	w := resp.Writer{RESP3: r.resp3}
	write(&w)
	for _, word := range strings.Fields(string(w.Bytes())) {
		if !strings.ContainsAny(word[:1], "$*>") {
			r.got = append(r.got, word)
		}
	}
}

func (r *receiver) take() string {
	got := strings.Join(r.got, " ")
	r.got = nil
	return got
}

type sessionFixture struct {
	*Session
	self, other     receiver
	held, listeners int
}

func (f *sessionFixture) Reserve(bytes int) bool {
	f.held += bytes
	return true
}

func (f *sessionFixture) Free(bytes int) { f.held -= bytes }

func newSession(t *testing.T, options string) *sessionFixture {
	f := &sessionFixture{self: receiver{id: 1, resp3: true}, other: receiver{id: 2}}
	f.Session = NewSession(new(Table), &f.self, f, func(delta int) { f.listeners += delta })
	if err := f.configure(options); err != nil {
		t.Fatal(err)
	}
	return f
}

func (f *sessionFixture) configure(options string) error {
	return f.Configure(bytes.Fields([]byte(options)), func(id int64) Receiver {
		if id != 2 {
			return nil
		}
		return &f.other
	})
}

func (f *sessionFixture) readAndChange(key string) {
	args := [][]byte{[]byte("get"), []byte(key)}
	f.RecordCall(engine.Call{Cmd: engine.NewTable().Named(args[0]), Args: args})
	f.table.Changed(args[1], 0)
	f.table.Deliver()
}

func TestAChoiceDecidesOnlyTheNextCommand(t *testing.T) {
	for options, choice := range map[string]string{"ON OPTIN": "yes", "ON OPTOUT": "no"} {
		f := newSession(t, options)
		before := f.TracksNext()
		err := f.Choose([]byte(choice))
		chosen := f.TracksNext()
		f.ForgetChoice()
		if err != nil || chosen != (choice == "yes") || before == chosen || f.TracksNext() != before {
			t.Errorf("%s: tracks %v, then %v, then %v (%v)", options, before, chosen, f.TracksNext(), err)
		}
	}
}

func TestInvalidationsGoWhereTheyCanBeRead(t *testing.T) {
	f := newSession(t, "ON")
	f.readAndChange("a")
	if got := f.self.take(); got != "invalidate a" {
		t.Errorf("the client got %q", got)
	}
	f = newSession(t, "ON REDIRECT 2")
	f.readAndChange("before it subscribes")
	f.other.subscribed = true
	f.readAndChange("b")
	f.other.gone = true
	f.readAndChange("c")
	if other, self := f.other.take(), f.self.take(); other != "message __redis__:invalidate b" || self != "tracking-redir-broken :2" {
		t.Errorf("the target got %q, and the client %q", other, self)
	}
}

func TestRefusedOptionsLeaveTheOldOnes(t *testing.T) {
	f := newSession(t, "ON BCAST PREFIX a")
	held := f.held
	for _, options := range []string{"ON", "ON BCAST PREFIX ab", "ON BCAST OPTIN", "ON BCAST REDIRECT 3", "OFF NONSENSE", "MAYBE"} {
		err := f.configure(options)
		if o := f.Options(); err == nil || !o.Broadcast || len(o.Prefixes) != 1 || f.held != held {
			t.Errorf("%s gives %v, and leaves %+v", options, err, o)
		}
	}
}

func TestStoppingGivesEverythingBack(t *testing.T) {
	f := newSession(t, "ON BCAST PREFIX a")
	if err := f.configure("ON BCAST PREFIX b"); err != nil || f.held != 2*(1+prefixOverheadBytes) || f.listeners != 1 {
		t.Fatalf("%d bytes and %d listeners, %v", f.held, f.listeners, err)
	}
	f.Stop()
	f.Stop()
	if f.held != 0 || f.listeners != 0 || f.table.Size() != (Size{}) {
		t.Errorf("%d bytes, %d listeners and %+v are left", f.held, f.listeners, f.table.Size())
	}
}
