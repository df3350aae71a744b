//go:build interop

package released

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

const (
	password = "secret"

	// entryQuery names the config entry that seed writes, for the routes that need one.
	entryQuery = "?key=store&path=path"
)

// seed leaves something for every list and conditional field to show.
var seed = []string{
	"SET key value EX 86400",
	"LOCK.ACQUIRE lock owner 3600000 VALUE value",
	"CFG.SET store path value",
}

// deployment is a running cluster of one build, with every port open.
type deployment struct {
	program   string
	nodes     []*cluster.Node
	httpAddrs []string
	routes    []string // of the release, whichever build this is
}

func deploy(t *testing.T, program string, routes []string) *deployment {
	c := cluster.StartFor(t, cluster.Config{
		Binary: program, Sentinel: true, Password: password,
		Flags: []string{"--password", password, "--pprof", "--http-addr", "127.0.0.1:0"},
	})
	d := &deployment{program: program, nodes: c.Nodes(), routes: routes}
	for _, n := range d.nodes {
		check(t, cluster.Eventually(func() error {
			logged := loggedHTTPAddr.FindStringSubmatch(n.Log())
			if logged == nil {
				return fmt.Errorf("the log of %s names no HTTP port", n.Name)
			}
			d.httpAddrs = append(d.httpAddrs, logged[1])
			return nil
		}))
		check(t, cluster.Eventually(func() error { return exercise(n) }))
	}
	return d
}

var loggedHTTPAddr = regexp.MustCompile(`http_addr=(\S+)\s`)

// exercise writes the seed, and gives the node's own statistics a slow command and an error.
func exercise(n *cluster.Node) error {
	for _, command := range append(seed, "DEBUG SLEEP 0.05") {
		_, err := n.Do(strings.Fields(command)...)
		if err != nil {
			return fmt.Errorf("%s: %w", command, err)
		}
	}
	reply, err := n.Do("GET")
	if !reply.Is("ERR") {
		return errors.Join(errors.New("GET without a key was not refused"), err)
	}
	return nil
}

// run runs the program, and returns what it printed.
func (d *deployment) run(args ...string) ([]byte, error) {
	ctx, cancel := context.WithTimeout(context.Background(), cluster.Patience)
	defer cancel()
	cmd := exec.CommandContext(ctx, d.program, args...)
	cmd.Env = []string{} // REDOUBT_ variables would set flags
	return output(cmd)
}

// output is cmd.Output with the command's complaint in the error.
func output(cmd *exec.Cmd) ([]byte, error) {
	var complaint strings.Builder
	cmd.Stderr = &complaint
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%v: %w\n%s", cmd.Args, err, &complaint)
	}
	return out, nil
}
