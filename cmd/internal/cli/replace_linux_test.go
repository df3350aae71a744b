package cli

import (
	"fmt"
	"os"
	"runtime"
	"testing"

	"golang.org/x/sys/unix"
)

func TestReplaceFileSparesTheFileBehindADescriptor(t *testing.T) {
	t.Chdir(t.TempDir())
	mustSucceed(t, os.WriteFile("log", []byte("old"), 0o600))
	log, err := os.Open("log")
	mustSucceed(t, err)
	changed, err := replaceFile(fmt.Sprint("/dev/fd/", log.Fd()), []byte("new"))
	got, readErr := os.ReadFile("log")
	mustSucceed(t, readErr, log.Close())
	if changed || err == nil || string(got) != "old" {
		t.Fatalf("got %v, %v, and the log has %q", changed, err, got)
	}
}

func TestReplaceFileReportsAChangeThatCouldNotBeSynced(t *testing.T) {
	dir := t.TempDir()
	t.Chdir(dir)
	mustSucceed(t, os.Chmod(dir, 0o333)) // a folder must be readable to be synced
	t.Cleanup(func() { mustSucceed(t, os.Chmod(dir, 0o700)) })
	if os.Getuid() == 0 { // root reads any folder, so this thread acts as another user
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		mustSucceed(t, unix.Setfsuid(1234))
		defer func() { mustSucceed(t, unix.Setfsuid(0)) }()
	}
	changed, err := replaceFile("f", []byte("new"))
	got, readErr := os.ReadFile("f")
	if !changed || err == nil || string(got) != "new" {
		t.Fatalf("got %v, %v, and the file has %q, %v", changed, err, got, readErr)
	}
}
