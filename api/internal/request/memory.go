package request

import (
	"errors"
	"unsafe"
)

const (
	firstBufferBytes = 4 << 10
	keptBufferBytes  = 128 << 10
	firstArgs        = 16
	keptArgs         = 8 << 10
	// An announced length is believed once a part of it has arrived: one in trustFactor.
	trustFactor = 32
	// spentBytes of memory for returned commands are worth a Recycle of their own.
	spentBytes = 1 << 20

	sliceBytes, spanBytes = int(unsafe.Sizeof([]byte(nil))), int(unsafe.Sizeof(span{}))
)

// ErrNoMemory means that Memory refused. Fill may be called again.
var ErrNoMemory = errors.New("OOM the request does not fit in the node's memory for clients (--memory-limit)")

// Memory accounts for a Reader's buffers.
type Memory interface {
	// Take grants bytes that the reader needs, and Try bytes that it can do without.
	Take(bytes int) bool
	Try(bytes int) bool
	// Add counts bytes without asking, or gives them back if negative.
	Add(bytes int)
}

// Held returns the bytes that the reader has from Memory.
func (r *Reader) Held() int {
	return cap(r.buf) + cap(r.args)*sliceBytes + cap(r.spans)*spanBytes + r.retired
}

// giveBack settles with Memory after the reader, which held that much before, has let go of some.
func (r *Reader) giveBack(before int) {
	if held := r.Held(); held != before {
		r.Memory.Add(held - before)
	}
}

func (r *Reader) mostlySpent() bool {
	return cap(r.buf) > keptBufferBytes && r.start > 0 && r.Buffered() < cap(r.buf)/4
}

// WorthRecycling reports whether Recycle would free much.
func (r *Reader) WorthRecycling() bool {
	return r.retired > spentBytes || r.start > spentBytes && r.mostlySpent()
}

// Recycle reuses the memory of the commands returned so far.
func (r *Reader) Recycle() {
	before := r.Held()
	clear(r.args)
	r.args, r.retired, r.lent = r.args[:0], 0, false
	if cap(r.args) > keptArgs {
		r.args = nil
	}
	if r.missing == 0 && cap(r.spans) > keptArgs {
		r.spans = nil
	}
	switch larger := min(4*cap(r.buf), keptBufferBytes); {
	case r.mostlySpent():
		r.moveTo(r.Buffered() + 2*firstBufferBytes)
	case len(r.buf) == cap(r.buf) && r.start > 0 && cap(r.buf) < larger && r.Memory.Try(larger-cap(r.buf)):
		// The last read filled it, so a pipeline is being cut into pieces.
		before += larger - cap(r.buf)
		r.moveTo(larger)
	case r.start > 0 && cap(r.buf) <= keptBufferBytes:
		r.buf, r.start = append(r.buf[:0], r.buf[r.start:]...), 0
	}
	r.giveBack(before)
}

// Idle reports whether the reader holds next to nothing that it needs.
func (r *Reader) Idle() bool { return r.Buffered() < firstBufferBytes && r.awaited <= firstBufferBytes }

// Trim frees what Recycle has kept for reuse.
func (r *Reader) Trim() {
	before := r.Held()
	r.args = nil
	if r.missing == 0 {
		r.spans = nil
	}
	if r.Idle() && cap(r.buf) > firstBufferBytes {
		r.moveTo(firstBufferBytes)
	}
	r.giveBack(before)
}

// Release drops all input, and frees all memory.
func (r *Reader) Release() {
	r.Memory.Add(-r.Held())
	*r = Reader{Limit: r.Limit, Share: r.Share, Memory: r.Memory}
}

func (r *Reader) moveTo(size int) {
	r.buf, r.start = append(make([]byte, 0, size), r.buf[r.start:]...), 0
}

// growBuffer leaves earlier commands' arguments intact.
func (r *Reader) growBuffer() error {
	size, pinned := r.nextBufferBytes(), 0
	if r.lent {
		pinned = cap(r.buf)
	}
	if more := size + pinned - cap(r.buf); more <= 0 {
		r.Memory.Add(more)
	} else if !r.Memory.Take(more) {
		return ErrNoMemory
	}
	r.retired, r.lent = r.retired+pinned, false
	r.moveTo(size)
	return nil
}

// nextBufferBytes doubles the buffer, but fits it to a large argument in a few steps.
func (r *Reader) nextBufferBytes() int {
	have := r.Buffered()
	doubled, fitted := have+max(min(have, r.MaxBytes()+framingBytes-have), firstBufferBytes), r.awaited+firstBufferBytes
	switch {
	case r.awaited <= have:
		return doubled
	case r.awaited/trustFactor > have:
		return max(doubled, min(have*trustFactor, r.awaited/trustFactor))
	case r.awaited > 2*r.parsed:
		return fitted
	}
	return max(doubled, fitted)
}

// roomForArgs makes room for a command's arguments. Those of earlier commands stay where they are.
func (r *Reader) roomForArgs(n int) error {
	if n <= cap(r.args)-len(r.args) {
		return nil
	}
	size := max(n, min(2*cap(r.args), keptArgs), firstArgs)
	if !r.Memory.Take(size * sliceBytes) {
		return ErrNoMemory
	}
	r.retired, r.args = r.retired+cap(r.args)*sliceBytes, make([][]byte, 0, size)
	return nil
}

func (r *Reader) growSpans() error {
	more := max(min(len(r.spans), r.missing), firstArgs)
	if !r.Memory.Take(more * spanBytes) {
		return ErrNoMemory
	}
	r.spans = append(make([]span, 0, len(r.spans)+more), r.spans...)
	return nil
}
