//go:build !linux

package seglog

import "os"

const directFlag = 0

func syncData(file *os.File) error { return file.Sync() }
