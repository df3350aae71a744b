// Package web tests the status page of real nodes in headless Chromium. It needs the
// build tag interop, and chromium on PATH.
package web
