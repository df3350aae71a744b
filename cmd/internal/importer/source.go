package importer

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/redoubt-kv/redoubt/cmd/internal/replica"
)

// source is a running Redis to copy: one on its own, or a master of a Redis Cluster.
type source struct {
	replica.Source
	master *replica.Master // nil if on its own
	place  string          // among the masters, for progress
}

// findSources returns every master if seed is a node of a Redis Cluster, and else seed.
func (im *importer) findSources(ctx context.Context, seed replica.Source) ([]source, error) {
	if im.SingleNode {
		return []source{{Source: seed}}, nil
	}
	masters, err := seed.Masters(ctx)
	if errors.Is(err, replica.ErrMayNotAsk) {
		im.warnf("%v: if it is a node of a Redis Cluster, only its own keys were imported", err)
	} else if err != nil {
		return nil, fmt.Errorf("%v: %w", seed, err)
	}
	if len(masters) == 0 {
		return []source{{Source: seed}}, nil
	}
	sources := make([]source, len(masters))
	for i, m := range masters {
		sources[i] = source{Source: m.Source, master: m, place: fmt.Sprintf(" %d of %d", i+1, len(masters))}
	}
	im.summary.Masters = len(masters)
	return sources, nil
}

// owns reports whether clients find key at this source. A master can hold others, as
// after a migration that was broken off, and they must not replace the real ones.
func (s source) owns(key []byte) bool { return s.master == nil || s.master.Owns(key) }

// confirm fails unless a cluster's slots are still where they were found. It waits for a
// master that is out of reach.
func (s source) confirm(ctx context.Context) error {
	if s.master == nil {
		return nil
	}
	for began := time.Now(); ctx.Err() == nil; time.Sleep(retryInterval) {
		err := s.master.Check(ctx)
		if err == nil || errors.Is(err, replica.ErrTopologyChanged) {
			return err
		}
		if time.Since(began) > s.RetryFor {
			return fmt.Errorf("%v has not said for %v whether it still has its slots: %w", s, s.RetryFor, err)
		}
	}
	return ctx.Err()
}

func (s source) close() {
	if s.master != nil {
		s.master.Close()
	}
}

// confirmAll follows the download of snapshots: a key that moved between two is in neither.
func confirmAll(ctx context.Context, sources []source) error {
	for _, s := range sources {
		err := s.confirm(ctx)
		s.close()
		if err != nil {
			return err
		}
	}
	return nil
}

// Snapshot imports the data of a running Redis, or of its whole cluster, as they are now.
func Snapshot(ctx context.Context, seed replica.Source, options Options) (Summary, error) {
	return run(ctx, options, func(im *importer) error {
		sources, err := im.findSources(ctx, seed)
		if err != nil {
			return err
		}
		var files []file
		defer func() { closeFiles(files) }()
		for _, s := range sources {
			f, err := s.Snapshot(ctx, im.byteProgress("downloading"+s.place))
			if err != nil {
				return fmt.Errorf("%v: %w", s, err)
			}
			files = append(files, file{File: f, name: s.String(), from: s})
		}
		err = confirmAll(ctx, sources)
		if err != nil {
			return err
		}
		return im.importSnapshots(ctx, files)
	})
}

// importSnapshots checks all files, and then sends their functions once, and their keys.
func (im *importer) importSnapshots(ctx context.Context, files []file) error {
	var libraries []map[string]string
	for _, f := range files {
		m := im.newMirror()
		plain, err := im.checkRDB(ctx, m, f)
		if err == nil && !plain {
			err = errors.New("what it sent is not an RDB file")
		}
		if err != nil {
			return fmt.Errorf("%s: %w", f.name, err)
		}
		libraries = append(libraries, m.libraries())
	}
	im.warnOfDiffering(libraries)
	err := im.out.sendLibraries(ctx, mergeLibraries(libraries))
	for i := 0; i < len(files) && err == nil; i++ {
		err = im.copyRDB(ctx, files[i])
	}
	return err
}
