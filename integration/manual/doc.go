// Package manual tests that the README and the pages in docs/ link up.
package manual
