package resp

import (
	"bytes"
	"math/rand/v2"
	"strings"
	"testing"
)

type testMeter struct{ held, peak, limit int }

func (m *testMeter) Take(bytes int) bool {
	if m.held+bytes > m.limit {
		return false
	}
	m.Add(bytes)
	return true
}

func (m *testMeter) Add(bytes int) {
	m.held += bytes
	m.peak = max(m.peak, m.held)
}

var filler = strings.Repeat("0123456789\n", 30_000)

// writeRandom writes one reply, which depends only on the state of random.
func writeRandom(w *Writer, random *rand.Rand, depth int) {
	text := filler[:random.IntN(len(filler))>>random.IntN(20)]
	switch mark, n := w.Len(), random.IntN(5); random.IntN(8) {
	case 0:
		w.Int(-int64(len(text)))
	case 1:
		w.Status(text[:len(text)/4])
	case 2:
		w.Verbatim("txt", text)
	case 3:
		w.BulkString(text)
		w.Truncate(mark)
		w.NullArray()
	case 4:
		var inner Writer
		inner.BulkString(text)
		w.Raw(inner.Bytes())
	case 5:
		w.Bulk([]byte(text))
	default:
		n = min(n, depth)
		for range 2 * n {
			writeRandom(w, random, depth-1)
		}
		w.HeaderAt(mark, (*Writer).Map, n)
	}
}

func TestPiecesHoldWhatOneBufferWould(t *testing.T) {
	for seed := range uint64(20) {
		meter := testMeter{limit: 1 << 30}
		plain, metered := Writer{RESP3: seed%2 == 0}, Writer{RESP3: seed%2 == 0, Meter: &meter}
		one, other := rand.New(rand.NewPCG(seed, 0)), rand.New(rand.NewPCG(seed, 0))
		var ends []int
		for range 15 {
			writeRandom(&plain, one, 2)
			writeRandom(&metered, other, 2)
			ends = append(ends, plain.Len())
		}
		if !bytes.Equal(metered.Bytes(), plain.Bytes()) || meter.held != metered.Held() {
			t.Fatalf("seed %d: %d bytes, want %d; holds %d, metered %d", seed, metered.Len(), plain.Len(), metered.Held(), meter.held)
		}
		var consumed []byte
		for _, end := range ends {
			if got := metered.NextEnd(); got != end || metered.Peek() != plain.Bytes()[len(consumed)] {
				t.Fatalf("seed %d: a %q ends at %d, want %d", seed, metered.Peek(), got, end)
			}
			metered.Consume(end, func(b []byte, _ bool) { consumed = append(consumed, b...) })
		}
		if !bytes.Equal(consumed, plain.Bytes()) || meter.held > 2*pieceBytes {
			t.Fatalf("seed %d: consumed %d of %d bytes, and still holds %d", seed, len(consumed), plain.Len(), meter.held)
		}
		metered.Release()
		if meter.held != 0 {
			t.Fatalf("seed %d: %d bytes were not given back", seed, meter.held)
		}
	}
}

func TestLargeReplyTakesOneCopy(t *testing.T) {
	for _, size := range []int{10, longBytes, pieceBytes/2 + 1, len(filler)} {
		meter := testMeter{limit: 1 << 30}
		w, owned := Writer{Meter: &meter}, 0
		for w.Len() < 8<<20 {
			w.BulkString(filler[:size])
		}
		w.Consume(w.Len(), func(b []byte, isOwned bool) {
			if isOwned {
				owned += len(b)
			}
		})
		if meter.peak > w.Len()+w.Len()/16 || owned < w.Len()-pieceBytes {
			t.Errorf("%d bytes in texts of %d took %d, and handed over %d", w.Len(), size, meter.peak, owned)
		}
	}
}

func TestRefusedMemoryBecomesAnError(t *testing.T) {
	meter := testMeter{limit: 1 << 20}
	w := Writer{Meter: &meter}
	w.OK()
	mark := w.Len()
	for !w.Full() {
		w.BulkString(filler)
	}
	w.ReplaceOverflow(mark)
	if got := string(w.Bytes()); !strings.HasPrefix(got, "+OK\r\n-OOM the command ran") || meter.held != w.Held() || meter.held > keptBytes {
		t.Errorf("wrote %.50q, holds %d, metered %d", got, w.Held(), meter.held)
	}
}
