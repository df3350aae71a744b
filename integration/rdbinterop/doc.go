// Package rdbinterop tests the RDB value codec against a real redis-server, in
// both directions. Its tests carry the interop build tag.
package rdbinterop
