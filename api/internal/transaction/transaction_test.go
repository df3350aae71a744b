package transaction

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/api/internal/request"
	"github.com/redoubt-kv/redoubt/engine"
)

const plenty = 1 << 20

type fixture struct {
	*Transaction
	limit, held int
	released    []uint64
}

func (f *fixture) Reserve(bytes int) bool {
	if f.held+bytes > f.limit {
		return false
	}
	f.held += bytes
	return true
}

func (f *fixture) Free(bytes int) { f.held -= bytes }

// watchAndBegin returns an open transaction whose watches have the ticket 7.
func watchAndBegin(t *testing.T) *fixture {
	f := &fixture{limit: plenty}
	f.Transaction = New(f, func(_ int, ticket uint64) { f.released = append(f.released, ticket) })
	for i := range uint64(2) {
		ticket, extends, err := f.Watch(func() uint64 { return 7 + i })
		if ticket != 7 || extends != (i == 1) || err != nil {
			t.Fatalf("watch %d: ticket %d, extends %v, %v", i, ticket, extends, err)
		}
	}
	if err := f.Begin(); err != nil {
		t.Fatal(err)
	}
	return f
}

func (f *fixture) add(command string, maxBytes, share int) error {
	_, err := f.Add(&engine.Command{Flags: engine.Write}, bytes.Fields([]byte(command)), maxBytes, share)
	return err
}

func TestExecGetsACopyOfTheQueueWithItsMemoryAndWatches(t *testing.T) {
	f, args := watchAndBegin(t), bytes.Fields([]byte("SET k v"))
	if _, err := f.Add(&engine.Command{Flags: engine.Write}, args, plenty, plenty); err != nil {
		t.Fatal(err)
	}
	args[1][0] = 'x' // as when the input buffer is reused
	exec, err := f.Take()
	if err != nil || len(exec.Queue) != 1 || string(bytes.Join(exec.Queue[0].Args, []byte(" "))) != "SET k v" {
		t.Fatalf("got %v, %v", exec, err)
	}
	if !exec.Queue.HasFlag(engine.Write|engine.Admin) || exec.Queue.HasFlag(engine.Admin) {
		t.Error("the flags are not those of the command")
	}
	f.Abandon()
	if exec.Watch != 7 || f.released != nil || exec.ChargedBytes != f.held || f.held == 0 || f.IsOpen() {
		t.Errorf("got %+v, with %d bytes held and %v released", exec, f.held, f.released)
	}
}

func TestADoomedTransactionHoldsNothingAndFails(t *testing.T) {
	f := watchAndBegin(t)
	first := f.add("SET k 1", plenty, plenty)
	f.Doom()
	if err := errors.Join(first, f.add("SET k 2", plenty, plenty)); err != nil || f.held != 0 {
		t.Fatalf("%d bytes are held, %v", f.held, err)
	}
	if _, err := f.Take(); err == nil || !strings.HasPrefix(err.Error(), "EXECABORT") || !slices.Equal(f.released, []uint64{7}) {
		t.Errorf("EXEC gives %v, and releases %v", err, f.released)
	}
	f.Doom() // a refusal outside a transaction
	if err := f.Begin(); err != nil {
		t.Fatal(err)
	}
	if _, err := f.Take(); err != nil {
		t.Errorf("the next transaction fails: %v", err)
	}
}

func TestLimitsCoverTheWholeQueue(t *testing.T) {
	for want, limits := range map[string][3]int{
		"over the limit of 12 bytes":                  {12, plenty, plenty},
		request.OverShare("transaction", 200).Error(): {plenty, 200, plenty},
		request.ErrNoMemory.Error():                   {plenty, plenty, 300},
	} {
		f := watchAndBegin(t)
		f.limit = limits[2]
		first, second := f.add("SET k 1", limits[0], limits[1]), f.add("SET k 2", limits[0], limits[1])
		if first != nil || second == nil || !strings.Contains(second.Error(), want) {
			t.Errorf("got %v and %v, want %q for the second", first, second, want)
		}
		f.Abandon()
		if f.held != 0 {
			t.Errorf("%d bytes stay held", f.held)
		}
	}
}

func TestCommandsOutOfPlaceChangeNothing(t *testing.T) {
	f := watchAndBegin(t)
	_, _, watchErr := f.Watch(nil)
	if f.Begin() == nil || watchErr == nil {
		t.Error("MULTI or WATCH is accepted inside a transaction")
	}
	if exec, err := f.Take(); err != nil || exec.Watch != 7 {
		t.Errorf("got %+v, %v", exec, err)
	}
	if _, err := f.Take(); err == nil {
		t.Error("EXEC is accepted without MULTI")
	}
}
