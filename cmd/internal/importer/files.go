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
		checked := im.newMirror()
		plain, err := im.checkRDB(ctx, checked, files[0])
		if err != nil {
			return fmt.Errorf("%s: %w", files[0].name, err)
		}
		if plain {
			if err := im.out.sendLibraries(ctx, checked.libraries()); err != nil {
				return err
			}
			return im.copyRDB(ctx, files[0])
		}
	}
	m := im.newMirror()
	for i, f := range files {
		if err := im.load(ctx, m, f, i == len(files)-1); err != nil {
			return fmt.Errorf("%s: %w", f.name, err)
		}
	}
	return im.copyMirrors(ctx, m)
}

func startsWithRDB(in *bufio.Reader) bool {
	start, _ := in.Peek(len("VALKEY"))
	return snapshot.IsRDB(start)
}

// checkRDB reports whether f is an RDB file with no commands after it, and a sound one.
// It leaves the functions in m.
func (im *importer) checkRDB(ctx context.Context, m *mirror, f file) (plain bool, _ error) {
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
	err = m.visit(file, func(db int, key []byte, _ engine.Entry) error {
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
	in, err := im.contents(ctx, f, "importing")
	if err != nil {
		return err
	}
	var failure error // of the cluster, which is nothing to do with the place in the file
	err = snapshot.Visit(rdb.NewReader(in), im.newMirror().state, snapshot.Visitor{Key: im.ownKeys(f, func(db int, key []byte, e engine.Entry) error {
		failure = im.out.add(ctx, newChange(keyName{db, string(key)}, e))
		return failure
	})})
	if failure != nil {
		return failure
	} else if err != nil {
		return fmt.Errorf("%s: %w", f.name, err)
	}
	return im.out.flush(ctx)
}

// ownKeys returns visit for only those keys of f that belong to its source.
func (im *importer) ownKeys(f file, visit func(int, []byte, engine.Entry) error) func(int, []byte, engine.Entry) error {
	return func(db int, key []byte, e engine.Entry) error {
		if !f.from.owns(key) {
			im.warnf("%s holds keys outside its slots, which no client can reach: they were skipped", f.name)
			return nil
		}
		return visit(db, key, e)
	}
}

// load replays a snapshot, commands, or both in m. As in Redis, only the last file may be torn.
func (im *importer) load(ctx context.Context, m *mirror, f file, last bool) error {
	in, err := im.contents(ctx, f, "loading")
	if err != nil {
		return err
	}
	log := aof.NewReader(in, 0)
	m.db = 0
	if startsWithRDB(in) {
		file := rdb.NewReader(in)
		if err := m.visit(file, im.ownKeys(f, m.insert)); err != nil {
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
		calls, err := m.resolve(nil, commands)
		for i := 0; i < len(calls) && err == nil; i++ {
			err = m.run(calls[i], nil)
			im.summary.Commands++
		}
		if err != nil {
			return err
		}
	}
}

// copyMirrors sends all that the mirrors hold.
func (im *importer) copyMirrors(ctx context.Context, mirrors ...*mirror) error {
	var done, total int
	var libraries []map[string]string
	for _, m := range mirrors {
		for name := range m.all() {
			if err := im.out.checkKey(len(name.key)); err != nil {
				return fmt.Errorf("%v: %w", name, err)
			}
			total++
		}
		libraries = append(libraries, m.libraries())
	}
	if err := im.out.sendLibraries(ctx, mergeLibraries(libraries)); err != nil {
		return err
	}
	for _, m := range mirrors {
		for name, e := range m.all() {
			if done%256 == 0 {
				im.Progress("importing", fmt.Sprintf("%d%% of %d keys", done*100/total, total))
			}
			if err := im.out.add(ctx, newChange(name, e)); err != nil {
				return err
			}
			done++
		}
	}
	return im.out.flush(ctx)
}
