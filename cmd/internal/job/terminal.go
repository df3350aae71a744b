package job

import (
	"os"

	"golang.org/x/sys/unix"
)

// terminal is the controlling terminal. Without one, fd is -1 and nothing is lent.
type terminal struct {
	fd   int
	lent bool
}

func openTerminal() *terminal {
	fd, err := unix.Open("/dev/tty", unix.O_RDWR|unix.O_CLOEXEC, 0)
	if err != nil {
		fd = -1
	}
	return &terminal{fd: fd}
}

// inForeground reports whether fd is the controlling terminal, and this process has it.
func inForeground(fd int) bool {
	foreground, err := unix.IoctlGetInt(fd, unix.TIOCGPGRP)
	own, _ := unix.Getpgid(0)
	return err == nil && foreground == own
}

// interactive reports whether the command should start with the terminal. In a
// pipeline, a pager may need it, so the command gets it only when it asks.
func (t *terminal) interactive() bool {
	out, err := os.Stdout.Stat()
	return t.fd >= 0 && inForeground(unix.Stdin) && err == nil && out.Mode()&os.ModeNamedPipe == 0
}

// lend gives the terminal to a process group, if this process has it.
func (t *terminal) lend(group int) bool {
	if !inForeground(t.fd) || unix.IoctlSetPointerInt(t.fd, unix.TIOCSPGRP, group) != nil {
		return false
	}
	t.lent = true
	return true
}

// close takes the terminal back for whoever started this process.
func (t *terminal) close() {
	if own, err := unix.Getpgid(0); err == nil && t.lent {
		_ = unix.IoctlSetPointerInt(t.fd, unix.TIOCSPGRP, own) // fails if it has hung up
	}
	if t.fd >= 0 {
		_ = unix.Close(t.fd)
	}
}
