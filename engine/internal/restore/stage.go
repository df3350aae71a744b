package restore

import (
	"slices"
	"strconv"

	"github.com/redoubt-kv/redoubt/engine/internal/argv"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/keyspace"
	"github.com/redoubt-kv/redoubt/engine/internal/quota"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// In a sharded cluster the upload is in the control group. The node that is told to restore it
// stages each group's part in that group's own log, and has it verified there. A barrier then
// pins the parts, and has all take effect or none.

const (
	stagePart = "stage"

	takeName    = "upload-take"
	pieceName   = "stage-piece"
	verifyName  = "stage-verify"
	unstageName = "stage-drop"

	errPinned core.Error = "ERR another restore is taking effect: try again"
)

func stageDirectives() []*core.Command {
	return []*core.Command{
		{Name: takeName, Arity: 3, Handler: takeUpload},
		{Name: pieceName, Arity: 5, Handler: stagePiece},
		{Name: verifyName, Arity: 3, Handler: verifyStage},
		{Name: unstageName, Arity: 2, Handler: dropStage},
	}
}

// Stage names a file that a node brings into a group's log. The zero value is none.
type Stage struct {
	// ID is new for each attempt.
	ID string
	// PatienceMillis is how long the other nodes leave it to its sender, before they drop it.
	PatienceMillis int64
}

// Piece is the directive that adds to the file. At offset 0 it drops any other.
func (s Stage) Piece(offset int64, piece []byte) [][]byte {
	return [][]byte{[]byte(pieceName), []byte(s.ID), number(offset), piece, number(s.PatienceMillis)}
}

// Verify is the directive that fails unless the file is the group's part of a backup, and fits.
func (s Stage) Verify(size int64) [][]byte {
	return [][]byte{[]byte(verifyName), []byte(s.ID), number(size)}
}

// Drop is the directive that frees the file, unless a barrier has pinned it.
func (s Stage) Drop() [][]byte { return [][]byte{[]byte(unstageName), []byte(s.ID)} }

// TakeUpload is the directive that drops an upload, and fails unless that has the id and size.
func TakeUpload(id, size []byte) [][]byte { return [][]byte{[]byte(takeName), id, size} }

func number(n int64) []byte { return strconv.AppendInt(nil, n, 10) }

// Uploaded returns the pieces of the upload that has that id and size. They never change.
func Uploaded(s *core.State, id, size []byte) ([][]byte, error) {
	u := s.Part(partName).(*upload)
	if err := u.checkComplete(id, size); err != nil {
		return nil, err
	}
	return slices.Clone(u.pieces), nil
}

// stage is the Part that holds a group's one staged file.
type stage struct {
	upload
	patienceMillis int64
	dataBytes      int64 // what the file takes once it is loaded; 0 until it is verified
	pinned         bool
}

func stageOf(s *core.State) *stage { return s.Part(stagePart).(*stage) }

// StageOf returns what is staged in a group.
func StageOf(s *core.State) Stage {
	st := stageOf(s)
	return Stage{st.id, st.patienceMillis}
}

func (st *stage) Freeze() func(*rdb.Writer) {
	frozen, encodeFile := *st, st.upload.Freeze()
	return func(w *rdb.Writer) {
		encodeFile(w)
		w.Len(uint64(frozen.patienceMillis))
		w.Len(uint64(frozen.dataBytes))
		if frozen.pinned {
			w.Byte(1)
		} else {
			w.Byte(0)
		}
	}
}

func (st *stage) Load(s *core.State, r *rdb.Reader) {
	st.upload.Load(s, r)
	st.patienceMillis, st.dataBytes, st.pinned = int64(r.Len()), int64(r.Len()), r.Byte() != 0
}

func (*stage) Survive(core.Part) core.Part { return new(stage) }

func takeUpload(c *core.Ctx, args [][]byte) error {
	u := c.Part(partName).(*upload)
	if err := u.checkComplete(args[1], args[2]); err != nil {
		return err
	}
	*u = upload{}
	c.Out.OK()
	return nil
}

func stagePiece(c *core.Ctx, args [][]byte) error {
	st := stageOf(c.State)
	patience, err := argv.Count(args[4])
	switch {
	case err != nil:
		return err
	case st.pinned:
		return errPinned
	}
	if err := st.addPiece(c, args[1], args[2], args[3]); err != nil {
		return err
	}
	st.patienceMillis, st.dataBytes = patience, 0
	c.Out.OK()
	return nil
}

// verifyStage loads the file and drops the result, which no snapshot could hold.
func verifyStage(c *core.Ctx, args [][]byte) error {
	st := stageOf(c.State)
	if err := st.checkComplete(args[1], args[2]); err != nil {
		return err
	}
	backup, err := st.load(c, st.room(c))
	if err != nil {
		return err
	}
	st.dataBytes = backup.UsedMemory()
	c.Out.OK()
	return nil
}

func dropStage(c *core.Ctx, args [][]byte) error {
	if st := stageOf(c.State); st.id == string(args[1]) && !st.pinned {
		*st = stage{}
	}
	c.Out.OK()
	return nil
}

func (st *stage) isVerified(id string) bool { return st.id == id && st.dataBytes != 0 }

// Pin keeps a verified file staged until Unpin, so that TakeEffect cannot fail. The shard must
// take no writes meanwhile.
func Pin(c *core.Ctx, id string) error {
	st := stageOf(c.State)
	if !st.isVerified(id) {
		return errNoUpload
	}
	if room := st.room(c); st.dataBytes > room.bytes+keyspace.EmptyBytes { // the present data has grown
		return room.exceeded(c)
	}
	st.pinned = true
	return nil
}

// Unpin undoes Pin, if there was one.
func Unpin(c *core.Ctx) { stageOf(c.State).pinned = false }

// TakeEffect replaces the group's data with a verified file. On an error nothing has changed.
func TakeEffect(c *core.Ctx, id string) error {
	st := stageOf(c.State)
	if !st.isVerified(id) {
		return errNoUpload
	}
	backup, err := st.load(c, room{bytes: quota.Unlimited})
	if err != nil {
		return err
	}
	c.ReplaceGroup(backup)
	return nil
}
