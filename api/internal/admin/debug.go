package admin

import (
	"crypto/sha256"
	"encoding/hex"
	"strconv"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/conn"
	"github.com/redoubt-kv/redoubt/api/internal/protocol"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/raftnode"
)

func (a *Admin) debugCommand(d conn.Declarations) *engine.Command {
	const flags = engine.Admin | engine.NoScript | engine.Loading | engine.Stale
	return &engine.Command{Name: "debug", Arity: -2, Flags: flags, Since: "1.0.0", Summary: "Look inside this node.", Subcommands: []*engine.Command{
		d.With(a.digest, engine.Command{
			Name: "digest", Arity: 2, Flags: flags, Since: "1.0.0", Summary: "Hash the whole replicated state on this node, once it has caught up.",
		}),
		d.With(sleep, engine.Command{
			Name: "sleep", Arity: 3, Flags: flags, Since: "1.0.0", Syntax: "seconds", Summary: "Hold up this connection, and no other.",
		}),
		d.With(sampleReply, engine.Command{
			Name: "protocol", Arity: 3, Flags: flags, Since: "6.0.0", Syntax: "type", Summary: "Get a sample of a reply type, for testing clients.",
		}),
		engine.HelpCommand("1.0.0"),
	}}
}

func (a *Admin) digest(c *conn.Conn, _ [][]byte) (err error) {
	groups := GroupsOf(a.Node)
	if c.Pipeline.ReadMode != raftnode.Stale {
		groups, err = a.caughtUpGroups(c.In.Arrival)
		if err != nil {
			return err
		}
	}
	digest := groups[0].FSM().Freeze().Digest()
	for _, g := range groups[1:] { // one view at a time
		sum := sha256.Sum256([]byte(digest + g.FSM().Freeze().Digest()))
		digest = hex.EncodeToString(sum[:])[:len(digest)]
	}
	c.Reply().Status(digest)
	return nil
}

func sleep(c *conn.Conn, args [][]byte) error {
	seconds, err := strconv.ParseFloat(string(engine.Clip(args[2])), 64)
	if err != nil || !(0 <= seconds && seconds <= protocol.Forever.Seconds()) {
		return engine.Errorf("value is not a valid float")
	}
	c.Stall(time.Duration(seconds*float64(time.Second)), nil)
	return c.OKUnless(nil)
}

// sampleReply gives the values that client libraries' tests expect.
func sampleReply(c *conn.Conn, args [][]byte) error {
	const size = 3
	switch w, kind := c.Reply(), protocol.Keyword(args[2]); kind {
	case "string":
		w.BulkString("Hello World")
	case "integer":
		w.Int(12345)
	case "double":
		w.Double(3.141)
	case "bignum":
		w.BigNumber("1234567999999999999999999999999999999")
	case "null":
		w.Null()
	case "true", "false":
		w.Bool(kind == "true")
	case "verbatim":
		w.Verbatim("txt", "This is a verbatim\nstring")
	case "array", "set", "map":
		map[string]func(int){"array": w.Array, "set": w.Set, "map": w.Map}[kind](size)
		for i := range int64(size) {
			w.Int(i)
			if kind == "map" {
				w.Bool(i == 1)
			}
		}
	case "attrib":
		if w.RESP3 {
			w.Raw([]byte("|1\r\n$14\r\nkey-popularity\r\n*2\r\n$7\r\nkey:123\r\n:90\r\n"))
		}
		w.BulkString("Some real reply following the attribute")
	case "push":
		if !w.RESP3 {
			return engine.Errorf("RESP2 is not supported by this command")
		}
		w.BulkString("Some real reply following the push reply")
		w.Push(2)
		w.BulkString("server-cpu-usage")
		w.Int(42)
	default:
		return engine.Errorf("Wrong protocol type name. Please use one of the following: " +
			"string|integer|double|bignum|null|array|set|map|attrib|push|verbatim|true|false")
	}
	return nil
}
