//go:build interop

package web

import (
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

// TestScreenshotForTheReadme saves status.png in the directory $SCREENSHOTS.
func TestScreenshotForTheReadme(t *testing.T) {
	if os.Getenv("SCREENSHOTS") == "" {
		t.Skip("set SCREENSHOTS to a directory to take the README's screenshot")
	}
	const chartTime = 2 * time.Minute // the page's charts begin when it is opened
	c, addr := start(t, cluster.Config{})
	node := c.Nodes()[0]
	run(t, node,
		strings.Fields("LOCK.ACQUIRE deploy alice 600000 VALUE 10.0.0.7"),
		strings.Fields("LOCK.ACQUIRE builds worker-1 600000 PERMITS 4 VALUE 10.0.0.8"),
	)
	b := openBrowser(t)
	b.call("Emulation.setDeviceMetricsOverride", params{"width": 1200, "height": 818, "deviceScaleFactor": 1, "mobile": false}, new(any))
	b.call("Emulation.setScrollbarsHidden", params{"hidden": true}, new(any))
	b.visit("http://" + addr)
	b.await("#locks", "deploy", "builds")

	conn, err := node.Dial()
	check(t, err)
	defer conn.Close()
	pace := time.NewTicker(5 * time.Millisecond)
	defer pace.Stop()
	for i, began := 0, time.Now(); time.Since(began) < chartTime; i++ {
		<-pace.C
		key := "session:" + strconv.Itoa(i%5000)
		command := []string{"GET", key}
		if i%3 == 0 {
			command = []string{"SET", key, "alice"}
		}
		reply, err := conn.Do(command...)
		check(t, err)
		check(t, reply.Err())
	}
	b.capture("status", params{})
}
