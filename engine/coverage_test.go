package engine_test

import (
	"math/rand/v2"
	"testing"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/enginetest"
)

func TestEveryCommandIsInTestdata(t *testing.T) {
	// Enough uses of each template to take every choice of a command's name.
	const rounds = 40
	templates, r := loadTemplates(t), rand.New(rand.NewPCG(1, 0))
	var generated []enginetest.Step
	for range rounds {
		generated = append(generated, templates.Samples(r)...)
	}
	table := engine.NewTable()
	for where, steps := range map[string][]enginetest.Step{
		"template": generated, "transcript": enginetest.TranscriptCommands(t, "testdata"),
	} {
		called := map[*engine.Command]bool{}
		for _, step := range steps {
			if cmd, err := table.Lookup(enginetest.Bytes(step.Args)); err == nil {
				called[cmd] = true
			}
		}
		for _, cmd := range table.All {
			if cmd.Handler != nil && !called[cmd] {
				t.Errorf("%s is in no %s", cmd.FullName, where)
			}
		}
	}
}
