package client

import (
	"crypto/rand"
	"strconv"
	"strings"
)

// slotCount is the number of slots, over which a sharded cluster spreads its keys as
// Redis Cluster does. What one command or transaction uses must be in one slot.
const slotCount = 16384

// slotOf returns the slot of a key, which is that of its {hash tag} if it has one.
func slotOf(key string) int {
	tag, tagged := hashTag(key)
	if tagged {
		key = tag
	}
	return int(crc16(0, key) % slotCount)
}

func hashTag(key string) (tag string, found bool) {
	_, rest, _ := strings.Cut(key, "{")
	tag, _, closed := strings.Cut(rest, "}")
	return tag, closed && tag != ""
}

// crc16 continues the XMODEM checksum sum over text.
func crc16(sum uint16, text string) uint16 {
	const polynomial = 0x1021
	for i := range len(text) {
		sum ^= uint16(text[i]) << 8
		for range 8 {
			sum = sum<<1 ^ (sum>>15)*polynomial
		}
	}
	return sum
}

// newKeyBeside returns key, infix and a random text, in the slot of key. infix has no braces.
//
// Where key has no hash tag, the text is chosen so that the whole hashes to its slot, which
// takes 16,384 tries on average. Adding a tag would not do: one in front escapes the ACL
// patterns that cover key, and one behind fails for a key that holds a brace.
func newKeyBeside(key, infix string) string {
	name := key + infix + rand.Text()
	if _, tagged := hashTag(key); tagged {
		return name
	}
	slot, sum := slotOf(key), crc16(0, name)
	for n := int64(0); ; n++ {
		ending := strconv.FormatInt(n, 36)
		if int(crc16(sum, ending)%slotCount) == slot {
			return name + ending
		}
	}
}
