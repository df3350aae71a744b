// Package surface tests, with real processes, that blocking commands, watches,
// subscriptions, tracking and eviction hold through failovers and snapshots.
package surface
