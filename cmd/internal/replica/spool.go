package replica

import (
	"errors"
	"fmt"
	"os"
	"sync"
	"time"
)

const (
	segmentBytes  = 64 << 20
	maxSpoolBytes = 16 << 30 // unread
)

// TempFile returns a file without a name, so that no crash leaves the data behind.
func TempFile() (*os.File, error) {
	f, err := os.CreateTemp("", "redoubt-import-")
	if err != nil {
		return nil, err
	}
	if err := os.Remove(f.Name()); err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return f, nil
}

// Spool is a queue of bytes on disk, for one writer and one reader.
type Spool struct {
	changed chan struct{}

	mu            sync.Mutex
	segments      []*os.File // from the one that holds read
	read, written int64
	err           error // follows the last byte
}

func newSpool() *Spool { return &Spool{changed: make(chan struct{}, 1)} }

func (s *Spool) write(p []byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	defer s.signal()
	if s.written-s.read > maxSpoolBytes {
		return fmt.Errorf("more than %d GiB of changes wait: the source writes faster than the cluster takes", maxSpoolBytes>>30)
	}
	for len(p) > 0 {
		at := s.written % segmentBytes
		if at == 0 {
			f, err := TempFile()
			if err != nil {
				return err
			}
			s.segments = append(s.segments, f)
		}
		n, err := s.segments[len(s.segments)-1].WriteAt(p[:min(int64(len(p)), segmentBytes-at)], at)
		if p, s.written = p[n:], s.written+int64(n); err != nil {
			return err
		}
	}
	return nil
}

// end has Read return err once all is read.
func (s *Spool) end(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.err = err
	s.signal()
}

func (s *Spool) signal() {
	select {
	case s.changed <- struct{}{}:
	default:
	}
}

// Await reports whether, within patience, the Spool has ended or has been given
// more than n bytes in all.
func (s *Spool) Await(n int64, patience time.Duration) bool {
	var timeout <-chan time.Time
	for {
		s.mu.Lock()
		ready := s.written > n || s.err != nil
		s.mu.Unlock()
		if ready || patience == 0 {
			return ready
		}
		if timeout == nil {
			timeout = time.After(patience)
		}
		select {
		case <-s.changed:
		case <-timeout:
			return false
		}
	}
}

// Read waits for bytes. After the last it returns ErrFinished, a Resync, or why the Feed failed.
func (s *Spool) Read(p []byte) (int, error) {
	for ready := false; !ready; {
		ready = s.Await(s.read, time.Hour) // only Read changes s.read
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.read == s.written {
		return 0, s.err
	}
	at := s.read % segmentBytes
	n, err := s.segments[0].ReadAt(p[:min(int64(len(p)), s.written-s.read, segmentBytes-at)], at)
	if s.read += int64(n); n > 0 && s.read%segmentBytes == 0 {
		err, s.segments = s.segments[0].Close(), s.segments[1:]
	}
	return n, err
}

func (s *Spool) close() {
	for _, f := range s.segments {
		_ = f.Close() // has no name, so nothing is lost
	}
}
