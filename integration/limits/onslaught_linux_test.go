package limits

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tidwall/redcon"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/enginetest"
	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

var (
	requestCount = flag.Int("requests", 180, "how many requests the onslaught has")
	nodeCount    = flag.Int("nodes", 1, "how many nodes it is thrown at")
	fullBudgets  = flag.Bool("full-budgets", false, "leave the budgets of steps at their defaults, not at a tenth")
)

const (
	memoryLimit = 700 << 20
	attackers   = 4
	// unreadConns is how many connections of each attacker stay open with their replies unread.
	unreadConns = 8
)

// greedyScripts take memory or time without a command's help.
var greedyScripts = []string{
	"local s = 'x' while true do s = s .. s end",
	"local t = {} while true do t[#t+1] = {} end",
	"local t = {} while true do t[#t+1] = ('x'):rep(1e6) .. #t end",
	"local t = {} while true do t[#t+1] = redis.call('GET', 'str1') end",
	"local t = {('x'):rep(1e5)} for i = 1, 30 do t = {t, t} end return t",
	"local function f() return 1 + f() end while true do pcall(f) end",
	"for i = 1, 1e9 do redis.call('SET', 'pile' .. i, ('x'):rep(1e5)) end",
	"for i = 1, 1e9 do redis.call('SETBIT', 'pile' .. i, 8e7, 1) end",
	"while true do end",
}

func startLimited(t *testing.T, size int) *cluster.Cluster {
	return cluster.StartFor(t, cluster.Config{Size: size, Flags: []string{"--memory-limit", fmt.Sprint(memoryLimit)}})
}

var highWaterMark = regexp.MustCompile(`VmHWM:\s*(\d+) kB`)

// checkPeaks requires every node to be running, and never to have been above its limit.
func checkPeaks(t *testing.T, c *cluster.Cluster) {
	t.Helper()
	for _, n := range c.Nodes() {
		check(t, n.Crashed())
		status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", n.Pid()))
		check(t, err)
		peakKiB, err := strconv.Atoi(string(highWaterMark.FindSubmatch(status)[1]))
		check(t, err)
		t.Logf("%s peaked at %d MiB", n.Name, peakKiB>>10)
		if peakKiB<<10 >= memoryLimit {
			t.Errorf("-seed %d: %s took %d MiB", *seed, n.Name, peakKiB>>10)
		}
	}
}

// request is what one connection sends.
type request struct {
	commands [][]string
	unread   bool // its sender never looks at the replies
}

// drawRequests wraps calls of every command in all the ways that multiply their effect.
func drawRequests(t *testing.T, r *rand.Rand) (requests []request) {
	table, costly := engine.NewTable(), costlyCalls(t)
	drawn := slices.DeleteFunc(drawnCalls(t, r, 3), func(args []string) bool { // they would lift the limits, or lock the witness out
		return slices.Contains([]string{"CONFIG", "ACL", "REDOUBT"}, strings.ToUpper(args[0]))
	})
	for len(requests) < *requestCount {
		call := inflate(r, drawn[r.IntN(len(drawn))])
		switch r.IntN(8) {
		case 0:
			call = []string{[]string{"EVAL", "EVAL_RO"}[r.IntN(2)], greedyScripts[r.IntN(len(greedyScripts))], "0"}
		case 1, 2, 3, 4:
			call = costly[r.IntN(len(costly))]
		}
		if name := strings.ToUpper(call[0]); strings.HasPrefix(name, "FLUSH") || name == "SWAPDB" {
			requests = append(requests, request{commands: append([][]string{call}, fill(onslaughtMembers)...)})
			continue
		}
		var repeated [][]string
		for range 1 + r.IntN(3)*r.IntN(4) {
			args := slices.Clone(call)
			if i := slices.Index(args, "fresh"); i >= 0 {
				args[i] = fmt.Sprint("pile", r.IntN(200))
			}
			repeated = append(repeated, args)
		}
		cmd := table.Named([]byte(call[0]))
		req := request{commands: repeated, unread: r.IntN(6) == 0 || cmd.Flags&engine.Blocking != 0}
		switch r.IntN(6) {
		case 0:
			req.commands = slices.Concat([][]string{{"MULTI"}}, repeated, [][]string{{"EXEC"}})
		case 1:
			req.commands = [][]string{slices.Concat([]string{"EVAL", "local t = {} for i = 1, 100 do t[i] = redis.pcall(unpack(ARGV)) end return t", "0"}, call)}
		case 2:
			req.commands = append(req.commands, []string{"DEL", fmt.Sprint("pile", r.IntN(200)), fmt.Sprint("pile", r.IntN(20))})
		}
		requests = append(requests, req)
	}
	return requests
}

const onslaughtMembers = 30_000

// send returns once the node has answered the request or hung up, or at once if it stays unread.
func (req request) send(conn net.Conn) error {
	const last = "that is all"
	var out []byte
	for _, args := range append(slices.Clone(req.commands), []string{"RESET"}, []string{"ECHO", last}) {
		out = redcon.AppendAny(out, args)
	}
	if err := conn.SetDeadline(time.Now().Add(5 * cluster.Patience)); err != nil {
		return err
	}
	_, err := conn.Write(out)
	window := make([]byte, 0, 256<<10)
	for err == nil && !req.unread && !bytes.Contains(window, []byte(last)) {
		window = append(window[:0], window[max(0, len(window)-len(last)):]...)
		var n int
		n, err = conn.Read(window[len(window):cap(window)])
		window = window[:len(window)+n]
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return fmt.Errorf("no answer to %.200s", enginetest.FormatCommand(req.commands[0]))
	}
	return nil // the node may close a connection that holds too much
}

func attack(t *testing.T, addr string, requests <-chan request) {
	var unread []net.Conn
	for req := range requests {
		conn, err := net.Dial("tcp", addr)
		if err == nil {
			err = req.send(conn)
			unread = append(unread, conn)
		}
		if err != nil {
			t.Errorf("-seed %d: %v", *seed, err)
		} else if !req.unread {
			_ = conn.Close()
			unread = unread[:len(unread)-1]
		} else if len(unread) > unreadConns {
			_ = unread[0].Close()
			unread = unread[1:]
		}
	}
	for _, conn := range unread {
		_ = conn.Close()
	}
}

// witness reads, deletes, and renews and releases locks on one connection until stop is closed.
func witness(t *testing.T, conn *cluster.Conn, stop <-chan struct{}) {
	var rounds int
	var longest time.Duration
	for {
		for _, args := range [][]string{
			{"GET", "witness"}, {"PEXPIRE", "witness", "100000"}, {"LOCK.EXTEND", "witness-lock", "me", "100000"}, {"DEL", "witness-gone"},
			{"EVAL", "if redis.call('GET', KEYS[1]) == ARGV[1] then return redis.call('DEL', KEYS[1]) end return 0", "1", "witness", "other"},
		} {
			began := time.Now()
			reply, err := conn.Do(args...)
			if err != nil || reply.Kind == '-' {
				t.Errorf("-seed %d: the witness's %s got %v %v", *seed, args[0], reply, err)
				return
			}
			longest = max(longest, time.Since(began))
		}
		rounds++
		select {
		case <-stop:
			t.Logf("the witness made %d rounds, and waited %v at most", rounds, longest.Round(time.Millisecond))
			return
		case <-time.After(20 * time.Millisecond):
		}
	}
}

// fillToCeiling adds values of falling sizes until not even the smallest fits.
func fillToCeiling(t *testing.T, n *cluster.Node) {
	const script = `
local value = ('x'):rep(ARGV[1])
for i = 1, 100 do redis.call('RPUSH', 'ballast' .. i, value) end`
	for size := 200_000; size > 0; {
		reply, err := n.Do("EVAL", script, "0", strconv.Itoa(size))
		if reply.Is("OOM") {
			size /= 20
		} else if err != nil {
			t.Error(err)
			return
		}
	}
}

func TestSmallRequestsWithLargeEffects(t *testing.T) {
	c := startLimited(t, *nodeCount)
	conn, err := c.Nodes()[0].Dial()
	check(t, err)
	defer conn.Close()
	setUp := append(fill(onslaughtMembers), []string{"SET", "witness", "me"}, []string{"LOCK.ACQUIRE", "witness-lock", "me", "100000"})
	if !*fullBudgets {
		setUp = append(setUp, []string{"CONFIG", "SET", "script-max-steps", "6000000", "command-max-steps", "30000000"})
	}
	replies, err := conn.Pipeline(setUp...)
	check(t, err)
	for _, reply := range replies {
		check(t, reply.Err())
	}

	requests, stop := make(chan request), make(chan struct{})
	var attacking, watching sync.WaitGroup
	watching.Go(func() { witness(t, conn, stop) })
	for i := range attackers {
		attacking.Go(func() { attack(t, c.Nodes()[i%*nodeCount].Addr, requests) })
	}
	for i, req := range drawRequests(t, rand.New(rand.NewPCG(*seed, 0))) {
		if i%(*requestCount/3) == *requestCount/6 {
			fillToCeiling(t, c.Nodes()[0])
		}
		requests <- req
	}
	close(requests)
	attacking.Wait()
	close(stop)
	watching.Wait()
	checkPeaks(t, c)

	// Every replica runs the same entries again when it restarts.
	cluster.Kill(c.Nodes()...)
	check(t, c.StartAll())
	_, err = c.EqualDigests()
	check(t, err)
	checkPeaks(t, c)
}
