// Package upgrade tests this source tree in one cluster with the last release,
// which it builds from git history. Its tests need Linux and the interop build tag.
package upgrade
