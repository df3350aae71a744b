// Package restore replaces the whole state with a backup, through the log.
//
// The file is uploaded in pieces, which are replicated state, and one last command
// loads it on every replica. Raft's own Restore would be quicker, but it changes
// the leader before the others agree, and a crash then splits the replicas.
//
// One key that is larger than a request comes in the same way. In a sharded cluster its upload
// has an ID with a hash tag, which takes it to the key's shard.
package restore

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/redoubt-kv/redoubt/engine/internal/argv"
	"github.com/redoubt-kv/redoubt/engine/internal/codec"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/declare"
	"github.com/redoubt-kv/redoubt/engine/internal/keys"
	"github.com/redoubt-kv/redoubt/engine/internal/keyspace"
	"github.com/redoubt-kv/redoubt/engine/rdb"
	"github.com/redoubt-kv/redoubt/engine/slot"
)

const (
	partName     = "upload"
	maxIDBytes   = 64
	maxFileBytes = 64 << 30
	// pieceBytes is the memory that a piece takes beside its own.
	pieceBytes = 64

	errNoUpload core.Error = "ERR no such upload: it was discarded, or another restore has begun"
	errUntagged core.Error = "CROSSSLOT the upload must be in the slot of the key: give its id the key's hash tag, as in {user1}:upload"
)

// Family declares the commands that `redoubt restore` and `redoubt import` send.
func Family() core.Family {
	// Not Write, which would hand them to every user with +@write.
	const flags = core.MayReplicate | core.Admin | core.NoScript
	return core.Family{
		Group: "server",
		Parts: []core.PartKind{
			{Name: partName, New: func() core.Part { return new(upload) }},
			{Name: stagePart, Level: core.Level2, New: func() core.Part { return new(stage) }},
		},
		Directives: stageDirectives(),
		Commands: []*core.Command{{Name: "redoubt", Arity: -2, Summary: "Inspect and change the cluster.", Subcommands: []*core.Command{
			{
				Name: "upload", Arity: 5, TagAt: 2, Flags: flags | core.SkipMonitor | core.SkipSlowlog | core.AddsData, Syntax: "id offset bytes",
				Summary: "Send the next piece of a backup or a DUMP payload. Offset 0 drops any other upload.", Handler: addPiece,
			},
			{
				Name: "restore", Arity: 4, Scope: core.Spanning, Flags: flags | core.NoMulti, Syntax: "id size",
				Summary: "Replace all data with an uploaded backup.", Handler: restore,
			},
			{
				Name: "restorekey", Arity: -6, TagAt: 2, Flags: flags | core.DenyOOM, Keys: []core.KeySpec{{Flags: "OW update", Index: 4}},
				Syntax: "id size key ttl [REPLACE] [ABSTTL]", Summary: "RESTORE a key from an uploaded payload, and drop the upload.", Handler: restoreKey,
				Growth: declare.HandlerReserves,
			},
			{Name: "discard", Arity: 3, TagAt: 2, Flags: flags, Syntax: "id", Summary: "Drop an upload.", Handler: discard},
		}}},
	}
}

// upload is the one file on its way in.
type upload struct {
	id     string
	pieces [][]byte
	size   int64
}

func (u *upload) add(piece []byte) {
	u.pieces, u.size = append(u.pieces, piece), u.size+int64(len(piece))
}

func (u *upload) Freeze() func(*rdb.Writer) {
	frozen := *u // pieces are only appended
	return func(w *rdb.Writer) {
		w.String(frozen.id)
		w.Len(uint64(len(frozen.pieces)))
		for _, piece := range frozen.pieces {
			w.Bytes(piece)
		}
	}
}

func (u *upload) Load(_ *core.State, r *rdb.Reader) {
	u.id = r.String()
	codec.Repeat(r, func() { u.add(r.Bytes()) })
}

func (*upload) Survive(core.Part) core.Part { return new(upload) }

func (*upload) IsUnrestored() {}

// heldBytes returns the memory that the upload takes.
func (u *upload) heldBytes() int64 { return u.size + int64(len(u.pieces))*pieceBytes }

// errTooLarge says that what does not fit into maxBytes, and what helps.
func errTooLarge(what string, maxBytes int64, advice string) error {
	return core.Error(fmt.Sprintf("OOM %s takes more than the %d bytes that 'memory-ceiling' leaves for it: %s", what, maxBytes, advice))
}

// inShard says which shard's part of what is meant, if any.
func inShard(c *core.Ctx, what string) string {
	if l := c.Layout(); l.IsShard() {
		return fmt.Sprintf("shard %d's part of %s", l.Group, what)
	}
	return what
}

const largerNodes = "give every node a higher --memory-limit"

func addPiece(c *core.Ctx, args [][]byte) error {
	if err := c.Part(partName).(*upload).addPiece(c, args[2], args[3], args[4]); err != nil {
		return err
	}
	c.Out.OK()
	return nil
}

// addPiece changes nothing on an error.
func (u *upload) addPiece(c *core.Ctx, id, offsetText, piece []byte) error {
	next := *u
	offset, err := argv.Count(offsetText)
	switch {
	case err != nil:
		return err
	case len(id) == 0 || len(id) > maxIDBytes || len(piece) == 0 || offset > maxFileBytes-int64(len(piece)):
		return core.Errorf("an upload needs an id of up to %d bytes, and pieces of up to %d bytes in all", maxIDBytes, int64(maxFileBytes))
	case offset == 0:
		next = upload{id: string(id)}
	case u.id != string(id):
		return errNoUpload
	case offset != u.size:
		return core.Errorf("the upload is at offset %d", u.size)
	}
	if ceiling := c.Shares().Data; next.heldBytes()+int64(len(piece))+pieceBytes > ceiling {
		return errTooLarge(inShard(c, "the upload"), ceiling, largerNodes)
	}
	c.VisitAllocation(len(piece))
	c.Borrow(int64(len(piece))) // so that the node makes room
	next.add(bytes.Clone(piece))
	*u = next
	return nil
}

func discard(c *core.Ctx, args [][]byte) error {
	if u := c.Part(partName).(*upload); u.id == string(args[2]) {
		*u = upload{}
	}
	c.Out.OK()
	return nil
}

// checkComplete returns an error unless the upload has that id and size.
func (u *upload) checkComplete(id, sizeText []byte) error {
	size, err := argv.Count(sizeText)
	switch {
	case err != nil:
		return err
	case u.size == 0 || u.id != string(id):
		return errNoUpload
	case size != u.size:
		return core.Errorf("the upload is at offset %d", u.size)
	}
	return nil
}

func restoreKey(c *core.Ctx, args [][]byte) error {
	u := c.Part(partName).(*upload)
	if c.Layout().IsShard() && !slot.HasTag(args[2]) {
		return errUntagged
	}
	if err := u.checkComplete(args[2], args[3]); err != nil {
		return err
	}
	err := keys.Restore(c, args[4], args[5], u.pieces, args[6:])
	if err == nil {
		*u = upload{}
	}
	return err
}

func restore(c *core.Ctx, args [][]byte) error {
	u := c.Part(partName).(*upload)
	if err := u.checkComplete(args[2], args[3]); err != nil {
		return err
	}
	backup, err := u.load(c, u.room(c))
	if err != nil {
		return err
	}
	c.Replace(backup)
	c.Out.OK()
	return nil
}

// room is how much a backup's keys may take, and what helps if that is too little.
type room struct {
	bytes  int64
	advice string
}

// room lets the old data, the upload and the new data, which are all held, take twice the ceiling.
func (u *upload) room(c *core.Ctx) room {
	ceiling, advice := c.Shares().Data, largerNodes
	maxBytes := 2*ceiling - (c.UsedMemory() - keyspace.EmptyBytes) - u.heldBytes()
	if maxBytes < ceiling {
		advice = "delete the present data with FLUSHALL first, or " + advice
	}
	return room{max(min(maxBytes, ceiling-keyspace.EmptyBytes), 0), advice}
}

func (r room) exceeded(c *core.Ctx) error {
	return errTooLarge(inShard(c, "the backup's data"), r.bytes, r.advice)
}

// load returns the upload as a State of the cluster's feature level.
func (u *upload) load(c *core.Ctx, within room) (*core.State, error) {
	if c.Host.Load == nil {
		return nil, core.Errorf("backups cannot be read here")
	}
	backup, err := c.LoadBackup(rdb.Concat(u.pieces), u.size, within.bytes)
	switch {
	case errors.Is(err, core.ErrTooLarge):
		return nil, within.exceeded(c)
	case err != nil:
		return nil, errUnsound(err)
	case backup.Level() > c.Level(): // a replica of an older release has failed to load it
		return nil, core.Errorf("the backup is of feature level %d, but the cluster is at level %d: finish its upgrade first", backup.Level(), c.Level())
	case backup.Layout().Slots != nil:
		return nil, core.ErrNotWhole
	}
	backup.Raise(c.Level())
	return backup, nil
}

func errUnsound(cause error) error { return core.Errorf("the upload is not a sound backup: %v", cause) }

// Explain returns the reply for a backup from core.NewBackup that could not be read.
func Explain(err error, maxBytes int64) error {
	switch {
	case errors.Is(err, core.ErrTooLarge):
		return errTooLarge("a value of the backup", maxBytes, largerNodes)
	case errors.Is(err, core.ErrNotWhole):
		return core.ErrNotWhole
	}
	return errUnsound(err)
}
