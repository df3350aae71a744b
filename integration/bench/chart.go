//go:build bench

package main

import (
	"flag"
	"fmt"
	"os"
	"strings"
)

var chartPath = flag.String("chart", "", "draw the throughput into this SVG `file`")

// writeChart draws each server's throughput as a share of Redis's.
func writeChart(rows []row) error {
	if *chartPath == "" {
		return nil
	}
	const width, left, longest, bar, gap = 760, 230, 360, 18, 16
	most := 1.0
	for _, r := range rows {
		most = max(most, r.leader.rate/r.redis.rate, r.etcd.rate/r.redis.rate)
	}
	var svg strings.Builder
	height, y := 2*gap+len(rows)*(3*bar+gap)+gap, 3*gap
	fmt.Fprintf(&svg, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" font-family="sans-serif" font-size="13">`+"\n", width, height)
	fmt.Fprintf(&svg, `<rect width="100%%" height="100%%" fill="white"/>`+"\n")
	fmt.Fprintf(&svg, `<text x="10" y="24" font-weight="bold">Requests per second, as a share of one Redis that syncs every write</text>`+"\n")
	for _, r := range rows {
		fmt.Fprintf(&svg, `<text x="10" y="%d">%s</text>`+"\n", y+2*bar-5, r.name)
		for _, server := range []struct {
			name, colour string
			rate         float64
		}{{"Redis", "#b0b0b0", r.redis.rate}, {"Redoubt", "#1f6fb2", r.leader.rate}, {"etcd", "#e08a1e", r.etcd.rate}} {
			share := server.rate / r.redis.rate
			length := int(share / most * longest)
			fmt.Fprintf(&svg, `<rect x="%d" y="%d" width="%d" height="%d" fill="%s"/><text x="%d" y="%d">%s %.2f</text>`+"\n",
				left, y, length, bar-2, server.colour, left+length+6, y+bar-5, server.name, share)
			y += bar
		}
		y += gap
	}
	return os.WriteFile(*chartPath, []byte(svg.String()+"</svg>\n"), 0o644)
}
