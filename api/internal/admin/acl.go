package admin

import (
	"crypto/rand"
	"encoding/hex"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/conn"
	"github.com/redoubt-kv/redoubt/api/internal/protocol"
	"github.com/redoubt-kv/redoubt/engine"
)

const maxPasswordBits = 4096

// ACLCommands declares the ACL subcommands that the engine lacks.
func ACLCommands(d conn.Declarations) engine.Family {
	const (
		anyone = engine.NoScript | engine.Loading | engine.Stale
		admin  = anyone | engine.Admin
	)
	noFile := func(*conn.Conn, [][]byte) error {
		return engine.Errorf("This Redis instance is not configured to use an ACL file. Redoubt needs none: ACL SETUSER is durable, on all nodes.")
	}
	return engine.Family{Group: "server", Commands: []*engine.Command{{Name: "acl", Subcommands: []*engine.Command{
		d.With(generatePassword, engine.Command{
			Name: "genpass", Arity: -2, Flags: anyone, Since: "6.0.0", Syntax: "[bits]", Summary: "Get a random password, of 256 bits by default.",
		}),
		d.With(listRefusals, engine.Command{
			Name: "log", Arity: -2, Flags: admin, Since: "6.0.0", Syntax: "[count | RESET]", Summary: "List or clear this node's refused logins and commands.",
		}),
		d.With(noFile, engine.Command{Name: "save", Arity: 2, Flags: admin, Since: "6.0.0", Summary: "Refused: users are durable without a file."}),
		d.With(noFile, engine.Command{Name: "load", Arity: 2, Flags: admin, Since: "6.0.0", Summary: "Refused: users come from the log, not a file."}),
	}}}}
}

// optionalCount parses the one argument that a subcommand may have.
func optionalCount(args [][]byte, otherwise int64) (int64, error) {
	switch len(args) {
	case 2:
		return otherwise, nil
	case 3:
		return engine.Int(args[2])
	}
	return 0, protocol.ErrSubcommandSyntax(args)
}

func generatePassword(c *conn.Conn, args [][]byte) error {
	bits, err := optionalCount(args, 256)
	if err != nil {
		return err
	}
	if bits < 1 || bits > maxPasswordBits {
		return engine.Errorf("ACL GENPASS argument must be the number of bits for the output password, a positive number up to %d", maxPasswordBits)
	}
	random := make([]byte, (bits+7)/8)
	_, _ = rand.Read(random) // it never fails
	c.Reply().BulkString(hex.EncodeToString(random)[:(bits+3)/4])
	return nil
}

func listRefusals(c *conn.Conn, args [][]byte) error {
	if len(args) == 3 && engine.Is(args[2], "reset") {
		c.Hub.Recorder.Refusals.Clear()
		return c.OKUnless(nil)
	}
	count, err := optionalCount(args, 10)
	if err != nil {
		return err
	}
	w, entries := c.Reply(), c.Hub.Recorder.Refusals.Latest(count)
	text := func(name, value string) {
		w.BulkString(name)
		w.BulkString(value)
	}
	number := func(name string, value int64) {
		w.BulkString(name)
		w.Int(value)
	}
	w.Array(len(entries))
	for _, e := range entries {
		w.Map(10)
		number("count", e.Count)
		text("reason", e.Reason)
		text("context", e.Context)
		text("object", e.Object)
		text("username", e.User)
		w.BulkString("age-seconds")
		w.Double(float64(time.Since(e.Updated).Milliseconds()) / 1000)
		text("client-info", e.Client)
		number("entry-id", e.ID)
		number("timestamp-created", e.Created.UnixMilli())
		number("timestamp-last-updated", e.Updated.UnixMilli())
	}
	return nil
}
