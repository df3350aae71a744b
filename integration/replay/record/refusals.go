package record

import (
	"bytes"
	"regexp"
	"slices"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/fsm/fsmtest"
	"github.com/redoubt-kv/redoubt/integration/replay"
)

// A script can store the text of an error, and chance alone meets few of them. So a
// program also spoils each argument of its commands in turn, on a copy of its state,
// and records the calls whose error is new.
const (
	maxSpoiledArgs = 16
	// prober is a node whose batches never enter a recording.
	prober = nodes + 1
)

var (
	badArgs = []string{"junk", "-1", "0", "9223372036854775807"}
	// particulars are what an error repeats of its call.
	particulars = regexp.MustCompile(`'[^']*'|-?[0-9.]+`)
)

// spoiled returns args with one replaced, dropped or added, or cut short.
func spoiled(args [][]byte) (calls [][][]byte) {
	for i := 1; i < min(len(args), maxSpoiledArgs); i++ {
		for _, bad := range badArgs {
			calls = append(calls, slices.Concat(args[:i], [][]byte{[]byte(bad)}, args[i+1:]))
		}
		calls = append(calls, args[:i], slices.Concat(args[:i], args[i+1:]), slices.Concat(args, args[i:i+1]))
	}
	return calls
}

// seekRefusals commits, inside scripts, the spoiled forms of a call that draw a new error.
func (p *program) seekRefusals(cmd *engine.Command, args [][]byte) {
	if cmd.Flags&engine.NoScript != 0 {
		return
	}
	calls := spoiled(args)
	request := new(fsm.Request)
	for _, call := range calls {
		op := command("EVAL", replay.RelayCall, "0")
		op.Args = append(op.Args, call...)
		request.Ops = append(request.Ops, op)
	}
	trial := fsm.New(fsm.Config{Table: table, Listener: new(fsmtest.Recorder)}, prober, 1)
	defer trial.Close()
	p.check(trial.Restore(bytes.NewReader(p.snapshot())))
	for !request.Answered() { // from feature level 2 on, a slow request takes several entries
		submission := request.Submit(true)
		p.check(trial.Apply(trial.Applied()+1, trial.NewBatch([]*fsm.Submission{submission}).Proposal().Stamp(p.now)))
		p.check(<-submission.Done())
	}

	for i, call := range calls {
		reply := request.Reply(i)
		if reply[0] != '-' {
			continue
		}
		refusal := cmd.FullName + particulars.ReplaceAllString(string(reply), "")
		if !p.refusals[refusal] {
			p.refusals[refusal] = true
			p.flush()
			p.submit(1, relayed(engine.Op{Conn: 1, Args: call}))
		}
	}
}
