// Redoubt is a Redis-compatible key-value store, replicated with Raft.
package main

import (
	"fmt"
	"os"

	"github.com/redoubt-kv/redoubt/cmd/internal/cli"
	"github.com/redoubt-kv/redoubt/cmd/internal/job"
)

func main() {
	if !job.IsSupervisor() {
		os.Exit(cli.Run(os.Args[1:], os.Stdout, os.Stderr))
	}
	err := job.Supervise()
	if err != nil {
		fmt.Fprintln(os.Stderr, "redoubt: supervisor:", err)
		os.Exit(1)
	}
}
