// Package released tests that a program written against a release keeps working with
// this source tree. It builds each release from git history, and compares the Go API,
// the command line, commands, INFO, settings, HTTP routes and metrics. Additions
// pass; losses and changes fail. Its tests need the interop build tag.
package released
