package cluster

import (
	"errors"
	"syscall"

	"golang.org/x/sys/unix"
)

// processAttributes cover a test binary that times out, which skips cleanups.
func processAttributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
}

// awaitFrozen returns once a child has stopped or ended. A busy one runs on for a
// moment after SIGSTOP, and could answer what was sent after it.
func awaitFrozen(pid int) {
	for err := error(unix.EINTR); errors.Is(err, unix.EINTR); {
		err = unix.Waitid(unix.P_PID, pid, new(unix.Siginfo), unix.WSTOPPED|unix.WEXITED|unix.WNOWAIT, nil)
	}
}

// reservePort holds a socket that is bound but does not listen. The kernel gives
// its port to nobody else, yet a server that asks for it by number gets it.
func reservePort() (port int, release func(), err error) {
	fd, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM|syscall.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0, nil, err
	}
	err = errors.Join(
		syscall.SetsockoptInt(fd, syscall.SOL_SOCKET, syscall.SO_REUSEADDR, 1),
		syscall.Bind(fd, &syscall.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}),
	)
	name, nameErr := syscall.Getsockname(fd)
	if err := errors.Join(err, nameErr); err != nil {
		return 0, nil, errors.Join(err, syscall.Close(fd))
	}
	return name.(*syscall.SockaddrInet4).Port, func() { _ = syscall.Close(fd) }, nil
}
