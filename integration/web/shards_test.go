//go:build interop

package web

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

func TestPageDrawsTheSlotMap(t *testing.T) {
	c, addr := start(t, cluster.Config{Shards: 4, Flags: []string{"--election-timeout=1s", "--command-timeout=5s"}})
	nodes := c.Nodes()
	// The tags b, c, d and a are in shards 1, 2, 3 and 4.
	for i, tag := range []string{"b", "c", "d", "a"} {
		command := []string{"MSET"}
		for key := range 100 * (i + 1) {
			command = append(command, fmt.Sprintf("{%s}%d", tag, key), "x")
		}
		run(t, nodes[0], command, []string{"LOCK.ACQUIRE", "{" + tag + "}job", "me", "600000"})
	}
	keepBusy(t, nodes[0])

	b := openBrowser(t)
	b.visit("http://" + addr)
	b.await("#slot-map", "101", "201", "301", "401", "n1 leads", "16383")
	b.await("#shard-list", "0–4095", "12288–16383", "serving", "3 of 3")
	b.await("#figures", "1,004")
	b.await("#locks", "{a}job", "{b}job", "{c}job", "{d}job")
	check(t, cluster.Eventually(func() error {
		if load := b.text("#slot-map .strip:nth-of-type(2)"); !regexp.MustCompile(`[1-9]`).MatchString(load) {
			return fmt.Errorf("the load is %q", load)
		}
		return nil
	}))
	if heights := b.eval(`[...document.querySelectorAll("#slot-map .strip:first-of-type .bar")].map((bar) => bar.offsetHeight).join(" ")`); heights != "12 22 33 43" {
		t.Errorf("the bars of the keys are %s pixels high", heights)
	}
	b.screenshot("shards")

	b.call("Emulation.setDeviceMetricsOverride", params{"width": 360, "height": 740, "deviceScaleFactor": 1, "mobile": false}, new(any))
	b.call("Emulation.setEmulatedMedia", params{"features": []params{{"name": "prefers-color-scheme", "value": "dark"}}}, new(any))
	if b.eval(`[document.documentElement, document.querySelector("#slot-map")].some((e) => e.scrollWidth > e.clientWidth)`) != "false" {
		t.Error("the page or the map is too wide for a telephone")
	}
	nodes[2].Kill()
	b.await("#slot-map", "n3 leads none")
	b.await("#shard-list", "degraded", "2 of 3")
	b.screenshot("shards-narrow")
	nodes[1].Kill()
	b.await("#shard-list", "no quorum")
	b.await("#slot-map", "n1 leads none", "n2 leads none")
	if b.complaints != nil {
		t.Error(strings.Join(b.complaints, "\n"))
	}
}
