// Package login decides who a connection is, and whether it may send a command.
//
// A connection becomes a user only once its node has caught up, as the users may have just
// changed. If that fails and the node has never heard of any user or password, it is let in
// as engine.Guest. So PING and INFO work without a quorum, while the engine refuses whatever
// a guest sends on, should the cluster want a password after all.
//
// A Login belongs to its connection's goroutine, apart from the methods that say otherwise.
// Users.mu is taken last. The package's calls that catch up wait for the state machine.
package login

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/redoubt-kv/redoubt/engine"
)

// guestRetry is how often a guest or a refused client has the node try again to catch up.
const guestRetry = time.Second

// ErrWrongPassword refuses a login.
var ErrWrongPassword = errors.New("WRONGPASS invalid username-password pair or user is disabled.")

// Login is who a connection is.
type Login struct {
	users *Users
	// lenient is for the status page and the metrics. They matter most when the quorum
	// is gone, so they then go by the users last known.
	lenient bool

	user     atomic.Uint64 // engine.Guest before the connection is admitted, too
	admitted atomic.Bool
	// editing is set while the connection's own change of the users is under way, and
	// ousted once that or another change has taken away its user or a channel.
	editing, ousted atomic.Bool

	gavePassword bool // the node's own
	lastTry      time.Time
}

// New returns the login of a new connection.
func New(users *Users, lenient bool) *Login {
	l := &Login{users: users, lenient: lenient}
	l.Reset()
	return l
}

// Reset logs out.
func (l *Login) Reset() {
	l.admitted.Store(false)
	l.user.Store(engine.Guest)
	l.gavePassword, l.lastTry = false, time.Time{}
}

func (l *Login) become(user uint64) {
	l.user.Store(user)
	l.admitted.Store(true)
}

// UserID returns the ID that the connection's operations carry.
func (l *Login) UserID() uint64 { return l.user.Load() }

// User returns, to any goroutine, the user as this node knows it, or nil if it is gone.
func (l *Login) User() *engine.User { return l.users.Current().WithID(l.user.Load()) }

// UserName returns its name, to any goroutine.
func (l *Login) UserName() string {
	if u := l.User(); u != nil {
		return u.Name
	}
	return engine.DefaultUserName
}

// needsNoAuth reports whether, as far as this node knows, the connection may enter without AUTH.
func (l *Login) needsNoAuth() bool {
	return l.users.defaultIsOpen() && (l.users.password == "" || l.gavePassword)
}

// IsStranger reports whether the connection has to log in first.
func (l *Login) IsStranger() bool { return !l.admitted.Load() && !l.needsNoAuth() }

// OwesPassword is IsStranger for any goroutine.
func (l *Login) OwesPassword() bool {
	return !l.admitted.Load() && (l.users.password != "" || !l.users.defaultIsOpen())
}

// Enter admits the connection as the default user, if it is no user yet and that takes no
// password. sensitive says that what follows does more than describe the node, and that the
// engine will not check it against current users.
func (l *Login) Enter(sensitive bool, arrival time.Time) error {
	us, current := l.users, false
	switch {
	case l.user.Load() != engine.Guest:
		return nil
	case us.password != "" && !l.gavePassword:
		return engine.ErrNoAuth
	case l.lenient && us.lastKnown():
		us.catchUpBriefly()
		current = true
	case sensitive && l.needsNoAuth():
		current = us.catchUpWhileQuorate()
	case time.Since(l.lastTry) >= guestRetry:
		current = us.catchUpBriefly()
		l.lastTry = time.Now()
	}
	if !current && l.needsNoAuth() && us.everEdited() {
		if err := us.replica.CatchUp(arrival); err != nil {
			return err
		}
		current = true
	}
	switch {
	case !l.needsNoAuth():
		return engine.ErrNoAuth
	case current:
		l.become(engine.DefaultUser)
	default:
		l.become(engine.Guest)
	}
	return nil
}

// Auth makes the connection the named user, or leaves it as it is. name is nil for the form
// of AUTH that has only a password.
func (l *Login) Auth(name, password []byte, arrival time.Time) error {
	us, named := l.users, name != nil
	if !named {
		name = []byte(engine.DefaultUserName)
	}
	current := us.catchUpBriefly() || l.lenient && us.lastKnown()
	if !current && (us.everEdited() || !us.Current().Named(name).Accepts(password, us.password)) {
		if err := us.replica.CatchUp(arrival); err != nil {
			return err
		}
		current = true
	}
	u, nodePassword := us.Current().Named(name), ""
	if string(name) == engine.DefaultUserName {
		nodePassword = us.password
	}
	switch {
	case !named && u.HasNoPassword() && nodePassword == "":
		return engine.Errorf("AUTH <password> called without any password configured for the default user. " +
			"Are you sure your configuration is correct?")
	case !u.Accepts(password, nodePassword):
		return ErrWrongPassword
	case current:
		l.become(u.ID)
	default:
		l.gavePassword = true
		l.become(engine.Guest)
	}
	return nil
}

// Check returns why the user may not make a call, or nil. The engine checks its own commands
// again where they run, so only those that the server runs depend on how recent the users are.
func (l *Login) Check(cmd *engine.Command, args [][]byte, runByServer bool) *engine.Denial {
	mayBeRevoked := runByServer && cmd.Flags&engine.Admin != 0 && l.users.Current().Edited()
	if !mayBeRevoked && l.User().Check(cmd, args) == nil {
		return nil
	}
	// Another node may have just granted the call, or taken away an admin command.
	l.users.catchUpWhileQuorate()
	return l.User().Check(cmd, args)
}

// EditUsers runs edit, which may change the users and must wait until it has. Recheck spares
// the connection meanwhile, so that it gets its reply. EditUsers reports whether it has to close then.
func (l *Login) EditUsers(edit func()) (ousted bool) {
	l.editing.Store(true)
	edit()
	l.editing.Store(false)
	return l.ousted.Load()
}

// Recheck is for the state machine, after a change from the users old. It reports whether the
// connection with that ID is to be closed, as its user is gone or has lost a channel that it follows.
func (l *Login) Recheck(old *engine.Users, state *engine.State, connID uint64) (disconnect bool) {
	if !l.admitted.Load() {
		return false
	}
	id := l.user.Load()
	u := l.users.Current().WithID(id)
	if u != nil && (u == old.WithID(id) || u.MayStaySubscribed(state, connID)) {
		return false
	}
	l.ousted.Store(true)
	return !l.editing.Load()
}
