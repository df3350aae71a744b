package cluster

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"time"
)

// infoTimeout is short since INFO waits for nothing, unless the node is paused.
const infoTimeout = 5 * time.Second

// Node is one redoubt process, and its data between runs. Its fields may be
// changed while it is down.
type Node struct {
	Name           string
	Dir            string // the data directory
	Addr, PeerAddr string // where it listens
	SentinelAddr   string // empty without Config.Sentinel
	ClusterAddr    string // empty without Config.Shards or Config.ClusterPort
	AdvertisedPeer string // where other nodes reach it
	Binary         string
	Flags          []string // beyond its name, directory and addresses
	Env            []string

	cluster *Cluster
	process atomic.Pointer[process]
}

type process struct {
	*os.Process
	exited  chan struct{}
	err     error // set before exited is closed
	paused  atomic.Bool
	stopped atomic.Bool // on purpose
}

// Launch starts the process without waiting for it to serve.
func (n *Node) Launch() error {
	if n.Running() {
		return fmt.Errorf("%s is already running", n.Name)
	}
	log, err := os.OpenFile(n.Dir+".log", os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	if err != nil {
		return err
	}
	defer func() { _ = log.Close() }() // the process has its own
	args := []string{"serve", "--name", n.Name, "--dir", n.Dir, "--addr", n.Addr, "--peer-addr", n.PeerAddr, "--advertise-peer-addr", n.AdvertisedPeer}
	if n.SentinelAddr != "" {
		args = append(args, "--sentinel-addr", n.SentinelAddr)
	}
	if n.ClusterAddr != "" {
		args = append(args, "--cluster-addr", n.ClusterAddr)
	}
	cmd := exec.Command(n.Binary, append(args, n.Flags...)...)
	cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = log, log, processAttributes()
	cmd.Env = append(slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "REDOUBT_") }), n.Env...)

	p, started := &process{exited: make(chan struct{})}, make(chan error)
	go func() {
		// The child dies with the thread that started it. Never unlocked, the
		// thread ends with this goroutine, whatever BeforeStart did to it.
		runtime.LockOSThread()
		var err error
		if prepare := n.cluster.config.BeforeStart; prepare != nil {
			err = prepare(n)
		}
		if err == nil {
			err = cmd.Start()
		}
		if started <- err; err == nil {
			p.err = cmd.Wait()
			close(p.exited)
		}
	}()
	if err := <-started; err != nil {
		return fmt.Errorf("starting %s: %w", n.Name, err)
	}
	p.Process = cmd.Process
	n.process.Store(p)
	return nil
}

// Start starts the process, and returns once it answers PING or has exited.
func (n *Node) Start() error {
	if err := n.Launch(); err != nil {
		return err
	}
	return n.awaitServing()
}

func (n *Node) awaitServing() error {
	err := Eventually(func() error {
		if _, err := n.Do("PING"); err != nil && n.Running() && !errors.As(err, new(ReplyError)) {
			return fmt.Errorf("%s does not answer: %w", n.Name, err)
		}
		return nil
	})
	return errors.Join(err, n.Crashed())
}

// Running reports whether the process exists, paused or not.
func (n *Node) Running() bool {
	p := n.process.Load()
	if p == nil {
		return false
	}
	select {
	case <-p.exited:
		return false
	default:
		return true
	}
}

// Live reports whether the process is running and not paused.
func (n *Node) Live() bool { return n.Running() && !n.process.Load().paused.Load() }

// Crashed returns an error, with the end of the log, if the process ended unasked.
func (n *Node) Crashed() error {
	if p := n.process.Load(); p != nil && !n.Running() && !p.stopped.Load() {
		return fmt.Errorf("%s exited by itself (%w):\n%s", n.Name, errors.Join(p.err, os.ErrProcessDone), n.logTail())
	}
	return nil
}

// Pid returns the process ID of the latest run, or 0 before the first.
func (n *Node) Pid() int {
	p := n.process.Load()
	if p == nil {
		return 0
	}
	return p.Pid
}

func (n *Node) signal(sig syscall.Signal) {
	if n.Running() {
		p := n.process.Load()
		p.paused.Store(sig == syscall.SIGSTOP)
		if sig == syscall.SIGKILL || sig == syscall.SIGTERM {
			p.stopped.Store(true)
		}
		_ = p.Signal(sig) // fails only if it has just exited
	}
}

// Pause freezes the process, as a long stall of its machine would.
func (n *Node) Pause() {
	if n.signal(syscall.SIGSTOP); n.Running() {
		awaitFrozen(n.Pid())
	}
}

// Resume undoes Pause.
func (n *Node) Resume() { n.signal(syscall.SIGCONT) }

// Kill is kill -9. It returns once the process is gone.
func (n *Node) Kill() { Kill(n) }

// Kill kills nodes at the same moment, and returns once they are gone.
func Kill(nodes ...*Node) {
	for _, n := range nodes {
		n.signal(syscall.SIGKILL)
	}
	for _, n := range nodes {
		if p := n.process.Load(); p != nil {
			<-p.exited
		}
	}
}

// Stop sends SIGTERM and waits. It fails unless the exit code is 0.
func (n *Node) Stop() error {
	n.Resume()
	n.signal(syscall.SIGTERM)
	return n.Wait()
}

// Wait waits for the process to end, and returns an *exec.ExitError if it failed.
func (n *Node) Wait() error {
	p := n.process.Load()
	select {
	case <-p.exited:
		return p.err
	case <-time.After(Patience):
		return fmt.Errorf("%s is still running after %v", n.Name, Patience)
	}
}

// Wipe kills the node and deletes its data.
func (n *Node) Wipe() error {
	n.Kill()
	return os.RemoveAll(n.Dir)
}

// Log returns what all runs of the node have printed.
func (n *Node) Log() string {
	text, _ := os.ReadFile(n.Dir + ".log") // missing before the first run
	return string(text)
}

func (n *Node) logTail() string {
	lines := strings.SplitAfter(n.Log(), "\n")
	return strings.Join(lines[max(0, len(lines)-25):], "")
}

// Dial connects to the node.
func (n *Node) Dial() (*Conn, error) { return Dial(n.Addr) }

// Do runs one command on a new connection. An error reply is also a ReplyError.
func (n *Node) Do(args ...string) (Reply, error) { return n.do(n.Addr, Patience, args) }

// AskSentinel is Do on the Sentinel port.
func (n *Node) AskSentinel(args ...string) (Reply, error) {
	return n.do(n.SentinelAddr, Patience, args)
}

// AskCluster is Do on the cluster port. It follows no redirection.
func (n *Node) AskCluster(args ...string) (Reply, error) {
	return n.do(n.ClusterAddr, Patience, args)
}

func (n *Node) do(addr string, timeout time.Duration, args []string) (Reply, error) {
	c, err := Dial(addr)
	if err != nil {
		return Reply{}, err
	}
	defer c.Close()
	c.Timeout = timeout
	if password := n.cluster.config.Password; password != "" {
		// Should it fail, the command says so.
		if _, err := c.Do("AUTH", password); err != nil {
			return Reply{}, err
		}
	}
	r, err := c.Do(args...)
	if err != nil {
		return r, err
	}
	return r, r.Err()
}

// Info is the fields of INFO.
type Info map[string]string

// Int returns a numeric field, or 0.
func (i Info) Int(field string) int64 {
	n, _ := strconv.ParseInt(i[field], 10, 64)
	return n
}

// Info returns the fields of the given sections.
func (n *Node) Info(sections ...string) (Info, error) {
	r, err := n.do(n.Addr, infoTimeout, append([]string{"INFO"}, sections...))
	info := Info{}
	for line := range strings.Lines(r.Text) {
		if name, value, ok := strings.Cut(strings.TrimSpace(line), ":"); ok && err == nil {
			info[name] = value
		}
	}
	return info, err
}
