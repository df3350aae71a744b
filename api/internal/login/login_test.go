package login

import (
	"bytes"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
	"github.com/redoubt-kv/redoubt/fsm/fsmtest"
)

var errNoQuorum = errors.New("UNAVAILABLE no quorum")

// replica is a node that applies the cluster's commands only when it catches up. The tests run on
// synctest's clock, so that takes no time, however busy the machine is.
type replica struct {
	t                 *testing.T
	users             *Users
	state             *engine.State
	unapplied         []string
	cutOff, logHasOne bool
}

func newReplica(t *testing.T, password string, commands ...string) *replica {
	r := &replica{t: t, state: engine.NewState(engine.NewTable(), &engine.Host{Observer: new(fsmtest.Recorder)}, 0)}
	r.users = NewUsers(r, password)
	r.apply(commands...)
	return r
}

func (r *replica) apply(commands ...string) (old *engine.Users) {
	var runner engine.Runner
	for _, command := range commands {
		var out resp.Writer
		op := engine.Op{User: engine.DefaultUser, Args: engine.HashPasswords(bytes.Fields([]byte(command)))}
		runner.Apply(r.state, 1, &op, &out, nil)
		if out.Peek() == '-' {
			r.t.Errorf("%s: %s", command, out.Bytes())
		}
	}
	old = r.users.Current()
	r.users.Follow(r.state)
	return old
}

func (r *replica) CatchUp(time.Time) error {
	if r.cutOff {
		return errNoQuorum
	}
	r.apply(r.unapplied...)
	r.unapplied = nil
	return nil
}

func (r *replica) UsersPending() bool { return r.logHasOne }

func (r *replica) logIn(name, password string) *Login {
	l := New(r.users, false)
	if err := l.Auth([]byte(name), []byte(password), time.Now()); err != nil {
		r.t.Fatal(err)
	}
	return l
}

func TestEnteringWithoutAPassword(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const someUser, password = "ACL SETUSER u on >p", "CONFIG SET requirepass p"
		for name, c := range map[string]struct {
			nodePassword       string
			applied, unapplied []string
			cutOff, logHasOne  bool
			lenient            bool
			user               uint64
			err                error
		}{
			"an open cluster":                  {user: engine.DefaultUser},
			"a password set at another node":   {unapplied: []string{password}, user: engine.Guest, err: engine.ErrNoAuth},
			"the node's own password":          {nodePassword: "p", user: engine.Guest, err: engine.ErrNoAuth},
			"no quorum, and never a user":      {cutOff: true, user: engine.Guest},
			"no quorum, and a user in the log": {cutOff: true, logHasOne: true, user: engine.Guest, err: errNoQuorum},
			"no quorum, and users":             {cutOff: true, applied: []string{someUser}, user: engine.Guest, err: errNoQuorum},
			"the same, for the metrics":        {cutOff: true, applied: []string{someUser}, lenient: true, user: engine.DefaultUser},
		} {
			r := newReplica(t, c.nodePassword, c.applied...)
			r.unapplied, r.cutOff, r.logHasOne = c.unapplied, c.cutOff, c.logHasOne
			l := New(r.users, c.lenient)
			err := l.Enter(false, time.Now())
			if refused := errors.Is(err, engine.ErrNoAuth); !errors.Is(err, c.err) || l.UserID() != c.user || l.IsStranger() != refused || l.OwesPassword() != refused {
				t.Errorf("%s: user %d, stranger %v, %v", name, l.UserID(), l.IsStranger(), err)
			}
		}
	})
}

func TestAuthGoesByTheClustersLatestUsers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newReplica(t, "", "ACL SETUSER u on >old", "ACL SETUSER v on >p")
		l := r.logIn("v", "p")
		r.unapplied = []string{"ACL SETUSER u resetpass >new"}
		if err := l.Auth([]byte("u"), []byte("old"), time.Now()); !errors.Is(err, ErrWrongPassword) || l.UserName() != "v" {
			t.Errorf("the old password gives %v, and the user is %s", err, l.UserName())
		}
		r.cutOff = true
		if err := l.Auth([]byte("u"), []byte("new"), time.Now()); !errors.Is(err, errNoQuorum) || l.UserName() != "v" {
			t.Errorf("without a quorum: %v, and the user is %s", err, l.UserName())
		}
	})
}

func TestChecksCatchUpWhereTheEngineWillNot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newReplica(t, "", "ACL SETUSER u on >p +acl")
		l, table := r.logIn("u", "p"), r.state.Table
		allows := func(command string, runByServer bool) bool {
			args := bytes.Fields([]byte(command))
			cmd, _ := table.Lookup(args)
			return l.Check(cmd, args, runByServer) == nil
		}
		r.unapplied = []string{"ACL SETUSER u +ping"}
		if !allows("PING", false) {
			t.Error("what another node has granted is refused")
		}
		r.unapplied = []string{"ACL SETUSER u -acl"}
		if !allows("ACL LIST", false) || allows("ACL LIST", true) {
			t.Error("only an admin command that the server runs has to wait for the latest users")
		}
	})
}

func TestAConnectionThatDeletesItsOwnUserClosesAfterTheReply(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newReplica(t, "", "ACL SETUSER u on >p", "ACL SETUSER v on >p")
		editor, twin, bystander := r.logIn("u", "p"), r.logIn("u", "p"), r.logIn("v", "p")
		ousted := editor.EditUsers(func() {
			old := r.apply("ACL DELUSER u")
			if editor.Recheck(old, r.state, 1) || !twin.Recheck(old, r.state, 2) || bystander.Recheck(old, r.state, 3) {
				t.Error("only the user's other connection is to be closed at once")
			}
		})
		if !ousted {
			t.Error("the editor stays connected")
		}
	})
}
