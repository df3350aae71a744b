package api

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/raftnode"
)

const (
	// A login waits this long to catch up before it asks whether it has to.
	briefCatchUp = 200 * time.Millisecond
	// guestRetry is how often a guest or a refused client has the node try again.
	guestRetry = time.Second
	// loginPatience keeps clients that never log in from holding every slot.
	loginPatience = time.Minute
)

var errWrongPassword = errors.New("WRONGPASS invalid username-password pair or user is disabled.")

// login is who a connection is.
//
// It becomes a user only once this node has caught up, as the users may have just
// changed. If that fails and the node has never heard of any user or password, it
// is let in as engine.Guest. So PING and INFO work without a quorum, while the
// engine refuses whatever it sends on, should the cluster want a password after all.
type login struct {
	// user is engine.Guest before the connection is admitted, too. Others read both.
	user     atomic.Uint64
	admitted atomic.Bool
	// editing is set while its own change of the users is under way, and ousted if
	// that or another change disconnects it. Others use both.
	editing, ousted atomic.Bool

	gavePassword bool // Config.Password
	lastTry      time.Time
}

func (l *login) become(user uint64) {
	l.user.Store(user)
	l.admitted.Store(true)
}

func (l *login) reset() {
	l.admitted.Store(false)
	l.user.Store(engine.Guest)
	l.gavePassword, l.lastTry = false, time.Time{}
}

// knowsOfUsers reports whether this node has ever heard of a user or password.
func (s *Server) knowsOfUsers() bool {
	// Looking at the state last covers an entry that is applied in between.
	return s.users.Load().Edited() || s.node.UsersPending() || s.users.Load().Edited()
}

// catchUpWhileQuorate catches up, but does not wait for a quorum known to be lost.
func (s *Server) catchUpWhileQuorate() bool { return s.node.CatchUp(time.Time{}) == nil }

func (s *Server) catchUpBriefly() bool {
	caughtUp := make(chan bool, 1)
	go func() { caughtUp <- s.catchUpWhileQuorate() }() // it ends with the quorum or the node
	select {
	case ok := <-caughtUp:
		return ok
	case <-time.After(briefCatchUp):
		return false
	}
}

// mayEnter reports whether, as far as this node knows, the connection needs no AUTH.
func (c *conn) mayEnter() bool {
	return c.server.users.Load().WithID(engine.DefaultUser).IsOpen() && (c.server.config.Password == "" || c.login.gavePassword)
}

// isStranger reports whether the connection has to log in first.
func (c *conn) isStranger() bool { return !c.login.admitted.Load() && !c.mayEnter() }

// dropIfStranger may be called from any goroutine.
func (c *conn) dropIfStranger() {
	s := c.server
	if !c.login.admitted.Load() && (s.config.Password != "" || !s.users.Load().WithID(engine.DefaultUser).IsOpen()) {
		c.kill()
	}
}

// enter admits a connection as the default user, if it is no user yet and that
// takes no password. sensitive says that the engine will not check what follows
// against current users, and it does more than describe the node.
func (c *conn) enter(sensitive bool) error {
	s, l, current := c.server, &c.login, false
	switch {
	case l.user.Load() != engine.Guest:
		return nil
	case s.config.Password != "" && !l.gavePassword:
		return engine.ErrNoAuth
	case c.unseen && s.users.Load().Edited() && !s.node.UsersPending():
		s.catchUpBriefly()
		current = true // as in logIn
	case sensitive && c.mayEnter():
		current = s.catchUpWhileQuorate()
	case time.Since(l.lastTry) >= guestRetry:
		current = s.catchUpBriefly()
		l.lastTry = time.Now()
	}
	if !current && c.mayEnter() && s.knowsOfUsers() {
		if err := s.node.CatchUp(c.arrival); err != nil {
			return err
		}
		current = true
	}
	switch {
	case !c.mayEnter():
		return engine.ErrNoAuth
	case current:
		l.become(engine.DefaultUser)
	default:
		l.become(engine.Guest)
	}
	return nil
}

func (c *conn) isSensitive(cmd *engine.Command) bool {
	return cmd.Flags&engine.Admin != 0 || c.readMode == raftnode.Stale
}

// logIn makes the connection the named user, or leaves it as it is. name is nil for
// the form of AUTH that has only a password.
func (c *conn) logIn(command, name, password []byte) error {
	s, named := c.server, name != nil
	if !named {
		name = []byte(engine.DefaultUserName)
	}
	// Metrics matter most when the quorum is gone, so HTTP goes by the users last known.
	current := s.catchUpBriefly() || c.unseen && s.users.Load().Edited() && !s.node.UsersPending()
	if !current && (s.knowsOfUsers() || !s.users.Load().Named(name).Accepts(password, s.config.Password)) {
		if err := s.node.CatchUp(c.arrival); err != nil {
			return err
		}
		current = true
	}
	u, nodePassword := s.users.Load().Named(name), ""
	if string(name) == engine.DefaultUserName {
		nodePassword = s.config.Password
	}
	switch {
	case !named && u.HasNoPassword() && nodePassword == "":
		return engine.Errorf("AUTH <password> called without any password configured for the default user. " +
			"Are you sure your configuration is correct?")
	case !u.Accepts(password, nodePassword):
		c.noteRefusal(&engine.Denial{Reason: "auth", Object: string(command), User: string(engine.Clip(name))})
		return errWrongPassword
	case current:
		c.login.become(u.ID)
	default:
		c.login.gavePassword = true
		c.login.become(engine.Guest)
	}
	return nil
}

func (c *conn) auth(args [][]byte) error {
	switch len(args) {
	case 2:
		return c.okUnless(c.logIn(args[0], nil, args[1]))
	case 3:
		return c.okUnless(c.logIn(args[0], append([]byte{}, args[1]...), args[2]))
	}
	return engine.ErrSyntax
}

// logInByHello takes the name and password of HELLO's AUTH option, if it had one.
func (c *conn) logInByHello(command []byte, credentials [][]byte) error {
	if credentials != nil {
		return c.logIn(command, append([]byte{}, credentials[0]...), credentials[1])
	}
	err := c.enter(false)
	if errors.Is(err, engine.ErrNoAuth) {
		return errors.New("NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO <proto> AUTH <user> <pass> " +
			"option can be used to authenticate the client and select the RESP protocol version at the same time")
	}
	return err
}
