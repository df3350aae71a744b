package fsm

import (
	"fmt"
	"io"

	"github.com/redoubt-kv/redoubt/engine/resp"
)

// Copy is another replica's state, which is to replace this one's while the log goes on.
type Copy struct{ replica *FSM }

// LoadCopy reads a snapshot, and changes nothing.
func (f *FSM) LoadCopy(r io.Reader) (*Copy, error) {
	replica := New(Config{Table: f.config.Table, Listener: unheard{}, Facts: f.config.Facts, ReplyLimit: f.config.ReplyLimit}, 0, 0)
	replica.checks.off = true
	if err := replica.Restore(r); err != nil {
		return nil, err
	}
	return &Copy{replica}, nil
}

// Applied returns the index of the last entry that the copy holds.
func (c *Copy) Applied() uint64 { return c.replica.Applied() }

// Adopt replaces the state with c, to clients as Restore does, but stays at its index,
// which it returns. c must not be ahead. entry returns the data of an applied log entry,
// as Apply takes it. On error nothing has changed.
func (f *FSM) Adopt(c *Copy, entry func(index uint64) ([]byte, error)) (at uint64, err error) {
	// Most of the way is made without holding up Apply.
	if err := c.replay(f.Applied(), entry); err != nil {
		return 0, err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if err := c.replay(f.meta.index, entry); err != nil {
		return 0, err
	}
	c.replica.state.Host = f.host
	f.replace(c.replica.state, c.replica.meta)
	return f.meta.index, nil
}

func (c *Copy) replay(upTo uint64, entry func(index uint64) ([]byte, error)) error {
	if c.Applied() > upTo {
		return fmt.Errorf("the copy is of entry %d, and this replica only at %d", c.Applied(), upTo)
	}
	for index := c.Applied() + 1; index <= upTo; index++ {
		data, err := entry(index)
		if err != nil {
			return fmt.Errorf("log entry %d: %w", index, err)
		}
		if err := c.replica.Apply(index, data); err != nil {
			return err
		}
	}
	return nil
}

// unheard is the Listener of a Copy. This node has acted on its entries already.
type unheard struct{}

func (unheard) Push(uint64, func(*resp.Writer)) {}
func (unheard) Wake(uint64, []byte)             {}
func (unheard) KeyChanged([]byte, uint64)       {}
func (unheard) Flushed()                        {}
func (unheard) Panicked(string, any, []byte)    {}
func (unheard) Dropped()                        {}
func (unheard) Restored(func(uint64) bool)      {}
