// Package operations takes real processes through what an operator does or meets:
// failover, restarts, changes of membership, backups, recovery and TLS. Every
// procedure of operations.md and backup.md in docs/ is a test here.
package operations
