package importer

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/redoubt-kv/redoubt/cmd/internal/aof"
	"github.com/redoubt-kv/redoubt/cmd/internal/replica"
)

const (
	// A batch ends with the transaction that takes it to either of these.
	batchCalls = 2048
	batchBytes = 512 << 10

	statusInterval = 250 * time.Millisecond
)

// follower applies the changes of one source.
//
// A master that gives a slot away deletes its keys, and that looks like any other DEL. So
// between receiving a batch and applying it, the master must confirm that it has its slots.
type follower struct {
	all       *following
	source    source
	feed      *replica.Feed
	sync      replica.Sync // the latest
	relay     *relay
	libraries map[string]string // as in the relay's mirror
}

func (f *follower) loadSnapshot(ctx context.Context, sync replica.Sync) error {
	files := []file{{File: sync.RDB, name: f.source.String(), from: f.source}}
	defer closeFiles(files)
	f.sync, f.relay.mirror = sync, f.all.newMirror()
	if err := f.all.load(ctx, f.relay.mirror, files[0], false); err != nil {
		return fmt.Errorf("%v: %w", f.source, err)
	}
	f.libraries = f.relay.mirror.libraries()
	return nil
}

// follow applies changes until the feed or ctx ends. interrupt only has it show that.
func (f *follower) follow(ctx, interrupt context.Context) error {
	for {
		end := f.followChanges(ctx, interrupt)
		resync, again := errors.AsType[replica.Resync](end)
		if !again && !errors.Is(end, replica.ErrFinished) {
			return end
		}
		err := f.source.confirm(ctx)
		if err != nil || !again {
			return err
		}
		err = f.copyAgain(ctx, resync.Sync)
		if err != nil {
			return err
		}
	}
}

func (f *follower) copyAgain(ctx context.Context, sync replica.Sync) error {
	f.all.turn.Lock()
	defer f.all.turn.Unlock()
	f.all.warnf("the source's backlog ran out while the connection was down, so everything was copied again")
	f.relay.touchAll()
	if err := f.loadSnapshot(ctx, sync); err != nil {
		return err
	}
	f.relay.touchAllAsNew()
	if err := f.relay.settle(ctx); err != nil {
		return err
	}
	return f.sendLibraries(ctx)
}

// followChanges returns why the changes of the latest snapshot have ended.
func (f *follower) followChanges(ctx, interrupt context.Context) error {
	log := aof.NewReader(f.sync.Changes, f.sync.Offset)
	for ctx.Err() == nil {
		f.feed.Applied(log.Offset())
		f.all.showLag(interrupt.Err() != nil)
		calls, end := f.nextBatch(log)
		var err error
		if len(calls) > 0 {
			err = f.apply(ctx, calls)
		} else {
			err = f.lookForChange(ctx)
		}
		if err != nil {
			return err
		}
		if end != nil {
			return fmt.Errorf("%v: %w", f.source, end)
		}
	}
	return ctx.Err()
}

// nextBatch waits briefly for calls. It returns an error if no more will follow them.
func (f *follower) nextBatch(log *aof.Reader) (calls []call, end error) {
	start, patience := log.Offset(), statusInterval
	for end == nil && len(calls) < batchCalls && log.Offset()-start < batchBytes && f.sync.Changes.Await(log.Offset()-f.sync.Offset, patience) {
		var commands []aof.Command
		commands, end = log.Next()
		if end == nil {
			calls, end = f.relay.mirror.resolve(calls, commands)
		}
		patience = 0
	}
	return calls, end
}

// lookForChange has an idle master report a change, such as the failover of another that
// is dead. Whether it is out of reach itself is for the feed to judge.
func (f *follower) lookForChange(ctx context.Context) error {
	if f.source.master == nil {
		return nil
	}
	err := f.source.master.Check(ctx)
	if errors.Is(err, replica.ErrTopologyChanged) {
		return err
	}
	return nil
}

func (f *follower) apply(ctx context.Context, calls []call) error {
	err := f.source.confirm(ctx)
	if err == nil {
		calls, err = f.withinSlots(calls)
	}
	if err != nil {
		return err
	}
	f.all.turn.Lock()
	defer f.all.turn.Unlock()
	err = f.relay.apply(ctx, calls)
	if err != nil {
		return err
	}
	f.all.summary.Commands += int64(len(calls))
	f.all.lastChange = time.Now()
	return f.sendLibraries(ctx)
}

// withinSlots fails if a master has written a key of another's. It drops the removal of
// such a key, which is how one that the snapshot skipped expires.
func (f *follower) withinSlots(calls []call) (own []call, _ error) {
	if f.source.master == nil {
		return calls, nil
	}
	isForeign := func(name keyName) bool { return !f.source.owns([]byte(name.key)) }
	for _, c := range calls {
		switch {
		case !slices.ContainsFunc(keysOf(c.cmd, c.db, c.Args), isForeign):
			own = append(own, c)
		case c.cmd.FullName != "del" && c.cmd.FullName != "unlink":
			return nil, fmt.Errorf("%w: %s ran %s, which is not in its slots", replica.ErrTopologyChanged, f.source.Addr, c.describe())
		}
	}
	return own, nil
}

// sendLibraries brings the cluster's functions along, if this source's have changed.
func (f *follower) sendLibraries(ctx context.Context) error {
	if !f.relay.librariesChanged {
		return nil
	}
	f.relay.librariesChanged, f.libraries = false, f.relay.mirror.libraries()
	return f.all.out.sendLibraries(ctx, mergeLibraries(f.all.libraries()))
}
