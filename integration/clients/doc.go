// Package clients tests the Go client, the lock and config commands of the redoubt
// program, and other people's client libraries against real processes.
package clients
