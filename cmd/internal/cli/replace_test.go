package cli

import (
	"errors"
	"io"
	"os"
	"syscall"
	"testing"
)

func mustSucceed(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func wantReplaced(t *testing.T, path, content string, want bool, realPath string) {
	t.Helper()
	changed, err := replaceFile(path, []byte(content))
	got, readErr := os.ReadFile(realPath)
	mustSucceed(t, err, readErr)
	if changed != want || string(got) != content {
		t.Fatalf("%s: changed is %v, and %s has %q", path, changed, realPath, got)
	}
}

func TestReplaceFileKeepsModeOwnerAndOpenReaders(t *testing.T) {
	t.Chdir(t.TempDir())
	uid, gid := os.Getuid(), os.Getgid()
	if uid == 0 {
		uid, gid = 1234, 5678
	}
	mustSucceed(t, os.WriteFile("f", []byte("old"), 0o600), os.Chown("f", uid, gid), os.Chmod("f", 0o750|os.ModeSetuid))
	reader, err := os.Open("f")
	mustSucceed(t, err)
	wantReplaced(t, "f", "new", true, "f")
	wantReplaced(t, "f", "new", false, "f")
	old, readErr := io.ReadAll(reader)
	info, err := os.Stat("f")
	mustSucceed(t, readErr, err, reader.Close())
	stat := info.Sys().(*syscall.Stat_t)
	if string(old) != "old" || info.Mode() != 0o750|os.ModeSetuid || int(stat.Uid) != uid || int(stat.Gid) != gid {
		t.Errorf("the reader got %q, and the file is %v %d:%d", old, info.Mode(), stat.Uid, stat.Gid)
	}
}

func TestReplaceFileWritesThroughLinks(t *testing.T) {
	t.Chdir(t.TempDir())
	mustSucceed(t, os.MkdirAll("a/b", 0o700), os.Symlink("a/b", "dir"), os.Symlink("../real", "a/b/second"),
		os.Symlink("dir/../b/second", "first"), os.Symlink("loop", "loop"))
	wantReplaced(t, "first", "", true, "a/real")
	wantReplaced(t, "first", "again", true, "a/real")
	for _, path := range []string{"loop", "dir", "absent/f", "absent/", "a/real/"} {
		if changed, err := replaceFile(path, nil); changed || err == nil {
			t.Errorf("%s: got %v, %v", path, changed, err)
		}
	}
}
