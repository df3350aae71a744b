package enginetest

import (
	"errors"
	"fmt"
	"net"
	"os"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/redoubt-kv/redoubt/engine/resp"
)

const (
	replyTimeout = 30 * time.Second
	// pollInterval is how long a connection has to be silent to count as idle,
	// or before the server is asked whether it is blocked.
	pollInterval = 2 * time.Millisecond
	readBytes    = 4 << 10
)

var blockedFlag = regexp.MustCompile(` flags=\w*b`)

// Remote is a Server across the network, which it treats as its own to flush.
type Remote struct {
	addr     string
	control  *remoteConn
	dialect  Dialect
	settings map[string]string // as first found
}

// Connect returns the server at addr.
func Connect(addr string) (*Remote, error) {
	r := &Remote{addr: addr, dialect: Redis72}
	var err error
	if r.control, err = r.dial(); err != nil {
		return nil, err
	}
	info, err := r.ask("INFO", "server")
	if err == nil {
		r.settings, err = r.currentSettings()
	}
	if err != nil {
		return nil, errors.Join(err, r.Close())
	}
	if text := string(info.Text); strings.Contains(text, "redoubt_version:") {
		r.dialect = Redoubt
	} else if strings.Contains(text, "redis_version:7.0.") {
		r.dialect = Redis70
	}
	return r, nil
}

// Close closes the connection that Remote keeps for itself.
func (r *Remote) Close() error { return r.control.socket.Close() }

// Dialect implements Server.
func (r *Remote) Dialect() Dialect { return r.dialect }

// Sleep implements Server.
func (*Remote) Sleep(d time.Duration) { time.Sleep(d) }

// Reset implements Server.
func (r *Remote) Reset() error {
	current, err := r.currentSettings()
	if err != nil {
		return err
	}
	commands := [][]string{{"FLUSHALL"}, {"SCRIPT", "FLUSH"}, {"FUNCTION", "FLUSH"}}
	users, err := r.ask("ACL", "USERS")
	if err != nil {
		return err
	}
	for _, user := range users.Elems {
		if name := string(user.Text); name != "default" {
			commands = append(commands, []string{"ACL", "DELUSER", name})
		}
	}
	for name, value := range r.settings {
		if current[name] != value {
			commands = append(commands, []string{"CONFIG", "SET", name, value})
		}
	}
	for _, args := range commands {
		if _, err := r.ask(args...); err != nil {
			return err
		}
	}
	return nil
}

func (r *Remote) currentSettings() (map[string]string, error) {
	v, err := r.ask("CONFIG", "GET", "*")
	settings := map[string]string{}
	for pair := range slices.Chunk(v.Elems, 2) {
		settings[string(pair[0].Text)] = string(pair[1].Text)
	}
	return settings, err
}

func (r *Remote) ask(args ...string) (resp.Value, error) {
	v, err := Do(r.control, args...)
	if err == nil && v.Kind == '-' {
		err = fmt.Errorf("%s: %s", FormatCommand(args), v.Text)
	}
	return v, err
}

// Dial implements Server.
func (r *Remote) Dial() (Conn, error) { return r.dial() }

func (r *Remote) dial() (*remoteConn, error) {
	socket, err := net.DialTimeout("tcp", r.addr, replyTimeout)
	if err != nil {
		return nil, err
	}
	c := &remoteConn{server: r, socket: socket}
	id, err := Do(c, "CLIENT", "ID")
	if err != nil {
		return nil, errors.Join(err, socket.Close())
	}
	c.id = string(id.Text)
	return c, nil
}

type remoteConn struct {
	server     *Remote
	socket     net.Conn
	id         string
	unread     []byte
	unanswered bool
}

func (c *remoteConn) Send(args []string) error {
	c.unanswered = true
	_, err := c.socket.Write(encodeCommand(args))
	return err
}

func (c *remoteConn) fill(timeout time.Duration) error {
	if err := c.socket.SetReadDeadline(time.Now().Add(timeout)); err != nil {
		return err
	}
	c.unread = slices.Grow(c.unread, max(readBytes, len(c.unread)))
	n, err := c.socket.Read(c.unread[len(c.unread):cap(c.unread)])
	c.unread = c.unread[:len(c.unread)+n]
	return err
}

func (c *remoteConn) Receive() (resp.Value, error) {
	for {
		v, err := resp.Parse(c.unread)
		if !errors.Is(err, resp.ErrIncomplete) {
			c.unread, c.unanswered = c.unread[len(v.Raw):], false
			return v, err
		}
		if err := c.fill(replyTimeout); err != nil {
			return v, fmt.Errorf("no reply: %w", err)
		}
	}
}

func (c *remoteConn) Pending() (bool, error) {
	for deadline := time.Now().Add(replyTimeout); len(c.unread) == 0; {
		if err := c.fill(pollInterval); !errors.Is(err, os.ErrDeadlineExceeded) {
			return err == nil, err
		}
		if !c.unanswered {
			return false, nil
		}
		client, err := c.server.ask("CLIENT", "LIST", "ID", c.id)
		if err != nil || blockedFlag.Match(client.Text) {
			return false, err
		}
		if time.Now().After(deadline) {
			return false, errors.New("neither answered nor blocked")
		}
	}
	return true, nil
}

func (c *remoteConn) Close() error {
	// The server would notice a closed socket only some time later.
	_, err := c.server.ask("CLIENT", "KILL", "ID", c.id)
	return errors.Join(err, c.socket.Close())
}
