package importer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/redis/go-redis/v9"

	"github.com/redoubt-kv/redoubt/cmd/internal/printable"
	"github.com/redoubt-kv/redoubt/engine"
)

const (
	// Changes are sent when they reach either of these.
	groupBytes = 1 << 20
	groupKeys  = 2048
	// A transaction is larger only if one step is.
	maxTransactionBytes = 4 << 20
	pieceBytes          = 512 << 10
	// framingBytes is more than RESP adds to an argument.
	framingBytes = 16
	// stepBytes is room for all of a step but its key, payload or code.
	stepBytes = 320
	// maxSends is how often a key is sent while the replies keep getting lost.
	maxSends = 10
)

// change is what a key is to hold.
type change struct {
	name     keyName
	payload  []byte // nil if the source has no such key
	deadline int64
	ours     bool // whatever the cluster has under that name, this import wrote
}

func newChange(name keyName, e engine.Entry) change {
	// A stream's note has the times at which its consumers were last active.
	return change{name: name, payload: e.Dump(e.Type() == "stream"), deadline: e.Deadline}
}

// step is a command for the cluster.
type step struct {
	db        int
	key       *string // any of its keys, which a sharded cluster wants in one slot; nil for none
	args      [][]byte
	workBytes int    // that it handles beyond its arguments
	upload    string // the ID, if it sends a piece
	// ifRepeated begins the error that a step without a key gets if it was applied before.
	ifRepeated string
	// done gets its error reply, errReplyLost or nil. An error from done stops the import.
	done func(error) error
}

func (s step) bytes() int {
	n := len("SELECT 15") + 2*framingBytes
	for _, arg := range s.args {
		n += len(arg) + framingBytes
	}
	return n
}

// sender writes to the cluster, and leaves alone what was there unless told to replace it.
type sender struct {
	target  *target
	replace bool
	summary *Summary
	// kept, if not nil, collects the names of the keys that stay the cluster's own.
	kept      map[keyName]bool
	libraries map[string]string // as last sent or kept
	keptLibs  map[string]bool

	steps   []step // go before changes
	changes []change
	bytes   int
	inDoubt []doubt
}

// doubt is a change whose reply was lost.
type doubt struct {
	change
	taken bool // as for plan
}

func newSender(t *target, replace bool, summary *Summary) *sender {
	return &sender{target: t, replace: replace, summary: summary, keptLibs: map[string]bool{}}
}

func (s *sender) checkKey(nameBytes int) error { return s.checkFits("its name", nameBytes) }

func (s *sender) checkFits(what string, bytes int) error {
	if bytes > s.target.room-stepBytes {
		return fmt.Errorf("%s, of %d bytes, does not fit in a request: raise the cluster's --max-request-bytes", what, bytes)
	}
	return nil
}

// add sends c, now or with the next flush.
func (s *sender) add(ctx context.Context, c change) error {
	s.changes, s.bytes = append(s.changes, c), s.bytes+len(c.name.key)+len(c.payload)
	if s.bytes < groupBytes && len(s.changes) < groupKeys {
		return nil
	}
	return s.flush(ctx)
}

func (s *sender) flush(ctx context.Context) error {
	var unknown []keyName
	for _, c := range s.changes {
		if !c.ours {
			unknown = append(unknown, c.name)
		}
	}
	existing, err := s.existing(ctx, unknown)
	if err != nil {
		return err
	}
	now := s.target.now()
	for _, c := range s.changes {
		s.plan(c, existing[c.name], now)
	}
	s.changes, s.bytes = nil, 0
	for sends := 1; ; sends++ {
		steps := s.steps
		s.steps, s.inDoubt = nil, nil
		err = s.apply(ctx, steps)
		if err == nil {
			err = s.resolveDoubts(ctx)
		}
		if err != nil || len(s.steps) == 0 {
			return err
		}
		if sends == maxSends {
			return fmt.Errorf("cannot tell whether the cluster took %v: the reply was lost %d times", s.inDoubt[0].name, sends)
		}
	}
}

// resolveDoubts counts the new keys that have arrived, and plans the other changes again. That a
// key exists says nothing if one was there before, but replacing it twice does no harm.
func (s *sender) resolveDoubts(ctx context.Context) error {
	var created []keyName
	for _, d := range s.inDoubt {
		if !d.ours && !d.taken {
			created = append(created, d.name)
		}
	}
	arrived, err := s.existing(ctx, created)
	if err != nil {
		return err
	}
	s.inDoubt = slices.DeleteFunc(s.inDoubt, func(d doubt) bool { return arrived[d.name] })
	s.summary.Imported += int64(len(arrived))
	for _, d := range s.inDoubt {
		s.plan(d.change, d.taken, s.target.now())
	}
	return nil
}

// existing returns which of the keys the cluster has. It may reorder names.
func (s *sender) existing(ctx context.Context, names []keyName) (map[keyName]bool, error) {
	found := map[keyName]bool{}
	if layout := s.target.layout; layout != nil { // a pipeline waits at each change of shard
		slices.SortStableFunc(names, func(a, b keyName) int { return layout.shardOf(a.key) - layout.shardOf(b.key) })
	}
	for group := range slices.Chunk(names, groupKeys) {
		steps := make([]step, len(group))
		for i, name := range group {
			steps[i] = step{db: name.db, args: words("EXISTS", name.key)}
		}
		commands, places := withSelects(steps)
		replies, err := s.target.ask(ctx, commands...)
		if err != nil {
			return nil, err
		}
		for i, name := range group {
			if replies[places[i]] == int64(1) {
				found[name] = true
			}
		}
	}
	return found, nil
}

// plan adds the steps for a change. taken says that the cluster has a key of its own there.
func (s *sender) plan(c change, taken bool, now int64) {
	expired := c.payload != nil && c.deadline != 0 && c.deadline <= now
	if expired {
		s.summary.Expired++
	}
	switch following := s.kept != nil; {
	case c.payload != nil && taken && !s.replace:
		s.keep(c.name, !expired)
	case c.payload != nil && !expired:
		s.planRestore(c, taken)
	case c.ours || expired && taken && following: // the source may yet renew it
		s.steps = append(s.steps, step{db: c.name.db, key: &c.name.key, args: words("DEL", c.name.key), done: failOn(c.name)})
	}
}

func (s *sender) keep(name keyName, count bool) {
	if count {
		s.summary.Kept++
	}
	if s.kept != nil {
		s.kept[name] = true
	}
}

func (s *sender) planRestore(c change, taken bool) {
	options := words("ABSTTL")
	if c.ours || s.replace {
		options = words("ABSTTL", "REPLACE")
	}
	fail, deadline := failOn(c.name), strconv.FormatInt(c.deadline, 10)
	last := step{db: c.name.db, key: &c.name.key, args: slices.Concat(words("RESTORE", c.name.key, deadline), [][]byte{c.payload}, options)}
	if last.bytes() > s.target.room { // in pieces, which nobody sees until the last step
		id, offset := s.target.marker+s.target.layout.tagOf(c.name.key), 0
		for piece := range slices.Chunk(c.payload, min(pieceBytes, s.target.room-stepBytes)) {
			args := append(words("REDOUBT", "UPLOAD", id, strconv.Itoa(offset)), piece)
			offset += len(piece)
			s.steps = append(s.steps, step{args: args, upload: id, ifRepeated: fmt.Sprint("the upload is at offset ", offset), done: fail})
		}
		last.args = append(words("REDOUBT", "RESTOREKEY", id, strconv.Itoa(offset), c.name.key, deadline), options...)
		last.workBytes = offset
	}
	last.done = func(err error) error {
		switch {
		case errors.Is(err, errReplyLost):
			s.inDoubt = append(s.inDoubt, doubt{c, taken})
		case redis.HasErrorPrefix(err, "BUSYKEY"): // made since we looked
			s.keep(c.name, true)
		case err != nil:
			return fail(err)
		default:
			if s.summary.Imported++; taken {
				s.summary.Replaced++
			}
		}
		return nil
	}
	s.steps = append(s.steps, last)
}

func failOn(what any) func(error) error {
	return func(err error) error {
		if err != nil && !errors.Is(err, errReplyLost) {
			return fmt.Errorf("the cluster refused %v: %s", what, printable.Text(err.Error()))
		}
		return nil
	}
}

// apply runs steps in order, in as few transactions as the limits allow.
func (s *sender) apply(ctx context.Context, steps []step) error {
	for len(steps) > 0 {
		var n, bytes, work int
		for ; n < len(steps) && (n == 0 || bytes+steps[n].bytes() <= s.transactionBytes()); n++ {
			bytes, work = bytes+steps[n].bytes(), work+steps[n].workBytes
			s.target.upload = cmp.Or(steps[n].upload, s.target.upload)
		}
		var err error
		if s.target.layout != nil {
			err = s.target.applyBySlot(ctx, steps[:n])
		} else {
			err = s.applyTogether(ctx, steps[:n], bytes+work)
		}
		if err != nil {
			return err
		}
		steps = steps[n:]
	}
	return nil
}

func (s *sender) applyTogether(ctx context.Context, steps []step, workBytes int) error {
	commands, places := withSelects(steps)
	replies, err := s.target.commit(ctx, workBytes, commands)
	for i := 0; i < len(steps) && err == nil; i++ {
		refusal, _ := replies[places[i]].(error)
		err = steps[i].done(refusal)
	}
	return err
}

func (s *sender) transactionBytes() int { return min(maxTransactionBytes, s.target.room) }

// withSelects returns commands that run steps, starting and ending in database 0,
// and the place of each step among them.
func withSelects(steps []step) (commands [][]any, places []int) {
	db := 0
	for _, s := range steps {
		if s.db != db {
			commands, db = append(commands, []any{"SELECT", s.db}), s.db
		}
		args := make([]any, len(s.args))
		for i, arg := range s.args {
			args[i] = arg
		}
		commands, places = append(commands, args), append(places, len(commands))
	}
	if db != 0 {
		commands = append(commands, []any{"SELECT", 0})
	}
	return commands, places
}
