//go:build !linux

package faultnet

import (
	"errors"
	"net"
)

// Finding the process behind a connection takes Linux's sock_diag and /proc.

func checkSocketLookup() error          { return errors.ErrUnsupported }
func farInode(net.Conn) (uint32, error) { return 0, errors.ErrUnsupported }
func holdsSocket(int, uint32) bool      { return false }
