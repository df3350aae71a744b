package job

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// terminal is the controlling terminal. Without one, fd is -1 and nothing is lent.
type terminal struct {
	fd    int
	owner int // the process group of Run's caller
	lent  bool
}

func ownGroup() int {
	group, _ := unix.Getpgid(0) // cannot fail
	return group
}

func openTerminal(owner int) *terminal {
	fd, err := unix.Open("/dev/tty", unix.O_RDWR|unix.O_CLOEXEC, 0)
	if err != nil {
		fd = -1
	}
	return &terminal{fd: fd, owner: owner}
}

// inForeground reports whether fd is the controlling terminal, and the owner has it.
func (t *terminal) inForeground(fd int) bool {
	foreground, err := unix.IoctlGetInt(fd, unix.TIOCGPGRP)
	return err == nil && foreground == t.owner
}

// interactive reports whether the command should start with the terminal. In a
// pipeline, a pager may need it, so the command gets it only when it asks.
func (t *terminal) interactive() bool {
	out, err := os.Stdout.Stat()
	return t.fd >= 0 && t.inForeground(unix.Stdin) && err == nil && out.Mode()&os.ModeNamedPipe == 0
}

// lend gives the terminal to a process group, if the owner has it.
func (t *terminal) lend(group int) bool {
	if !t.inForeground(t.fd) || unix.IoctlSetPointerInt(t.fd, unix.TIOCSPGRP, group) != nil {
		return false
	}
	t.lent = true
	return true
}

// close takes the terminal back for the owner.
func (t *terminal) close() {
	if t.lent {
		_ = unix.IoctlSetPointerInt(t.fd, unix.TIOCSPGRP, t.owner) // fails if it has hung up
	}
	if t.fd >= 0 {
		_ = unix.Close(t.fd)
	}
}

// reclaimTerminal takes the terminal back if a dead supervisor had lent it: then it
// belongs to a group that has no processes.
func reclaimTerminal() {
	t := openTerminal(ownGroup())
	foreground, err := unix.IoctlGetInt(t.fd, unix.TIOCGPGRP)
	t.lent = err == nil && errors.Is(unix.Kill(-foreground, 0), unix.ESRCH)
	t.close()
}
