package operations

import (
	"bufio"
	"encoding/json"
	"fmt"
	"net"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

func redoubt(t *testing.T, env []string, args ...string) (output string, exitCode int) {
	cmd := exec.CommandContext(t.Context(), must(cluster.Binary())(t), args...)
	cmd.Dir, cmd.Env = t.TempDir(), append(os.Environ(), env...)
	out, _ := cmd.CombinedOutput()
	return string(out), cmd.ProcessState.ExitCode()
}

func TestMistakesInTheCommandLineAreExplained(t *testing.T) {
	t.Parallel()
	for line, want := range map[string]string{
		"sevre":                      "Did you mean",
		"serve --addr 6379":          "--addr wants HOST:PORT",
		"serve --initial-cluster n1": "wants NAME=HOST:PORT",
		"serve --name n2 --initial-cluster n1=h:1":                            "--name must be one of",
		"serve --join h:1 --initial-cluster n1=h:1":                           "not both",
		"serve --max-request-bytes lots":                                      "such as 65536",
		"serve --max-request-bytes 1GiB":                                      "to 512MiB",
		"serve --election-timeout 0":                                          "at least 20ms",
		"serve --addr 0.0.0.0:0":                                              "needs a password",
		"serve --addr 127.0.0.1:0 --peer-addr :0":                             "needs a cluster secret",
		"serve --tls-cert-file x":                                             "needs both",
		"serve --non-voter":                                                   "needs --join",
		"member evict":                                                        "unknown command",
		"serve --http-addr 80":                                                "--http-addr wants HOST:PORT",
		"serve --log-format xml":                                              "must be text or json",
		"serve --pprof":                                                       "needs --http-addr",
		"serve --sentinel-addr 26379":                                         "--sentinel-addr wants HOST:PORT",
		"serve --sentinel-master a,b":                                         "master name",
		"serve --advertise-sentinel-addr 127.0.0.1:0":                         "needs --sentinel-addr",
		"serve --addr 127.0.0.1:0 --sentinel-addr :0":                         "needs a password",
		"serve --shards 0":                                                    "from 1 to 16 shards",
		"dev --shards 17":                                                     "from 1 to 16 shards",
		"serve --cluster-addr 7000":                                           "--cluster-addr wants HOST:PORT",
		"serve --addr 127.0.0.1:0 --cluster-addr :0":                          "needs a password",
		"serve --advertise-cluster-addr h:1":                                  "needs --cluster-addr",
		"serve --cluster-addr 127.0.0.1:0 --advertise-cluster-addr 0.0.0.0:1": "that clients can be sent to",
		"dev --port 65000":                                                    "--port must be",
	} {
		if out, code := redoubt(t, nil, strings.Fields(line)...); code != 2 || !strings.Contains(out, want) {
			t.Errorf("%s: exit code %d: %s", line, code, out)
		}
	}
}

func TestStatusNamesTheLeaderAndTheMissing(t *testing.T) {
	c := start(t, "--election-timeout=2s")
	leader := must(c.Leader())(t)
	down := c.Others(leader)[0]
	down.Kill()
	addrs := down.Addr + "," + c.Others(leader)[0].Addr
	out, code := redoubt(t, []string{"REDOUBT_ADDR=" + addrs}, "status", "--json")
	var status struct {
		Leader  string
		Members []struct{ Name string }
	}
	if err := json.Unmarshal([]byte(out), &status); err != nil || code != 0 || status.Leader != leader.Name || len(status.Members) != 3 {
		t.Errorf("exit code %d, %v: %s", code, err, out)
	}
	if out, _ = redoubt(t, nil, "status", "--addr", addrs); !strings.Contains(out, down.Name+"    unreachable") {
		t.Error(out)
	}
	if out, code = redoubt(t, nil, "status", "--addr", down.Addr); code != 1 || !strings.Contains(out, "no node answers") {
		t.Errorf("exit code %d: %s", code, out)
	}
}

func TestDevRunsThreeNodesAndKeepsTheirData(t *testing.T) {
	t.Parallel()
	port, dir := freeDevPorts(t), t.TempDir()
	for run := 1; run <= 2; run++ {
		cmd := exec.CommandContext(t.Context(), must(cluster.Binary())(t), "dev", "--dir", dir, "--port", fmt.Sprint(port), "--command-timeout=30s")
		stdout := must(cmd.StdoutPipe())(t)
		cmd.Stderr = t.Output()
		check(t, cmd.Start())
		if line, _ := bufio.NewReader(stdout).ReadString('\n'); !strings.Contains(line, "ready") {
			t.Fatalf("it printed %q: %v", line, cmd.Wait())
		}
		for i := range 3 {
			conn := must(cluster.Dial(fmt.Sprint("127.0.0.1:", port+i)))(t)
			if got := must(conn.Do("INCR", "n"))(t).Int(); got != int64(3*(run-1)+i+1) {
				t.Errorf("run %d, node %d counted to %d", run, i+1, got)
			}
			conn.Close()
			sentinel := must(cluster.Dial(fmt.Sprint("127.0.0.1:", port+i+20000)))(t)
			if got := must(sentinel.Do("SENTINEL", "GET-MASTER-ADDR-BY-NAME", "mymaster"))(t); len(got.Elems) != 2 || got.Elems[1].Int() < int64(port) || got.Elems[1].Int() > int64(port+2) {
				t.Errorf("run %d, node %d gives the master %v", run, i+1, got)
			}
			sentinel.Close()
		}
		check(t, cmd.Process.Signal(syscall.SIGINT))
		check(t, cmd.Wait())
	}
}

// givenDevPorts holds those that a test has got, and may not be listening on yet.
var givenDevPorts sync.Map

// freeDevPorts finds client ports whose peer, HTTP, cluster and Sentinel ports are free too,
// below the range from which the system hands out others.
func freeDevPorts(t *testing.T) int {
	free := func(port int) bool {
		l, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", port))
		return err == nil && l.Close() == nil
	}
	for p := 10000 + os.Getpid()%2000; p < 12700; p += 3 {
		_, given := givenDevPorts.LoadOrStore(p, true)
		if !given && !slices.ContainsFunc([]int{p, p + 1000, p + 2000, p + 10000, p + 20000}, func(p int) bool { return !free(p) || !free(p+1) || !free(p+2) }) {
			return p
		}
	}
	t.Fatal("no free ports")
	return 0
}

// succeeds runs a redoubt command, which must exit with 0, and returns its output.
func succeeds(t *testing.T, args ...string) string {
	t.Helper()
	out, code := redoubt(t, []string{"REDOUBT_TIMEOUT=1m"}, args...)
	if code != 0 {
		t.Fatalf("redoubt %v: exit code %d: %s", args, code, out)
	}
	return out
}

// refuses runs a redoubt command, which must fail and say why.
func refuses(t *testing.T, why string, args ...string) {
	t.Helper()
	if out, code := redoubt(t, nil, args...); code == 0 || !strings.Contains(out, why) {
		t.Fatalf("redoubt %v: exit code %d, want a failure with %q: %s", args, code, why, out)
	}
}

func awaitLog(t *testing.T, n *cluster.Node, text string) {
	t.Helper()
	check(t, cluster.Eventually(func() error {
		if !strings.Contains(n.Log(), text) {
			return fmt.Errorf("%s has not logged %q", n.Name, text)
		}
		return nil
	}))
}

// awaitMembers waits until `redoubt member list` shows exactly these nodes, at
// their present addresses, with so many of them voting.
func awaitMembers(t *testing.T, voters int, nodes ...*cluster.Node) {
	t.Helper()
	check(t, cluster.Eventually(func() error {
		out, _ := redoubt(t, nil, "member", "list", "--addr", nodes[0].Addr)
		ok := strings.Count(out, "\n") == 1+len(nodes) && strings.Count(out, " leader ")+strings.Count(out, " follower ") == voters
		for _, n := range nodes {
			ok = ok && strings.Contains(out, n.AdvertisedPeer)
		}
		if !ok || strings.Contains(out, "unreachable") {
			return fmt.Errorf("the members are:\n%s", out)
		}
		return nil
	}))
}
