package redistest

import (
	"os/exec"
	"syscall"
)

// dieWithParent covers a test binary that times out, which skips cleanups.
func dieWithParent(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
}
