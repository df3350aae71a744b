package record

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/enginetest"
	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/integration/replay"
)

// Many random writes are refused or find nothing to do, and XACK may never meet a
// pending entry. Longer programs would cure that, but make large files. So a program
// also tries commands on a copy of its state, and takes those that have an effect.
const (
	effectsPerCommand = 4
	candidateSteps    = 6000
	triesPerSearch    = 12
)

// drawCandidates returns writes by the full names of their commands.
func (p *program) drawCandidates(templates *enginetest.Templates, families []string) map[string][]engine.Op {
	candidates := map[string][]engine.Op{}
	for _, step := range templates.Generate(p.rand, enginetest.Redoubt, candidateSteps, families...) {
		op := command(step.Args...)
		op.Args, op.Ticket = engine.HashPasswords(op.Args), 1<<20 // no client's
		cmd, err := table.Lookup(op.Args)
		if err == nil && cmd.Handler != nil && replay.MayWrite(cmd, op.Args) && cmd.Group != "transactions" {
			candidates[cmd.FullName] = append(candidates[cmd.FullName], op)
		}
	}
	return candidates
}

// seekEffects commits at most one call of each command that has had too few effects.
func (p *program) seekEffects() {
	p.commit(fsm.Tick()) // or what expires would look like an effect
	for _, name := range slices.Sorted(maps.Keys(p.candidates)) {
		if p.effects[name] == effectsPerCommand {
			continue
		}
		var before, after replay.Contents
		p.replica.Inspect(func(s *engine.State) { before = replay.ContentsOf(s) })
		saved := p.snapshot()
		for range triesPerSearch {
			op := p.candidates[name][p.rand.IntN(len(p.candidates[name]))]
			p.try(saved, 1, []engine.Op{op}, func(s *engine.State) { after = replay.ContentsOf(s) })
			if after.ChangedSince(before) {
				p.submit(1, op)
				p.effects[name]++
				break
			}
		}
	}
}

// everyCommand has a script call each command of the table with the fewest arguments.
// That reaches those without a template, such as HELP, and those that scripts may not call.
func everyCommand(t *testing.T) replay.Log {
	r := newRecorder(t, "every command", 1)
	for _, cmd := range table.All {
		words := strings.Split(cmd.FullName, "|")
		for len(words) < max(cmd.Arity, -cmd.Arity) {
			words = append(words, "1")
		}
		source := replay.RelayStart + replay.RelayCall + replay.RelayEnd + keepResult
		r.do(append([]string{"EVAL", source, "0"}, words...)...)
	}
	return r.finish()
}
