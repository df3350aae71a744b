// Package upgrade tests this source tree in one cluster with each release, which it
// builds from git history, and with a stand-in for the next release, which it builds
// from this tree. Its tests need Linux and the interop build tag.
package upgrade
