//go:build interop

package realclients

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

const pipedKeys = 5000

func TestToolsCarryOnAfterTheLeaderIsKilled(t *testing.T) {
	s := startSite(t)
	node := s.survivor
	prompt, exporter := openPrompt(t, node), startExporter(t, s, node.Addr)
	sentinelExporter := startExporter(t, s, node.SentinelAddr)
	for round, when := range []string{"before", "after"} {
		if round > 0 {
			s.killLeader(t)
		}
		_, err := node.Do("FLUSHALL")
		check(t, err)
		t.Run(when+"/prompt", func(t *testing.T) { usePrompt(t, prompt, when) })
		t.Run(when+"/pipe, scan and bigkeys", func(t *testing.T) { loadAndSurvey(t, node) })
		t.Run(when+"/benchmark", func(t *testing.T) { benchmark(t, node) })
		t.Run(when+"/exporter", func(t *testing.T) {
			keys, err := node.Do("DBSIZE")
			check(t, err)
			exporter.expect(t, "redis_up 1", `redis_exporter_last_scrape_error{err=""} 0`, `redis_db_keys{db="db0"} `+keys.Text,
				`redis_commands_total{cmd="lpop"} `+fmt.Sprint((round+1)*benchmarkRequests), "redis_config_maxmemory 0",
				"redis_slowlog_length ", "redis_memory_used_bytes ", `redis_latency_percentiles_usec{cmd="set",quantile="50"} `)
		})
		t.Run(when+"/sentinel", func(t *testing.T) {
			leader, err := s.Leader()
			check(t, err)
			contains(t, tool(t, "redis-cli", node.SentinelAddr, "", "sentinel", "get-master-addr-by-name", cluster.SentinelMaster),
				strings.Replace(leader.Addr, ":", "\n", 1))
			master := fmt.Sprintf(`{master_address=%q,master_name=%q`, leader.Addr, cluster.SentinelMaster)
			sentinelExporter.expect(t, "redis_up 1", `redis_exporter_last_scrape_error{err=""} 0`, "redis_sentinel_masters 1",
				"redis_sentinel_master_status"+master+`,master_status="ok"} 1`, "redis_sentinel_master_sentinels"+master+"} 3",
				"redis_sentinel_master_ok_slaves"+master+"} ")
		})
	}
}

// tool runs a program of Redis against addr, and returns all that it printed.
func tool(t *testing.T, name, addr, input string, args ...string) string {
	t.Helper()
	host, port, err := net.SplitHostPort(addr)
	check(t, err)
	ctx, cancel := context.WithTimeout(t.Context(), 2*cluster.Patience)
	defer cancel()
	cmd := command(ctx, name, append([]string{"-h", host, "-p", port}, args...)...)
	cmd.Stdin = strings.NewReader(input)
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s %s: %v\n%s", name, args, err, out)
	}
	return string(out)
}

func contains(t *testing.T, output string, wanted ...string) {
	t.Helper()
	if missing := slices.DeleteFunc(wanted, func(text string) bool { return strings.Contains(output, text) }); len(missing) > 0 {
		t.Errorf("no %q in:\n%s", missing, output)
	}
}

// openPrompt runs redis-cli on a terminal, which script provides.
func openPrompt(t *testing.T, node *cluster.Node) process {
	shell := "stty cols 200; TERM=xterm REDISCLI_HISTFILE=/dev/null REDISCLI_RCFILE=/dev/null exec redis-cli -u redis://" + node.Addr
	p := launch(t, t.TempDir(), "script", "--quiet", "--command", shell, "/dev/null")
	p.await(t, node.Addr+"> ")
	return p
}

func usePrompt(t *testing.T, p process, word string) {
	// redis-cli drops what is typed before it prompts, so each step waits for both.
	for _, step := range [][2]string{
		{"hset " + word + " ", "field value [field value ...]"}, // a hint, from COMMAND DOCS
		{"name 'Ada Lovelace'\r", "(integer) 1\r\n"},
		{"hgetall " + word + "\r", "1) \"name\"\r\n2) \"Ada Lovelace\"\r\n"},
		{"incr " + word + "\r", "(error) WRONGTYPE"},
		{"help getdel\r", "summary:"},
	} {
		start := len(p.output())
		_, err := io.WriteString(p.input, step[0])
		check(t, err)
		check(t, cluster.Eventually(func() error {
			shown := p.output()[start:]
			if _, rest, found := strings.Cut(shown, step[1]); !found || strings.HasSuffix(step[0], "\r") && !strings.Contains(rest, "> ") {
				return fmt.Errorf("typing %q gave %q, want %q", step[0], shown, step[1])
			}
			return nil
		}))
	}
}

func loadAndSurvey(t *testing.T, node *cluster.Node) {
	var input strings.Builder
	var keys []string
	for i := range pipedKeys {
		key := fmt.Sprint("piped:", i)
		keys = append(keys, key)
		fmt.Fprintf(&input, "*3\r\n$3\r\nSET\r\n$%d\r\n%s\r\n$1\r\nv\r\n", len(key), key)
	}
	fmt.Fprintf(&input, "SET text %s\r\nRPUSH list a b c\r\nSADD set a b\r\nHSET hash a 1 b 2\r\nZADD zset 1 a\r\nXADD stream * a 1\r\n", strings.Repeat("x", 1000))
	contains(t, tool(t, "redis-cli", node.Addr, input.String(), "--pipe"), fmt.Sprint("errors: 0, replies: ", pipedKeys+6))

	scanned := strings.Fields(tool(t, "redis-cli", node.Addr, "", "--scan", "--pattern", "piped:*"))
	slices.Sort(scanned)
	if slices.Sort(keys); !slices.Equal(scanned, keys) {
		t.Errorf("--scan gave %d keys that differ from the %d written", len(scanned), len(keys))
	}

	contains(t, tool(t, "redis-cli", node.Addr, "", "--bigkeys"), `'"text"' has 1000 bytes`, `'"list"' has 3 items`,
		`'"set"' has 2 members`, `'"hash"' has 2 fields`, `'"zset"' has 1 members`, `'"stream"' has 1 entries`)
}

const benchmarkRequests = 500

func benchmark(t *testing.T, node *cluster.Node) {
	out := tool(t, "redis-benchmark", node.Addr, "", "-n", fmt.Sprint(benchmarkRequests))
	if done := strings.Count(out, fmt.Sprint(benchmarkRequests, " requests completed")); done < 20 || strings.Contains(out, "WARN") || strings.Contains(out, "ERR") {
		t.Errorf("%d tests completed, want 20 and no complaint:\n%s", done, out)
	}
	if counter, err := node.Do("GET", "counter:__rand_int__"); err != nil || counter.Int() != benchmarkRequests {
		t.Errorf("its counter is %v (%v)", counter, err)
	}
}

// exporter is the URL of a running prometheus-redis-exporter's metrics.
type exporter string

func startExporter(t *testing.T, s site, target string) exporter {
	addr, err := s.FreeAddr()
	check(t, err)
	program, err := exec.LookPath("prometheus-redis-exporter")
	check(t, err)
	// Like the other programs it ends with its input, should the test be interrupted.
	launch(t, t.TempDir(), "sh", "-c", `"$0" "$@" & read -r _; kill $!`, program, "-redis.addr", "redis://"+target, "-web.listen-address", addr)
	check(t, cluster.Eventually(func() error {
		conn, err := net.Dial("tcp", addr)
		if err != nil {
			return err
		}
		return conn.Close()
	}))
	return exporter("http://" + addr + "/metrics")
}

// expect scrapes once, and wants a line that starts with each of the samples.
func (e exporter) expect(t *testing.T, samples ...string) {
	t.Helper()
	response, err := (&http.Client{Timeout: cluster.Patience}).Get(string(e))
	check(t, err)
	defer func() { check(t, response.Body.Close()) }()
	body, err := io.ReadAll(response.Body)
	check(t, err)
	for i := range samples {
		samples[i] = "\n" + samples[i]
	}
	contains(t, string(body), samples...)
}
