package record

import (
	"cmp"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/enginetest"
	"github.com/redoubt-kv/redoubt/integration/replay"
)

// A mode says how a transcript's commands enter the log.
type mode string

const (
	asSent    mode = "as sent"
	inScripts mode = "in scripts" // see relay; its own scripts are priced as well
	priced    mode = "priced"     // see recorder.price
)

// tap is a server that passes everything on to an enginetest.Cluster, which has the
// replies that the transcript expects, and records it once for each mode.
type tap struct {
	*enginetest.Cluster
	t         *testing.T
	modes     []mode
	titles    []string // of the sections still to come
	recorders []*recorder
	dialed    uint64
	closed    []*client // see settle
	logs      []replay.Log
}

// recordTranscripts returns a log for each section of dir's transcripts and each mode.
func recordTranscripts(t *testing.T, dir string, modes ...mode) []replay.Log {
	server := &tap{Cluster: enginetest.NewCluster(1, 1), t: t, modes: modes, titles: sectionTitles(t, dir)}
	enginetest.PlayTranscripts(t, dir, server)
	server.endSection()
	if len(server.titles) > 0 {
		t.Fatalf("not played: %q", server.titles)
	}
	return server.logs
}

// sectionTitles lists the sections in the order of play. A Server is not told them.
func sectionTitles(t *testing.T, dir string) (titles []string) {
	paths, _ := filepath.Glob(filepath.Join(dir, "*.txt"))
	for _, path := range paths {
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		for line := range strings.Lines(string(text)) {
			if title, ok := strings.CutPrefix(line, "=="); ok {
				title, _, _ = strings.Cut(title, " @")
				titles = append(titles, filepath.Base(path)+": "+strings.TrimSpace(title))
			}
		}
	}
	return titles
}

// settle records the closing of connections, oldest first. Playback closes those that
// are left at the end of a section in no fixed order.
func (s *tap) settle() {
	slices.SortFunc(s.closed, func(a, b *client) int { return cmp.Compare(a.base.Conn, b.base.Conn) })
	for _, c := range s.closed {
		c.close()
	}
	s.closed = nil
}

func (s *tap) endSection() {
	s.settle()
	for _, r := range s.recorders {
		s.logs = append(s.logs, r.finish())
	}
	s.recorders, s.dialed = nil, 0
}

func (s *tap) Reset() error {
	s.endSection()
	for _, m := range s.modes {
		r := newRecorder(s.t, s.titles[0]+", "+string(m), 1)
		r.now = s.Now
		s.recorders = append(s.recorders, r)
	}
	s.titles = s.titles[1:]
	return s.Cluster.Reset()
}

func (s *tap) Sleep(d time.Duration) {
	s.settle()
	s.Cluster.Sleep(d)
	for _, r := range s.recorders {
		r.sleep(d.Milliseconds())
	}
}

func (s *tap) Dial() (enginetest.Conn, error) {
	conn, err := s.Cluster.Dial()
	tapped := &tappedConn{Conn: conn, tap: s}
	for _, r := range s.recorders {
		tapped.clients = append(tapped.clients, r.connect(1+s.dialed%nodes))
	}
	s.dialed++
	return tapped, err
}

type tappedConn struct {
	enginetest.Conn
	tap     *tap
	clients []*client // one for each mode
}

func (c *tappedConn) Send(args []string) error {
	c.tap.settle()
	for i, client := range c.clients {
		for _, op := range client.operations(args) {
			client.submitIn(c.tap.modes[i], op)
		}
	}
	return c.Conn.Send(args)
}

func (c *client) submitIn(m mode, op engine.Op) {
	// A command cannot block inside a script, and the transcript may count on it.
	mayBlock := op.Ticket != 0 && op.Ticket == c.wait
	switch {
	case m == asSent:
		c.r.submit(c.origin, op)
	case m == priced || isEval(op.Args):
		done := c.r.price(c.origin, op)
		if !done {
			c.r.submit(c.origin, relayed(op))
		}
	case mayBlock && c.r.wouldBlock(c.origin, op):
		c.r.submit(c.origin, op)
	default:
		c.r.submit(c.origin, relayed(op))
	}
}

func (c *tappedConn) Close() error {
	c.tap.closed = append(c.tap.closed, c.clients...)
	return c.Conn.Close()
}
