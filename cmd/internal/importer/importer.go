// Package importer brings the data of a Redis, or of a Redis Cluster, into a running cluster.
//
// Nothing is written until the whole input has been checked. An RDB file is read
// twice, one key at a time. Commands, from an append-only file or a live source,
// are replayed in a mirror: an engine in this process, in which nothing expires.
// Each key reaches the cluster in one step, and each step exactly once.
package importer

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/redoubt-kv/redoubt/cmd/internal/replica"
)

// Options say where and how to import.
type Options struct {
	Addrs    []string
	Client   redis.Options // the login, TLS and ReadTimeout
	RetryFor time.Duration // how long to wait for the cluster to come back
	Replace  bool
	// SingleNode takes a node of a Redis Cluster for a Redis on its own.
	SingleNode bool
	// Progress is told the phase and how far it has got, as often as that changes.
	Progress func(phase, detail string)
}

// Summary is what an import did. When following, all but Kept and Commands
// count the first copy.
type Summary struct {
	Imported      int64    `json:"imported"`
	Replaced      int64    `json:"replaced"` // among Imported
	Kept          int64    `json:"kept"`
	Expired       int64    `json:"expired"`
	Libraries     int64    `json:"libraries"`
	KeptLibraries int64    `json:"kept_libraries"`
	Commands      int64    `json:"commands"`          // replayed or followed
	Masters       int      `json:"masters,omitempty"` // of a Redis Cluster
	Warnings      []string `json:"warnings"`
	Wrote         bool     `json:"-"` // the cluster may have been changed
}

const maxWarnings = 100

// importer is one run.
type importer struct {
	Options
	target  *target
	out     *sender
	summary Summary
}

func run(ctx context.Context, options Options, work func(*importer) error) (Summary, error) {
	im := &importer{Options: options, summary: Summary{Warnings: []string{}}}
	var err error
	if im.target, err = openTarget(ctx, options); err != nil {
		return im.summary, err
	}
	defer im.target.close()
	if im.target.evicts {
		im.warnf("the cluster has maxmemory with eviction, which may remove keys as they are imported")
	}
	im.out = newSender(im.target, options.Replace, &im.summary)
	err = work(im)
	if ctx.Err() != nil && (errors.Is(err, ctx.Err()) || err != nil && !im.target.wrote) {
		err = errors.New("interrupted")
	}
	im.summary.Wrote = im.target.wrote
	return im.summary, err
}

func (im *importer) newMirror() *mirror { return newMirror(im.target.now, im.warnf) }

func (im *importer) warnf(format string, args ...any) {
	switch warnings, text := &im.summary.Warnings, fmt.Sprintf(format, args...); {
	case slices.Contains(*warnings, text):
	case len(*warnings) < maxWarnings:
		*warnings = append(*warnings, text)
	case len(*warnings) == maxWarnings:
		*warnings = append(*warnings, "there were more warnings")
	}
}

func (im *importer) byteProgress(phase string) replica.Progress {
	return func(done, total int64) {
		if total == 0 {
			im.Progress(phase, fmt.Sprintf("%.1f MiB", float64(done)/(1<<20)))
		} else {
			im.Progress(phase, fmt.Sprintf("%d%% of %.1f MiB", done*100/total, float64(total)/(1<<20)))
		}
	}
}

// Files imports an RDB or append-only file, or the folder or manifest of several.
// "-" is standard input.
func Files(ctx context.Context, path string, options Options) (Summary, error) {
	return run(ctx, options, func(im *importer) error {
		files, err := im.openFiles(path)
		defer closeFiles(files)
		if err != nil {
			return err
		}
		return im.importFiles(ctx, files)
	})
}

// file is an input that can be read more than once.
type file struct {
	*os.File
	name   string // fit to print
	listed bool   // by a manifest
	from   source // if it was downloaded
}

func closeFiles(files []file) {
	for _, f := range files {
		_ = f.Close() // only read
	}
}
