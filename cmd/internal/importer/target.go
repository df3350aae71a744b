package importer

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/redoubt-kv/redoubt/cmd/internal/printable"
)

const (
	retryInterval = 100 * time.Millisecond
	// slowBytesPerSecond is a pessimistic rate, for how long to wait for a large step.
	slowBytesPerSecond = 1 << 20
	// defaultRequestBytes is assumed if the user may not ask.
	defaultRequestBytes = 64 << 20
	// envelopeBytes is room for what commit adds to a transaction.
	envelopeBytes = 256

	markerPrefix = "redoubt-import:"
	markerTTL    = 24 * time.Hour
)

var (
	errRetry = errors.New("the transaction lost its WATCH")
	// errReplyLost stands in for the reply to a command of a transaction that has run. The
	// command may still have been refused by itself, as for lack of memory.
	errReplyLost   = errors.New("its reply was lost")
	errClusterPort = errors.New("is a cluster port, which takes only some of the keys: give the nodes' --addr, not their --cluster-addr")
)

// target is the cluster, reached through one node at a time.
//
// Every transaction also stores its sequence number in the marker key, under
// WATCH. After a failure the marker tells whether it was applied, and of two
// copies in flight, such as one held by a stalled node, only the first can be.
// A sharded cluster has tickets for that: see tickets.go.
type target struct {
	options  Options
	next     int // in options.Addrs
	client   *redis.Client
	conn     *redis.Conn
	watching bool

	marker   string
	sequence int64  // of the latest transaction
	stored   any    // in the marker, as last known
	wrote    bool   // the cluster's data may have been changed
	upload   string // the ID of the latest

	layout  *layout   // nil if unsharded
	tickets []keyName // that may be left in the cluster

	room   int           // for the steps of one transaction
	skew   time.Duration // of the cluster's clock
	evicts bool
}

func openTarget(ctx context.Context, options Options) (*target, error) {
	t := &target{options: options, marker: markerPrefix + rand.Text()}
	var failures []error
	for _, addr := range options.Addrs {
		err := t.connect()
		if err == nil {
			return t, t.survey(ctx)
		}
		t.disconnect()
		if errors.Is(err, errClusterPort) {
			return nil, err
		}
		failures = append(failures, fmt.Errorf("%s: %w", addr, err))
	}
	return nil, fmt.Errorf("no node answers: %w", errors.Join(failures...))
}

// survey learns the cluster's limits, time and layout, as far as the user may.
func (t *target) survey(ctx context.Context) error {
	return t.retry(ctx, func() error {
		replies, err := t.exchange(0, []any{"CONFIG", "GET", "proto-max-bulk-len"}, []any{"INFO", "memory"}, []any{"TIME"})
		if err != nil {
			return err
		}
		t.room = defaultRequestBytes - envelopeBytes
		if limit, ok := numberAt(replies[0], 1); ok {
			t.room = int(limit) - envelopeBytes
		}
		info, _ := replies[1].(string)
		t.evicts = strings.Contains(info, "\nmaxmemory:") && !strings.Contains(info, "\nmaxmemory:0\r") && !strings.Contains(info, ":noeviction")
		if seconds, ok := numberAt(replies[2], 0); ok {
			micros, _ := numberAt(replies[2], 1)
			t.skew = time.Until(time.Unix(seconds, micros*1000))
		}
		// On its own, as it waits for members that are down, which would skew the time.
		replies, err = t.exchange(0, []any{"REDOUBT", "STATUS"})
		if err == nil {
			t.layout, err = layoutOf(replies[0])
		}
		return err
	})
}

func numberAt(reply any, i int) (int64, bool) {
	if list, _ := reply.([]any); i < len(list) {
		n, err := strconv.ParseInt(fmt.Sprint(list[i]), 10, 64)
		return n, err == nil
	}
	return 0, false
}

// now returns the cluster's time in Unix milliseconds.
func (t *target) now() int64 { return time.Now().Add(t.skew).UnixMilli() }

func (t *target) disconnect() {
	if t.client != nil {
		_, _ = t.conn.Close(), t.client.Close() // given up already
	}
	t.client, t.conn, t.watching = nil, nil, false
}

// close removes what the import kept in the cluster, if it can.
func (t *target) close() {
	steps := []step{{args: words("DEL", t.marker)}}
	for _, ticket := range t.tickets {
		steps = append(steps, step{db: ticket.db, args: words("DEL", ticket.key)})
	}
	commands, _ := withSelects(steps)
	if t.upload != "" {
		commands = append(commands, []any{"REDOUBT", "DISCARD", t.upload})
	}
	for tries := len(t.options.Addrs); (t.wrote || t.tickets != nil) && tries > 0; tries-- {
		if replies, err := t.exchange(0, commands...); err == nil && firstError(replies[:1]) == nil {
			break
		}
		t.disconnect()
	}
	t.disconnect()
}

// connect turns to the next address. It refuses a cluster port, even one that leads every slot
// for now, since that would end the import with a redirect as soon as it does not.
func (t *target) connect() error {
	o := t.options.Client
	o.Addr, t.next = t.options.Addrs[t.next], (t.next+1)%len(t.options.Addrs)
	o.Protocol, o.MaxRetries, o.DialerRetries, o.ContextTimeoutEnabled = 2, -1, 1, true
	o.ReadTimeout, o.WriteTimeout = -1, -1
	t.client = redis.NewClient(&o)
	t.conn = t.client.Conn()
	replies, err := t.exchange(0, []any{"PING"}, []any{"HELLO"})
	if err != nil {
		return err
	}
	fields, _ := replies[1].([]any)
	for field := range slices.Chunk(fields, 2) {
		if len(field) == 2 && field[0] == "mode" && field[1] == "cluster" {
			t.disconnect()
			return fmt.Errorf("%s %w", o.Addr, errClusterPort)
		}
	}
	return firstError(replies)
}

// exchange sends a pipeline, and returns an error only if the connection failed or
// the node has no quorum. Other error replies are among the replies.
func (t *target) exchange(workBytes int, commands ...[]any) ([]any, error) {
	if t.client == nil {
		err := t.connect()
		if err != nil {
			return nil, err
		}
	}
	// An interrupt lets a pipeline finish, so that the counts are right.
	ctx, cancel := context.WithTimeout(context.Background(), t.options.Client.ReadTimeout+time.Duration(workBytes/slowBytesPerSecond)*time.Second)
	defer cancel()
	pipe := t.conn.Pipeline()
	for _, args := range commands {
		pipe.Do(ctx, args...)
	}
	results, err := pipe.Exec(ctx)
	if transient(err) {
		return nil, err
	}
	replies := make([]any, len(commands))
	for i, result := range results {
		switch reply, err := result.(*redis.Cmd).Result(); {
		case transient(err):
			return nil, err
		case err != nil && !errors.Is(err, redis.Nil):
			replies[i] = err
		default:
			replies[i] = reply
		}
	}
	if err != nil && !errors.Is(err, redis.Nil) && firstError(replies) == nil {
		return nil, err // the login's
	}
	return replies, nil
}

func transient(err error) bool {
	if err == nil || errors.Is(err, errClusterPort) {
		return false
	}
	return !errors.As(err, new(redis.Error)) || redis.HasErrorPrefix(err, "UNAVAILABLE") || redis.HasErrorPrefix(err, "UNCERTAIN")
}

func firstError(replies []any) error {
	for _, reply := range replies {
		if err, failed := reply.(error); failed {
			return fmt.Errorf("the cluster refused: %w", err)
		}
	}
	return nil
}

// retry calls attempt through one node after another, while it fails for want of one.
func (t *target) retry(ctx context.Context, attempt func() error) error {
	var failing time.Time
	for ; ctx.Err() == nil; time.Sleep(retryInterval) {
		err := attempt()
		if !transient(err) {
			return err
		}
		t.disconnect()
		t.options.Progress("waiting for the cluster", printable.Text(err.Error()))
		if failing.IsZero() {
			failing = time.Now()
		} else if time.Since(failing) > t.options.RetryFor {
			return fmt.Errorf("the cluster has been unavailable for %v: %w", t.options.RetryFor, err)
		}
	}
	return ctx.Err()
}

// ask runs commands that do no harm if repeated. Any error reply fails it.
func (t *target) ask(ctx context.Context, commands ...[]any) (replies []any, _ error) {
	err := t.retry(ctx, func() (err error) {
		if replies, err = t.exchange(0, commands...); err == nil {
			err = firstError(replies)
		}
		return err
	})
	return replies, err
}

// commit applies commands as one transaction, exactly once. If the replies were
// lost on the way, all are errReplyLost. It starts in database 0, and must leave off there.
func (t *target) commit(ctx context.Context, workBytes int, commands [][]any) (replies []any, _ error) {
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	t.sequence++
	t.wrote = true
	sequence, watch := strconv.FormatInt(t.sequence, 10), []any{"WATCH", t.marker}
	pipeline := append([][]any{{"MULTI"}}, commands...)
	pipeline = append(pipeline, []any{"SET", t.marker, sequence, "PX", markerTTL.Milliseconds()}, []any{"EXEC"}, watch)
	var doubt, vanished bool
	err := t.retry(ctx, func() error {
		if !t.watching {
			seen, err := t.exchange(workBytes, watch, []any{"GET", t.marker})
			if err == nil {
				err = firstError(seen)
			}
			if err != nil {
				return err
			}
			if vanished = doubt && seen[1] != sequence && seen[1] != t.stored; vanished || seen[1] == sequence {
				replies, t.watching = slices.Repeat([]any{errReplyLost}, len(commands)), true
				return nil
			}
			t.stored = seen[1]
		}
		all, err := t.exchange(workBytes, pipeline...)
		if err != nil {
			doubt = true
			return err
		}
		err = firstError(all[:len(all)-1])
		if redis.HasErrorPrefix(errors.Unwrap(err), "CROSSSLOT") {
			return fmt.Errorf("the cluster is sharded, so the import needs a user who may run REDOUBT STATUS: %w", err)
		} else if err != nil {
			return err
		}
		if replies, t.watching = all[len(all)-2].([]any); !t.watching {
			return errRetry
		}
		t.watching = firstError(all[len(all)-1:]) == nil
		return nil
	})
	if t.stored = sequence; vanished {
		return nil, fmt.Errorf("cannot tell whether the last write was applied: the key %s was removed from the cluster", t.marker)
	}
	return replies, err
}
