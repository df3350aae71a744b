package clients

import (
	"errors"
	"testing"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

func TestRegisterHoldsAnEntryWhileACommandRuns(t *testing.T) {
	t.Parallel()
	for _, level := range []string{"1", "2"} {
		n := oneNode(t, "--max-feature-level", level)
		s := start(t, n, `exec redoubt config register app web/1 up --ttl 1h -- sh -c '
			trap "exit 9" TERM; redoubt config get app web/1; sleep 90 & wait'`)
		s.expect("up")
		do(t, n, "DEL", "app")
		check(t, cluster.Eventually(func() error {
			if do(t, n, "CFG.GET", "app", "web/1").Null {
				return errors.New("the entry is not back")
			}
			return nil
		}))
		s.stop(9)
		run(t, n, `redoubt config get app web/1`, 3)
	}
}

func TestRegisterRunsNothingWithoutItsEntry(t *testing.T) {
	t.Parallel()
	n := oneNode(t)
	do(t, n, "SET", "text", "x")
	wantText(t, run(t, n, `redoubt config register text a b -- false`, 69), "WRONGTYPE")
	wantText(t, run(t, n, `redoubt config register app a -- false`, 2), "then --")
	wantText(t, run(t, n, `redoubt config register app '' b -- false`, 2), "a path must have")
	run(t, n, `echo text >script; chmod +x script; redoubt config register app a b --ttl 1h -- ./script`, 126)
	run(t, n, `redoubt config get app a`, 3)
}
