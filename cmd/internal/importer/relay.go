package importer

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/redoubt-kv/redoubt/engine"
)

// deadlineMargin is how far off a key's deadline must be for the cluster to be
// sure to have the key still, when a command arrives. Half is for the way there.
const deadlineMargin = 10 * time.Second

// relay replays a live source's commands in the mirror, and brings the cluster along.
//
// It passes a command on if that is sure to do there what it does here. Often it is not:
// the cluster expires keys by its own clock, has keys that were kept, and if sharded takes
// one slot at a time. Then the keys that the command writes become stale, and are sent whole
// at the end of the batch.
type relay struct {
	*importer
	mirror *mirror
	stale  map[keyName]bool // to whether the key was ours before
	// claimed holds the keys of this batch that the cluster lacked when the mirror
	// did, or that commands were passed on for.
	claimed          map[keyName]bool
	librariesChanged bool // for the follower to send
}

func newRelay(im *importer) *relay {
	return &relay{importer: im, stale: map[keyName]bool{}}
}

func (r *relay) apply(ctx context.Context, calls []call) error {
	if err := r.claimVacant(ctx, calls); err != nil {
		return err
	}
	var passed []keyName
	var refused bool
	// A lost reply is not taken for a refusal: sending all those keys whole would not keep up on a bad link.
	noteRefusal := func(err error) error {
		refused = refused || err != nil && !errors.Is(err, errReplyLost)
		return nil
	}
	start := r.target.now()
	for _, c := range calls {
		var tracer engine.Tracer = r
		s := step{db: c.db, args: c.Args, done: noteRefusal}
		if names := keysOf(c.cmd, c.db, c.Args); s.bytes() <= r.out.transactionBytes() && r.canPass(c.cmd, names, start) {
			s.key = &names[0].key
			tracer, passed, r.out.steps = nil, append(passed, names...), append(r.out.steps, s)
			for _, name := range names {
				r.claimed[name] = true
			}
		}
		if err := r.mirror.run(c, tracer); err != nil {
			return err
		}
	}
	if err := r.settle(ctx); err != nil {
		return err
	}
	// A key may have expired meanwhile, or someone else may have changed it.
	if refused || r.target.now()-start > deadlineMargin.Milliseconds()/2 {
		for _, name := range passed {
			r.stale[name] = true
		}
		return r.settle(ctx)
	}
	return nil
}

func keysOf(cmd *engine.Command, db int, args [][]byte) []keyName {
	refs, _ := cmd.KeysOf(args) // a malformed command fails in the mirror
	names := make([]keyName, len(refs))
	for i, ref := range refs {
		names[i] = keyName{db, string(args[ref.Index])}
	}
	return names
}

// claimVacant finds the keys that calls are free to create.
func (r *relay) claimVacant(ctx context.Context, calls []call) error {
	r.claimed = map[keyName]bool{}
	var absent []keyName
	for _, c := range calls {
		for _, name := range keysOf(c.cmd, c.db, c.Args) {
			if err := r.out.checkKey(len(name.key)); err != nil {
				return c.failed(err)
			}
			if !r.holds(name) && !r.claimed[name] {
				absent, r.claimed[name] = append(absent, name), true
			}
		}
	}
	taken, err := r.out.existing(ctx, absent)
	for name := range taken {
		delete(r.claimed, name)
	}
	return err
}

func (r *relay) holds(name keyName) bool {
	_, found := r.mirror.state.Stored(name.db, name.key)
	return found
}

func (r *relay) canPass(cmd *engine.Command, names []keyName, now int64) bool {
	switch cmd.FullName {
	case "sort", "move", "copy": // these reach keys that they do not name
		return false
	}
	for _, name := range names {
		e, found := r.mirror.state.Stored(name.db, name.key)
		_, stale := r.stale[name]
		if stale || r.out.kept[name] || !found && !r.claimed[name] || e.ExpiresBefore(now+deadlineMargin.Milliseconds()) {
			return false
		}
	}
	return cmd.Flags&engine.Write != 0 && len(names) > 0 && r.target.layout.inOneSlot(names)
}

// touch makes a key stale, before it changes in the mirror.
func (r *relay) touch(name keyName) {
	if _, stale := r.stale[name]; !stale {
		r.stale[name] = r.holds(name) || r.claimed[name]
	}
}

// touchDB touches the names of all keys of database from, in each of dbs.
func (r *relay) touchDB(from int, dbs ...int) {
	for key := range r.mirror.state.AllStored(from) {
		for _, db := range dbs {
			r.touch(keyName{db, key})
		}
	}
}

func (r *relay) touchAll() {
	for name := range r.mirror.all() {
		r.touch(name)
	}
}

// touchAllAsNew follows touchAll, once the mirror has been replaced.
func (r *relay) touchAllAsNew() {
	r.librariesChanged = true
	for name := range r.mirror.all() {
		if _, stale := r.stale[name]; !stale {
			r.stale[name] = false
		}
	}
}

// Begin implements engine.Tracer, so it also sees the commands within a script.
func (r *relay) Begin(c engine.Call) {
	if c.Cmd.Flags&engine.Write == 0 || c.Rejected {
		return
	}
	refs, _ := c.Cmd.KeysOf(c.Args)
	for _, ref := range refs {
		if !strings.HasPrefix(ref.Flags, "RO") {
			r.touch(keyName{c.DB, string(c.Args[ref.Index])})
		}
	}
	dbAt := func(i int) int { // a bad number fails the command, so any database will do
		db, _ := strconv.Atoi(string(c.Args[i]))
		return min(max(db, 0), engine.Databases-1)
	}
	switch c.Cmd.FullName {
	case "flushall":
		r.touchAll()
	case "flushdb":
		r.touchDB(c.DB, c.DB)
	case "swapdb":
		r.touchDB(dbAt(1), dbAt(1), dbAt(2))
		r.touchDB(dbAt(2), dbAt(1), dbAt(2))
	case "move":
		r.touch(keyName{dbAt(2), string(c.Args[1])})
	case "copy":
		for i := 3; i+1 < len(c.Args); i++ {
			if engine.Is(c.Args[i], "db") {
				r.touch(keyName{dbAt(i + 1), string(c.Args[2])})
			}
		}
	default:
		r.librariesChanged = r.librariesChanged || strings.HasPrefix(c.Cmd.FullName, "function|")
	}
}

// End implements engine.Tracer.
func (*relay) End(engine.Call, error) {}

// settle sends the commands to be passed on, and then the stale keys.
func (r *relay) settle(ctx context.Context) error {
	done := 0
	for name, ours := range r.stale {
		if done++; done%groupKeys == 0 {
			r.Progress("following", fmt.Sprintf("%d%% of %d changed keys", done*100/len(r.stale), len(r.stale)))
		}
		c := change{name: name}
		if e, found := r.mirror.state.Stored(name.db, name.key); r.out.kept[name] || !found && !ours {
			continue
		} else if found {
			c = newChange(name, e)
		}
		c.ours = ours
		if err := r.out.add(ctx, c); err != nil {
			return err
		}
	}
	r.stale, r.claimed = map[keyName]bool{}, nil
	return r.out.flush(ctx)
}
