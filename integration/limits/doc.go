// Package limits throws small requests with large effects, drawn from the whole command
// table, at the engine and at real nodes. No request may exhaust a node's memory, run for
// long, or hold up other clients for longer than one script.
package limits
