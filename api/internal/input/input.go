// Package input is a connection's receiving side: the commands that it has read, when they
// arrived, and the waits during which it goes on reading.
//
// An Input belongs to its connection's goroutine, and has no lock. Between ReadAhead and its
// stop, it belongs to a second goroutine, which stop waits for.
package input

import (
	"net"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/budget"
	"github.com/redoubt-kv/redoubt/api/internal/clients"
	"github.com/redoubt-kv/redoubt/api/internal/request"
)

// Input is one connection's.
type Input struct {
	request.Reader
	// Arrival is when the commands being handled were received, and so when their time to wait
	// for a quorum began. Whoever makes them wait for something else moves it on.
	Arrival time.Time
	// Patient waits for memory. It is only for the connection's goroutine, holding no lock.
	Patient budget.Meter

	socket   net.Conn
	client   *clients.Client
	receipts uint64
	closed   bool
}

// New returns the input of client's socket, whose requests may have maxBytes each.
func New(socket net.Conn, client *clients.Client, maxBytes int) *Input {
	in := &Input{Arrival: time.Now(), socket: socket, client: client}
	in.Patient = budget.Meter{Account: client.Account, Ask: func(_ *budget.Account, bytes int) bool { return in.Reserve(bytes) }}
	in.Limit, in.Memory, in.Stranger = maxBytes, &in.Patient, client.Login.IsStranger
	return in
}

// Receive reads once from the socket.
func (in *Input) Receive() error {
	before := in.Buffered()
	err := in.Fill(in.socket)
	if received := in.Buffered() - before; received > 0 {
		in.receipts++
		in.client.Account.Progress()
		in.client.Stats.BytesIn.Add(int64(received))
	}
	return err
}

// Close has no further command handled. The replies so far are still sent.
func (in *Input) Close() { in.closed = true }

// IsClosed reports whether Close was called.
func (in *Input) IsClosed() bool { return in.closed }

// Receipts returns a number that rises whenever bytes arrive. It is above 0 once there is a command.
func (in *Input) Receipts() uint64 { return in.receipts }

// Reserve waits for memory, and reports whether it got it. That time does not count towards a
// command's timeout. The caller must hold no lock.
func (in *Input) Reserve(bytes int) bool {
	began := time.Now()
	granted := in.client.Account.Wait(bytes)
	in.Arrival = in.Arrival.Add(time.Since(began))
	return granted
}

// Free gives back what Reserve got.
func (in *Input) Free(bytes int) { in.client.Account.Add(-bytes) }

// ReadAhead keeps receiving while the connection waits for something else, which is how it
// notices that its client has left. It gets its memory by ask, which must not wait.
//
// ended is closed if the client leaves, has sent a request's worth, or ask refuses. stop must be
// called before the input is touched again. It returns nil if it was a request's worth. Its error
// can be ignored, as the next Receive meets it again.
func (in *Input) ReadAhead(ask func(*budget.Account, int) bool) (ended <-chan struct{}, stop func() error) {
	in.Memory = &budget.Meter{Account: in.client.Account, Ask: ask}
	done := make(chan struct{})
	var err error
	go func() {
		defer close(done)
		for in.Buffered() < in.MaxBytes() && err == nil {
			err = in.Receive()
		}
	}()
	return done, func() error {
		in.client.InterruptRead()
		<-done
		in.client.ResetReadDeadline()
		in.Memory = &in.Patient
		return err
	}
}

// Stall waits for d, or until wake is closed. It returns false if the wait was cut short
// because draining was closed or the client has left, which also closes the input.
func (in *Input) Stall(d time.Duration, wake, draining <-chan struct{}) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	in.client.Account.LeaveLine()
	ended, stop := in.ReadAhead((*budget.Account).Demand)
	defer func() {
		_ = stop()
		in.Arrival = time.Now()
	}()
	select {
	case <-timer.C:
	case <-wake:
	case <-draining:
		return false
	case <-ended:
		in.Close()
		return false
	}
	return true
}
