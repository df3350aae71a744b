// Package operations takes real processes through what an operator does or meets:
// failover, restarts, changes of membership, backups, recovery and TLS. Every
// procedure of docs/operations.md is a test here.
package operations
