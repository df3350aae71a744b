package rdb

// walkZipmap yields the fields and values of a zipmap, the oldest form of a
// small hash. It is a pair count (1 byte, meaningless from longSize on), the
// pairs and packedEnd. A pair is the field's size, the field, the value's
// size, a count of padding (1 byte), the value and the padding.
func walkZipmap(blob []byte, yield func([]byte) bool) error {
	c := cursor{rest: blob}
	count := c.uint(1)
	var found uint64
	for ; c.more(); found++ {
		field := c.bytes(c.zipSize())
		if !c.short && !c.more() {
			return errEnd
		}
		size, padding := c.zipSize(), c.uint(1)
		value := c.bytes(size)
		c.bytes(padding)
		if c.short {
			return errOverrun
		}
		if !yield(field) || !yield(value) {
			return nil
		}
	}
	return c.finish(count < longSize, count, found)
}
