// Package restore replaces the whole state with a backup, through the log.
//
// The file is uploaded in pieces, which are replicated state, and one last command
// loads it on every replica. Raft's own Restore would be quicker, but it changes
// the leader before the others agree, and a crash then splits the replicas.
//
// One key that is larger than a request comes in the same way.
package restore

import (
	"io"
	"strings"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

const (
	partName     = "upload"
	maxIDBytes   = 64
	maxFileBytes = 64 << 30

	errNoUpload core.Error = "ERR no such upload: it was discarded, or another restore has begun"
)

// Family declares the commands that `redoubt restore` and `redoubt import` send.
func Family() core.Family {
	// Not Write, which would hand them to every user with +@write.
	const flags = core.MayReplicate | core.Admin | core.NoScript
	return core.Family{
		Group: "server",
		Parts: []core.PartKind{{Name: partName, New: func() core.Part { return new(upload) }}},
		Commands: []*core.Command{{Name: "redoubt", Arity: -2, Summary: "Inspect and change the cluster.", Subcommands: []*core.Command{
			{
				Name: "upload", Arity: 5, Flags: flags | core.SkipMonitor | core.SkipSlowlog, Syntax: "id offset bytes",
				Summary: "Send the next piece of a backup or a DUMP payload. Offset 0 drops any other upload.", Handler: addPiece,
			},
			{
				Name: "restore", Arity: 4, Flags: flags | core.NoMulti, Syntax: "id size",
				Summary: "Replace all data with an uploaded backup.", Handler: restore,
			},
			{
				Name: "restorekey", Arity: -6, Flags: flags | core.DenyOOM, Keys: []core.KeySpec{{Flags: "OW update", Index: 4}},
				Syntax: "id size key ttl [REPLACE] [ABSTTL]", Summary: "RESTORE a key from an uploaded payload, and drop the upload.", Handler: restoreKey,
			},
			{Name: "discard", Arity: 3, Flags: flags, Syntax: "id", Summary: "Drop an upload.", Handler: discard},
		}}},
	}
}

// upload is the one file on its way in.
type upload struct {
	id     string
	pieces []string
	size   int64
}

func (u *upload) add(piece string) {
	u.pieces, u.size = append(u.pieces, piece), u.size+int64(len(piece))
}

func (u *upload) Freeze() func(*rdb.Writer) {
	frozen := *u // pieces are only appended
	return func(w *rdb.Writer) {
		w.String(frozen.id)
		w.Len(uint64(len(frozen.pieces)))
		for _, piece := range frozen.pieces {
			w.String(piece)
		}
	}
}

func (u *upload) Load(_ *core.State, r *rdb.Reader) {
	u.id = r.String()
	core.Repeat(r, func() { u.add(r.String()) })
}

func (*upload) Survive(core.Part) core.Part { return new(upload) }

func addPiece(c *core.Ctx, args [][]byte) error {
	u, id, piece := c.Part(partName).(*upload), args[2], args[4]
	offset, err := core.Count(args[3])
	switch {
	case err != nil:
		return err
	case len(id) == 0 || len(id) > maxIDBytes || len(piece) == 0 || offset > maxFileBytes-int64(len(piece)):
		return core.Errorf("an upload needs an id of up to %d bytes, and pieces of up to %d bytes in all", maxIDBytes, int64(maxFileBytes))
	case offset == 0:
		*u = upload{id: string(id)}
	case u.id != string(id):
		return errNoUpload
	case offset != u.size:
		return core.Errorf("the upload is at offset %d", u.size)
	}
	u.add(string(piece))
	c.Out.OK()
	return nil
}

func discard(c *core.Ctx, args [][]byte) error {
	if u := c.Part(partName).(*upload); u.id == string(args[2]) {
		*u = upload{}
	}
	c.Out.OK()
	return nil
}

// complete returns the upload that has that id and size.
func complete(c *core.Ctx, id, sizeText []byte) (*upload, error) {
	u := c.Part(partName).(*upload)
	size, err := core.Count(sizeText)
	switch {
	case err != nil:
		return nil, err
	case u.size == 0 || u.id != string(id):
		return nil, errNoUpload
	case size != u.size:
		return nil, core.Errorf("the upload is at offset %d", u.size)
	}
	return u, nil
}

func restoreKey(c *core.Ctx, args [][]byte) error {
	u, err := complete(c, args[2], args[3])
	if err != nil {
		return err
	}
	name, payload := []byte("restore"), core.View(strings.Join(u.pieces, ""))
	// Not through Call, which would show the whole payload to MONITOR.
	err = c.Table.Named(name).Handler(c, append([][]byte{name, args[4], args[5], payload}, args[6:]...))
	if err == nil {
		*u = upload{}
	}
	return err
}

func restore(c *core.Ctx, args [][]byte) error {
	u, err := complete(c, args[2], args[3])
	if err != nil {
		return err
	}
	if c.Host.Load == nil {
		return core.Errorf("backups cannot be read here")
	}
	pieces := make([]io.Reader, len(u.pieces))
	for i, piece := range u.pieces {
		pieces[i] = strings.NewReader(piece)
	}
	backup, err := c.Host.Load(io.MultiReader(pieces...))
	if err != nil {
		return core.Errorf("the upload is not a sound backup: %v", err)
	}
	if backup.Level() > c.Level() { // a replica of an older release has failed to load it
		return core.Errorf("the backup is of feature level %d, but the cluster is at level %d: finish its upgrade first", backup.Level(), c.Level())
	}
	backup.Raise(c.Level())
	c.Replace(backup)
	c.Out.OK()
	return nil
}
