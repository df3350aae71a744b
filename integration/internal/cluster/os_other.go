//go:build !linux

package cluster

import (
	"net"
	"syscall"
)

// processAttributes are none: only Linux ties a child's life to its parent's.
func processAttributes() *syscall.SysProcAttr { return nil }

// awaitFrozen does not wait: without waitid, that could take the child's exit status.
func awaitFrozen(int) {}

// reservePort only finds a free port: sharing a bound one takes Linux.
func reservePort() (port int, release func(), err error) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return 0, nil, err
	}
	return l.Addr().(*net.TCPAddr).Port, func() {}, l.Close()
}
