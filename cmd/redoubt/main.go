// Redoubt is a Redis-compatible key-value store, replicated with Raft.
package main

import (
	"os"

	"github.com/redoubt-kv/redoubt/cmd/internal/cli"
)

func main() { os.Exit(cli.Run(os.Args[1:], os.Stdout, os.Stderr)) }
