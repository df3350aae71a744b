package simdisk

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/redoubt-kv/redoubt/raftnode"
)

func must(t testing.TB, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

// create makes a file whose name and contents are durable.
func create(t testing.TB, fs raftnode.FS, name string, data []byte) raftnode.File {
	f, err := fs.Open(name, os.O_RDWR|os.O_CREATE)
	must(t, err)
	root, err := fs.Open("/", os.O_RDONLY)
	must(t, err, write(f, data, 0), f.Sync(), root.Sync(), root.Close())
	return f
}

func write(f raftnode.File, data []byte, at int64) error {
	_, err := f.WriteAt(data, at)
	return err
}

func read(d *Disk, name string) string {
	f, err := d.Mount().Open(name, os.O_RDONLY)
	if err != nil {
		return "missing"
	}
	data, _ := io.ReadAll(io.NewSectionReader(f, 0, 1<<20))
	return string(data)
}

func TestAKillKeepsWhatAPowerCutLoses(t *testing.T) {
	d := New(1 << 20)
	fs := d.Mount()
	f := create(t, fs, "a", []byte("old"))
	must(t, write(f, []byte("newer"), 0), fs.Rename("a", "b"))
	d.Kill()
	if write(f, []byte("x"), 0) == nil || fs.RemoveAll("b") == nil || read(d, "b") != "newer" {
		t.Errorf("after the kill: %q", read(d, "b"))
	}
	clone, dice := d.Clone(), rand.New(rand.NewPCG(1, 1))
	d.LosePower(dice, 0)
	clone.LosePower(dice, 0)
	if got := read(d, "a") + " " + read(d, "b") + " " + read(clone, "b"); got != "old missing newer" || d.Used() != 3 {
		t.Errorf("after the power cut: %q, in %d bytes", got, d.Used())
	}
}

func TestSectorsAndSizeSurviveOneByOne(t *testing.T) {
	outcomes, dice := map[string]bool{}, rand.New(rand.NewPCG(1, 1))
	for range 200 {
		d := New(1 << 20)
		f := create(t, d.Mount(), "a", bytes.Repeat([]byte("o"), sectorBytes))
		must(t, write(f, bytes.Repeat([]byte("n"), 2*sectorBytes), 0))
		d.LosePower(dice, 0.5)
		outcomes[read(d, "a")] = true
	}
	if len(outcomes) != 6 { // the first sector old or new; the second absent, zeros or new
		t.Errorf("%d outcomes", len(outcomes))
	}
}

func TestWaitingSyncsFollowTheDisk(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := New(1 << 20)
		f := create(t, d.Mount(), "a", nil)
		r, err := d.Mount().(raftnode.RecordFS).OpenRecord("r")
		must(t, err)
		expect := func(run func() error, after time.Duration, want error) {
			t.Helper()
			began := time.Now()
			err := run()
			if !errors.Is(err, want) || time.Since(began) != after {
				t.Errorf("%v after %v", err, time.Since(began))
			}
		}
		d.SetSyncTime(time.Hour)
		time.AfterFunc(time.Minute, func() { d.SetSyncTime(time.Second) })
		expect(f.Sync, time.Minute, nil)
		expect(func() error { return r.Store([]byte("vote")) }, 2*time.Second, nil)
		d.FailSyncs(true)
		expect(f.Sync, time.Second, syscall.EIO)
		time.AfterFunc(time.Millisecond, d.Kill)
		expect(f.Sync, time.Millisecond, errKilled)
	})
}

func TestRoomReturnsWhenARemovedFileIsClosed(t *testing.T) {
	d := New(1000)
	fs := d.Mount()
	a, b := create(t, fs, "a", make([]byte, 900)), create(t, fs, "b", nil)
	must(t, write(a, make([]byte, 900), 0), fs.RemoveAll("a"))
	err := write(b, make([]byte, 200), 0)
	if free, total, _ := fs.Space("/"); !errors.Is(err, syscall.ENOSPC) || free != 100 || total != 1000 {
		t.Errorf("%v, with %d of %d free", err, free, total)
	}
	must(t, a.Close(), write(b, make([]byte, 200), 0))
}

func BenchmarkAppend(b *testing.B) {
	f, block := create(b, New(1<<40).Mount(), "log", nil), make([]byte, 4096)
	for at := 0; b.Loop(); at += 256 {
		block[at%len(block)]++
		must(b, write(f, block, int64(at/len(block)*len(block)%(16<<20))), f.SyncData())
	}
}
