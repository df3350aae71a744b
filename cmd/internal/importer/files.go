package importer

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"regexp"

	"github.com/zeebo/xxh3"

	"github.com/redoubt-kv/redoubt/cmd/internal/aof"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/rdb"
	"github.com/redoubt-kv/redoubt/snapshot"
)

var (
	errDuplicate = errors.New("it is stored twice")
	// endMark is what redis-cli leaves after a snapshot when it writes to a pipe.
	endMark = regexp.MustCompile(`^[0-9a-f]{40}$`)
)

func (im *importer) importFiles(ctx context.Context, files []file) error {
	if len(files) == 1 {
		plain, err := im.checkRDB(ctx, files[0])
		if err != nil {
			return fmt.Errorf("%s: %w", files[0].name, err)
		}
		if plain {
			return im.copyRDB(ctx, files[0])
		}
		im.mirror = im.mirror.fresh()
	}
	for i, f := range files {
		if err := im.load(ctx, f, i == len(files)-1); err != nil {
			return fmt.Errorf("%s: %w", f.name, err)
		}
	}
	return im.copyMirror(ctx)
}

func startsWithRDB(in *bufio.Reader) bool {
	start, _ := in.Peek(len("VALKEY"))
	return snapshot.IsRDB(start)
}

// checkRDB reports whether f is an RDB file with no commands after it, and a sound one.
// It leaves the functions in the mirror.
func (im *importer) checkRDB(ctx context.Context, f file) (plain bool, _ error) {
	in, err := im.contents(ctx, f, "checking")
	if err != nil {
		return false, err
	}
	if _, err := in.Peek(1); errors.Is(err, io.EOF) && !f.listed {
		return false, errors.New("the file is empty")
	} else if err != nil && !errors.Is(err, io.EOF) {
		return false, err
	}
	if !startsWithRDB(in) {
		return false, nil
	}
	seen, file := map[xxh3.Uint128]struct{}{}, rdb.NewReader(in)
	err = im.mirror.visit(file, func(db int, key []byte, _ engine.Entry) error {
		before := len(seen)
		if seen[xxh3.Hash128Seed(key, uint64(db))] = struct{}{}; len(seen) == before {
			return errDuplicate
		}
		return im.out.checkKey(len(key))
	})
	if err != nil {
		return false, err
	}
	rest, err := io.ReadAll(io.LimitReader(file.Rest(), 64)) // has gzip verify its own checksum
	return len(rest) == 0 || endMark.Match(rest), err
}

// copyRDB sends the keys of a file that has been checked.
func (im *importer) copyRDB(ctx context.Context, f file) error {
	if err := im.out.sendLibraries(ctx, im.mirror.libraries()); err != nil {
		return err
	}
	in, err := im.contents(ctx, f, "importing")
	if err != nil {
		return err
	}
	var failure error // of the cluster, which is nothing to do with the place in the file
	err = snapshot.Visit(rdb.NewReader(in), im.mirror.state, snapshot.Visitor{Key: func(db int, key []byte, e engine.Entry) error {
		failure = im.out.add(ctx, newChange(keyName{db, string(key)}, e))
		return failure
	}})
	if failure != nil {
		return failure
	} else if err != nil {
		return fmt.Errorf("%s: %w", f.name, err)
	}
	return im.out.flush(ctx)
}

// load replays a snapshot, commands, or both in the mirror. As in Redis, only the last file may be torn.
func (im *importer) load(ctx context.Context, f file, last bool) error {
	in, err := im.contents(ctx, f, "loading")
	if err != nil {
		return err
	}
	log := aof.NewReader(in, 0)
	if im.mirror.db = 0; startsWithRDB(in) {
		file := rdb.NewReader(in)
		if err := im.mirror.visit(file, im.mirror.insert); err != nil {
			return err
		}
		log = aof.NewReader(file.Rest(), file.Offset())
	}
	for {
		sound := log.Offset()
		commands, err := log.Next()
		switch torn := errors.Is(err, aof.ErrTorn); {
		case errors.Is(err, io.EOF):
			return nil
		case torn && last:
			im.warnf("%s: %v, and was skipped: %d bytes from offset %d", f.name, err, log.Offset()-sound, sound)
			return nil
		case torn:
			return fmt.Errorf("at offset %d: %w, though other files follow", sound, err)
		case err != nil && sound == 0:
			return fmt.Errorf("neither an RDB file nor a sound append-only file: %w", err)
		case err != nil:
			return err
		}
		calls, err := im.mirror.resolve(nil, commands)
		for i := 0; i < len(calls) && err == nil; i++ {
			err = im.mirror.run(calls[i], nil)
			im.summary.Commands++
		}
		if err != nil {
			return err
		}
	}
}

// copyMirror sends all that the mirror holds.
func (im *importer) copyMirror(ctx context.Context) error {
	var done, total int
	for name := range im.mirror.all() {
		if err := im.out.checkKey(len(name.key)); err != nil {
			return fmt.Errorf("%v: %w", name, err)
		}
		total++
	}
	if err := im.out.sendLibraries(ctx, im.mirror.libraries()); err != nil {
		return err
	}
	for name, e := range im.mirror.all() {
		if done%256 == 0 {
			im.Progress("importing", fmt.Sprintf("%d%% of %d keys", done*100/total, total))
		}
		if err := im.out.add(ctx, newChange(name, e)); err != nil {
			return err
		}
		done++
	}
	return im.out.flush(ctx)
}
