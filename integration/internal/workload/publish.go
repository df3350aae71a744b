package workload

import (
	"errors"
	"fmt"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

const (
	newsChannel = "news"
	newsScript  = "local n = redis.call('INCR', KEYS[1]) redis.call('PUBLISH', ARGV[1], KEYS[1] .. ' ' .. n) return n"
)

// publishing has scripts in every shard count up, and publish each number. Those messages
// reach group 0 through the shard's outbox. For as long as its node keeps a subscriber's
// connection, it must get each shard's numbers once each, in order and without a gap.
type publishing struct{ layout Layout }

// listener is what one subscriber knows, by the key that counts.
type listener struct {
	heard map[string]int64
	// owed has a number that was published after the subscription began.
	owed map[string]int64
}

func (w publishing) Roles() []func(Client) {
	return []func(Client){
		func(c Client) { w.publish(c, pick(c, w.layout.Owners()...)) },
		func(c Client) {
			// Under faults any wait may be in vain.
			_ = w.listen(c, []int{pick(c, w.layout.Owners()...)}, pick(c, time.Second, 5*time.Second), false)
		},
	}
}

func (w publishing) publish(c Client, shard int) (key string, r Result) {
	key = w.layout.Tag("news", shard)
	return key, c.Do(cmd("EVAL", newsScript, "1", key, newsChannel))
}

// listen subscribes on a new connection, publishes in some shards, and takes messages for
// the stay. If brief, it returns nil as soon as it has had its own.
func (w publishing) listen(c Client, shards []int, stay time.Duration, brief bool) error {
	conn := c.Dial()
	if conn == nil {
		return errors.New("the node takes no connection")
	}
	defer conn.Close()
	conn.Timeout = stay
	confirmation, err := conn.Do("SUBSCRIBE", newsChannel)
	if err != nil || confirmation.Err() != nil {
		return fmt.Errorf("SUBSCRIBE fails: %w", errors.Join(err, confirmation.Err()))
	}
	l := listener{heard: map[string]int64{}, owed: map[string]int64{}}
	for _, shard := range shards {
		key, r := w.publish(c, shard)
		if r.Outcome == Acked {
			l.owed[key] = r.Reply.Int()
		} else if brief {
			return fmt.Errorf("a script on %s fails", key)
		}
	}
	for leave := c.Now() + stay; err == nil && (!brief || len(l.owed) > 0); {
		var message cluster.Reply
		conn.Timeout = leave - c.Now()
		message, err = conn.Receive()
		if err == nil {
			err = l.hear(message)
		}
		if err == nil {
			c.Count("messages from shards")
		}
	}
	if errors.Is(err, errBroken) || errors.Is(err, cluster.ErrMalformed) {
		c.Violated("publish: %v", err)
	}
	if err != nil {
		return fmt.Errorf("a subscriber still lacks %v: %w", l.owed, err)
	}
	return nil
}

func (l listener) hear(message cluster.Reply) error {
	if len(message.Elems) != 3 || message.Elems[0].Text != "message" {
		return fmt.Errorf("%w: it has the message %.200s", errBroken, message)
	}
	var key string
	var number int64
	_, err := fmt.Sscan(message.Elems[2].Text, &key, &number)
	last, owed := l.heard[key], l.owed[key]
	switch {
	case err != nil:
		return fmt.Errorf("%w: it has the message %.200s", errBroken, message)
	case last != 0 && number != last+1:
		return fmt.Errorf("%w: %d came after %d from %s", errBroken, number, last, key)
	case owed != 0 && number > owed:
		return fmt.Errorf("%w: it began at %d from %s, though %d was published after SUBSCRIBE", errBroken, number, key, owed)
	case number == owed:
		delete(l.owed, key)
	}
	l.heard[key] = number
	return nil
}

// Check wants a message from every shard to arrive.
func (w publishing) Check(c Client) {
	settle(c, "publish", func() error { return w.listen(c, w.layout.Owners(), 5*time.Second, true) })
}
