// Package raftlog sends hashicorp/raft's log messages to log/slog, and keeps
// messages that repeat from flooding it. Its loggers are safe for concurrent use,
// run on the caller's goroutine, and may be called under any lock.
package raftlog

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"
)

// New returns a logger for Raft. Raft's notes on normal work are debug messages:
// the node logs what an operator needs of them.
func New(logger *slog.Logger) hclog.Logger {
	l := hclog.NewInterceptLogger(&hclog.LoggerOptions{Output: io.Discard, Level: hclog.Off})
	l.RegisterSink(sink{logger.With("component", "raft")})
	return l
}

type sink struct{ logger *slog.Logger }

func (s sink) Accept(_ string, level hclog.Level, msg string, args ...any) {
	to := slog.LevelDebug
	if level >= hclog.Warn && msg != "no known peers, aborting election" { // normal at every first start
		to = slog.LevelWarn
	}
	if !s.logger.Enabled(context.Background(), to) {
		return
	}
	plain := make([]any, len(args))
	for i, arg := range args {
		if plain[i] = arg; i%2 == 1 {
			if f, ok := arg.(hclog.Format); ok && len(f) > 0 {
				arg = fmt.Sprintf(fmt.Sprint(f[0]), f[1:]...)
			}
			plain[i] = fmt.Sprint(arg)
		}
	}
	s.logger.Log(context.Background(), to, msg, plain...)
}

// quietPeriod is how long a warning is not repeated.
const quietPeriod = 10 * time.Second

// Quiet returns a logger that drops a warning whose message, which must be a
// constant, it has just logged. An unreachable node causes dozens a second.
func Quiet(logger *slog.Logger) *slog.Logger {
	return slog.New(quiet{logger.Handler(), new(sync.Map)})
}

type quiet struct {
	slog.Handler
	last *sync.Map // message to time
}

func (q quiet) Handle(ctx context.Context, r slog.Record) error {
	if r.Level == slog.LevelWarn {
		if at, ok := q.last.Load(r.Message); ok && r.Time.Sub(at.(time.Time)) < quietPeriod {
			return nil
		}
		q.last.Store(r.Message, r.Time)
	}
	return q.Handler.Handle(ctx, r)
}

func (q quiet) WithAttrs(attrs []slog.Attr) slog.Handler {
	return quiet{q.Handler.WithAttrs(attrs), q.last}
}

func (q quiet) WithGroup(name string) slog.Handler { return quiet{q.Handler.WithGroup(name), q.last} }
