// Package replication tests real processes through failover, restart, catch-up
// and joining, and the redoubt command line.
package replication
