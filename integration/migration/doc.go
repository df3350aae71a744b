// Package migration tests redoubt import with real processes. The tests that
// compare with a real Redis carry the interop tag.
package migration
