package faultdisk

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"syscall"
	"testing"
)

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

// onDisk runs program with its calls trapped. dir is the open data directory.
func onDisk(t *testing.T, program func(d *Disk, dir *os.File, create func(name string) *os.File) error) *Disk {
	path, err := filepath.EvalSymlinks(t.TempDir())
	must(t, err)
	dir, err := os.Open(path)
	must(t, err)
	d, done := New(path), make(chan error)
	t.Cleanup(d.Close)
	go func() {
		runtime.LockOSThread()
		err := d.TrapThread()
		if err == nil {
			err = program(d, dir, func(name string) *os.File {
				f, _ := os.Create(filepath.Join(path, name)) // its methods report a failure
				return f
			})
		}
		done <- err
	}()
	must(t, <-done, dir.Close())
	return d
}

func writeAt(f *os.File, data []byte) error {
	_, err := f.WriteAt(data, 0)
	return err
}

func TestOnlyWhatWasSyncedOutlivesAPowerCut(t *testing.T) {
	d := onDisk(t, func(_ *Disk, dir *os.File, create func(string) *os.File) error {
		log, unsynced, appended := create("log"), create("unsynced"), create("appended")
		_, err := appended.WriteString("kept")
		err = errors.Join(err, appended.Sync(), writeAt(log, []byte("old")), log.Sync(), writeAt(unsynced, []byte("lost")), dir.Sync())
		unlisted := create("unlisted")
		return errors.Join(err, writeAt(log, []byte("newer")), unlisted.Sync(), os.Rename(log.Name(), log.Name()+".moved"))
	})
	must(t, d.LosePower(rand.New(rand.NewPCG(1, 1)), 0))
	for name, want := range map[string]string{"log": "old", "unsynced": "", "appended": "kept"} {
		if got, err := os.ReadFile(filepath.Join(d.dir, name)); err != nil || string(got) != want {
			t.Errorf("%s holds %q (%v), want %q", name, got, err, want)
		}
	}
	if entries, _ := os.ReadDir(d.dir); len(entries) != 3 {
		t.Errorf("names that were not synced survived: %v", entries)
	}
}

func TestAPowerCutTearsBySector(t *testing.T) {
	const size = 64 * sectorBytes
	d := onDisk(t, func(_ *Disk, dir *os.File, create func(string) *os.File) error {
		f := create("f")
		return errors.Join(writeAt(f, bytes.Repeat([]byte("o"), size)), f.Sync(), dir.Sync(), writeAt(f, bytes.Repeat([]byte("n"), size)))
	})
	must(t, d.LosePower(rand.New(rand.NewPCG(1, 1)), 0.5))
	data, err := os.ReadFile(filepath.Join(d.dir, "f"))
	must(t, err)
	if fresh := bytes.Count(data, []byte("n")); len(data) != size || fresh == 0 || fresh == size || fresh%sectorBytes != 0 {
		t.Errorf("%d of %d bytes are new", fresh, len(data))
	}
}

func TestFaultsReachTheProgram(t *testing.T) {
	onDisk(t, func(d *Disk, _ *os.File, create func(string) *os.File) error {
		f := create("f")
		d.Set(Fault{Full: true})
		if err := writeAt(f, []byte("x")); !errors.Is(err, syscall.ENOSPC) {
			t.Errorf("a write to a full disk: %v", err)
		}
		d.Set(Fault{FailSync: true, Spare: 1})
		if first, second, third := f.Sync(), f.Sync(), f.Sync(); first != nil || !errors.Is(second, syscall.EIO) || third != nil {
			t.Errorf("only the second sync should fail: %v, %v, %v", first, second, third)
		}
		return nil
	})
}
