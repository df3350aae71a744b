//go:build interop

package web

import (
	"encoding/json"
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

// start runs a cluster, and returns it with the address of its first node's page.
func start(t *testing.T, config cluster.Config) (c *cluster.Cluster, addr string) {
	config.Flags = append(config.Flags, "--http-addr=127.0.0.1:0", "--log-format=json")
	c = cluster.StartFor(t, config)
	check(t, cluster.Eventually(func() error {
		for line := range strings.Lines(c.Nodes()[0].Log()) {
			var event struct {
				Addr string `json:"http_addr"`
			}
			if err := json.Unmarshal([]byte(line), &event); err != nil || event.Addr != "" {
				addr = event.Addr
				return err
			}
		}
		return fmt.Errorf("the log names no HTTP port")
	}))
	return c, addr
}

func run(t *testing.T, n *cluster.Node, commands ...[]string) {
	t.Helper()
	for _, args := range commands {
		r, err := n.Do(args...)
		check(t, err)
		check(t, r.Err())
	}
}

// keepBusy reads and writes until the node goes away.
func keepBusy(t *testing.T, n *cluster.Node) {
	conn, err := n.Dial()
	check(t, err)
	done := make(chan struct{})
	t.Cleanup(func() { conn.Close(); <-done })
	go func() {
		defer close(done)
		for err := error(nil); err == nil; {
			if _, err = conn.Do("BLPOP", "pause", "0.02"); err == nil {
				_, err = conn.Do("GET", "visits")
			}
		}
	}()
}

func TestPageObeysTheUsersRules(t *testing.T) {
	c, addr := start(t, cluster.Config{
		Password: "root-secret", Env: []string{"REDOUBT_PASSWORD=root-secret"}, Flags: []string{"--election-timeout=1s", "--command-timeout=3s"},
	})
	nodes := c.Nodes()
	run(t, nodes[0],
		strings.Fields("ACL SETUSER viewer on >secret %R~app:* +scan +lock.info +cfg.list +cfg.history"),
		strings.Fields("LOCK.ACQUIRE app:job me 600000"), strings.Fields("LOCK.ACQUIRE hidden:job me 600000"),
		strings.Fields("CFG.SET app:config colour green"), strings.Fields("CFG.SET hidden:config path hidden"),
	)
	b := openBrowser(t)
	b.visit("http://viewer:secret@" + addr)
	b.await("#user", "viewer")
	b.await("#locks", "app:job")
	b.await("#history", "colour", "green")
	for _, part := range []string{"#throughput", "#members", "#slow"} {
		b.await(part, "Not shown to this user")
	}
	if text := b.text("body"); strings.Contains(text, "hidden") || b.complaints != nil {
		t.Error(text, b.complaints)
	}
	cluster.Kill(nodes[1:]...)
	b.await("#alert", "has no quorum")
}

func TestPageShowsTheClusterAndHostileTextAsText(t *testing.T) {
	const (
		image  = `<img src=x onerror="window.hit=1">`
		script = `</code></td><script>window.hit=1</script>`
		link   = `<a href="javascript:window.hit=1">&amp;</a>`
	)
	c, addr := start(t, cluster.Config{Flags: []string{"--election-timeout=1s", "--command-timeout=5s"}})
	nodes := c.Nodes()
	run(t, nodes[0],
		[]string{"LOCK.ACQUIRE", "jobs:nightly", "worker-1", "600000", "VALUE", "10.0.0.7:9000"},
		[]string{"LOCK.ACQUIRE", image, script, "600000", "PERMITS", "3", "VALUE", link},
		[]string{"LOCK.ACQUIRE", image, "\x00\xff\u202e", "600000", "PERMITS", "3"},
		[]string{"CFG.SET", "app", "db/host", "10.0.0.5"},
		[]string{"CFG.SET", "app", "db/host", "10.0.0.6"},
		[]string{"CFG.SET", "app", "long", strings.Repeat("x", 1<<20)},
		[]string{"CFG.SET", "app", "markup", image},
		[]string{"CFG.SET", "b\xfe&db=1", "#", ""},
		[]string{"CFG.SET", "b\xfe&db=1", script, link},
		[]string{"CFG.SET", "b\xfe&db=1", script, "line\r\nbreak"},
		[]string{"CONFIG", "SET", "slowlog-log-slower-than", "0"},
		[]string{"SET", script, image},
		[]string{"CONFIG", "SET", "slowlog-log-slower-than", "10000000"},
	)
	waiter, err := nodes[0].Dial()
	check(t, err)
	defer waiter.Close()
	check(t, waiter.Send([]string{"LOCK.ACQUIRE", "jobs:nightly", "worker-2", "1000", "WAIT", "0"}))
	keepBusy(t, nodes[0])

	b := openBrowser(t)
	b.visit("http://" + addr)
	b.await("#health", "has quorum")
	b.await("#members", "n1", "n2", "n3", "leader", "follower")
	b.await("#locks", "jobs:nightly", "worker-1", "1 waiting", "2 of 3", image, script, link, `"\x00\xff\u202e"`)
	b.await("#entries", "db/host", "10.0.0.6", image, "(1048576 bytes)")
	b.await("#history", "10.0.0.5", "10.0.0.6")
	b.await("#slow", script, "<img src=x")
	check(t, cluster.Eventually(func() error {
		if legends := b.text("#throughput .legend") + b.text("#latency .legend"); !regexp.MustCompile(`(?s)commands [1-9].*read p50 \d.*write p50 \d`).MatchString(legends) {
			return fmt.Errorf("the charts say %q", legends)
		} else if line := b.eval(`document.querySelector("#latency path").getAttribute("d")`); strings.Count(line, "L") < 3 {
			return fmt.Errorf("the line is %q", line)
		}
		return nil
	}))
	b.screenshot("page")

	b.click("#stores", `"b\xfe&db=1"`)
	b.click("#entries", script)
	b.await("#history", script, link, `"line\r\nbreak"`)
	b.eval(`{ const form = document.querySelector("#find-lock"); form.elements.key.value = "nobody's"; form.requestSubmit() }`)
	b.await("#locks", "Nobody holds")
	if got := b.eval(`[window.hit, document.querySelectorAll("main :is(img, script, a)").length, document.documentElement.scrollWidth > innerWidth].join()`); got != ",0,false" {
		t.Errorf("a script ran, elements appeared or the page overflows: %s", got)
	}

	nodes[2].Kill()
	b.await("#members", "unreachable")
	b.await("#health", "degraded")
	nodes[1].Kill()
	b.await("#alert", "has no quorum")
	b.await("#locks", "no quorum")
	b.screenshot("no-quorum")
	nodes[0].Kill()
	b.await("#alert", "This node is unreachable")
	if b.complaints != nil {
		t.Error(b.complaints)
	}
}
