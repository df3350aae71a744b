package seglog

import (
	"errors"
	"os"
	"syscall"
)

const directFlag = syscall.O_DIRECT

func syncData(file *os.File) error {
	for {
		if err := syscall.Fdatasync(int(file.Fd())); !errors.Is(err, syscall.EINTR) {
			return err
		}
	}
}
