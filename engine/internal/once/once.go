// Package once holds ONCE, which runs a command and keeps its reply at a key, so that a
// client can send it again without having it applied twice.
//
// Whenever the command has taken effect, its record is stored in the same step. Every replica
// captures the reply, which is thus replicated state. A record is immutable.
package once

import (
	"bytes"
	"slices"
	"strings"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/rdb"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

const (
	// callAt is where the wrapped call begins.
	callAt   = 3
	keyFlags = "RW access insert"

	// A reply of up to smallReplyBytes has its room before the command runs.
	smallReplyBytes = 128
	maxReplyBytes   = 16 << 20
	// replyCopies is how many times its size a reply may take of the working memory, while its
	// buffer grows and it is copied to the record and to the client.
	replyCopies = 8

	errOtherCall core.Error = "ERR the key holds the reply to another command"
	errOwnKey    core.Error = "ERR the key for the reply must not be one of the command's keys"

	// lostReply begins like the server's other errors for a command that has taken effect.
	lostReply = "-ERR the command ran, but its reply was too large to keep\r\n"
)

// passingRefusals begin the errors that the same call may not get the next time.
var passingRefusals = []string{"NOSCRIPT ", "OOM ", "NOPERM ", "ERR Function not found", "ERR ACL failure in script"}

// Family declares ONCE.
func Family() core.Family {
	return core.Family{
		Group: "generic",
		Kinds: []core.Kind{{Types: []rdb.Type{rdbType}, Level: core.Level2, Decode: decode}},
		Commands: []*core.Command{{
			Name: "once", Arity: -(callAt + 1), Level: core.Level2, WrapsAt: callAt,
			Flags: core.Write | core.DenyOOM | core.NoScript | core.SkipMonitor, ACL: "-keyspace",
			Keys:     []core.KeySpec{{Flags: keyFlags, Index: 1}, {Flags: "RW access update variable_flags"}},
			FindKeys: func([][]byte) []core.KeyRef { return []core.KeyRef{{Index: 1, Flags: keyFlags}} },
			Syntax:   "key ttl-ms command [arg [arg ...]]",
			Summary:  "Run a command or script once, and keep its reply at the key for repeats.",
			Growth:   growth, Handler: once,
		}},
	}
}

// growth is 0 for a repeat, which therefore works however short memory is.
func growth(c *core.Ctx, args [][]byte) int64 {
	cmd, call, err := c.Table.Named(args[0]).Wrapped(args)
	_, taken := c.Peek(args[1])
	if err != nil || taken {
		return 0
	}
	return storedBytes(args[1], smallReplyBytes) + max(c.Growth(cmd, call), 0)
}

func once(c *core.Ctx, args [][]byte) error {
	key := args[1]
	deadline, err := c.Lifetime(args[2])
	if err != nil {
		return err
	}
	cmd, call, err := c.Cmd.Wrapped(args)
	if err != nil {
		return err
	}
	id := identify(c, cmd, call)
	kept, err := core.Get[*record](c, key)
	switch {
	case err != nil:
		return err
	case kept != nil && kept.call != id:
		return errOtherCall
	case kept != nil:
		kept.repeat(c)
		return nil
	case namesKey(cmd, call, key):
		return errOwnKey
	}

	out := resp.Writer{RESP3: c.Out.RESP3, Limit: int(min(max(c.WorkingMemoryLeft()/replyCopies, smallReplyBytes), maxReplyBytes))}
	wrote, err := c.CallWrapped(cmd, call, &out, storedBytes(key, smallReplyBytes))
	if err != nil && !wrote && mayPass(err) {
		return err
	}
	reply := captured(&out, err)
	c.Charge(replySteps(len(reply)))
	c.Out.Raw(reply)
	keep(c, key, deadline, &record{call: id, resp3: out.RESP3, reply: string(reply)})
	return nil
}

func namesKey(cmd *core.Command, call [][]byte, key []byte) bool {
	refs, _ := cmd.KeysOf(call) // the command refuses a malformed count
	return slices.ContainsFunc(refs, func(ref core.KeyRef) bool {
		return bytes.Equal(call[ref.Index], key) && !strings.Contains(ref.Flags, "not_key")
	})
}

func mayPass(err error) bool {
	return slices.ContainsFunc(passingRefusals, func(start string) bool { return strings.HasPrefix(err.Error(), start) })
}

// captured returns the reply of a command that wrote to out and returned err.
func captured(out *resp.Writer, err error) []byte {
	if err != nil { // it may have overflowed before it failed
		out.Truncate(0)
		out.Error(err.Error())
	}
	if out.Overflowed() || out.Len() > out.Limit {
		return []byte(lostReply)
	}
	return out.Bytes()
}

// keep stores r, in place of whatever a script or SWAPDB has brought to the key. It cannot fail:
// where the reply has no room, the record still says that the command ran.
func keep(c *core.Ctx, key []byte, deadline int64, r *record) {
	if len(r.reply) > smallReplyBytes && storedBytes(key, len(r.reply)) > c.RoomLeft() {
		r.reply = lostReply
	}
	e := core.NewEntry(r)
	e.Deadline = deadline
	c.Peek(key) // an expired value is reported before it is replaced
	c.Bind(key, 0)
	c.Put(key, e)
	c.Changed(key, core.EventModule, "once")
}
