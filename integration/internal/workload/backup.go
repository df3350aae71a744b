package workload

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/rdb"
	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
	"github.com/redoubt-kv/redoubt/snapshot"
)

// backupPatience only frees a client whose node has vanished. The harness sets the limit on answers.
const backupPatience = 20 * time.Second

// backup is what an RDB file held of the chains.
type backup struct {
	began   time.Duration
	numbers map[string]int // by key
}

func (w *ordering) saver(c Client) {
	if w.backups.take(c) {
		_ = w.save(c) // under faults it may fail
	}
}

// save takes a backup, and keeps it for the check.
func (w *ordering) save(c Client) (err error) {
	conn := c.Dial()
	if conn == nil {
		return errors.New("the node takes no connection")
	}
	defer conn.Close()
	conn.Timeout = backupPatience
	var file []byte
	var refusal cluster.ReplyError
	b := backup{began: c.Now()}
	c.Await(cmd("SYNC"), func() { file, err = conn.Backup() })
	if errors.Is(err, cluster.ErrMalformed) || errors.As(err, &refusal) && !isRefusal(string(refusal)) {
		c.Violated("backup: SYNC was answered with %v", err)
	}
	if err != nil {
		return fmt.Errorf("SYNC fails: %w", err)
	}
	b.numbers, err = readNumbers(file)
	if err != nil {
		c.Violated("backup: the file cannot be read: %v", err)
		return err
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.saved = append(w.saved, b)
	return nil
}

// isRefusal reports whether an error says that the command had no effect, for lack of a quorum or of room.
func isRefusal(text string) bool {
	return strings.HasPrefix(text, "UNAVAILABLE ") || strings.HasPrefix(text, "MISCONF ")
}

func readNumbers(file []byte) (map[string]int, error) {
	numbers := map[string]int{}
	settings := engine.NewState(engine.NewTable(), new(engine.Host), 0)
	err := snapshot.Visit(rdb.NewReader(bytes.NewReader(file)), settings, snapshot.Visitor{
		Key: func(_ int, key []byte, e engine.Entry) (err error) {
			if bytes.HasPrefix(key, []byte("{order-")) {
				numbers[string(key)], err = strconv.Atoi(e.Str)
			}
			return err
		},
	})
	return numbers, err
}

// judge wants one instant to explain all of b. That is no earlier than the backup began,
// nor than any write that it holds was sent.
func (b backup) judge(chains []*chain) error {
	instant, newest := b.began, map[*chain]int{}
	for _, ch := range chains {
		for _, key := range ch.keys {
			newest[ch] = max(newest[ch], b.numbers[key])
		}
		if n := newest[ch]; n > 0 && n <= len(ch.writes) {
			instant = max(instant, ch.writes[n-1].Sent)
		}
	}
	for _, ch := range chains {
		for i, key := range ch.keys {
			err := ch.admits(look{i, b.numbers[key], instant}, newest[ch])
			if err != nil {
				return fmt.Errorf("one that began at %v is not of one instant from %v on: it %w", b.began, instant, err)
			}
		}
	}
	return nil
}
