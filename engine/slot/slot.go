// Package slot divides keys into Redis Cluster's hash slots, and slots among Raft groups.
// It has no state, and a Map is immutable.
package slot

import "bytes"

// Count is the number of slots.
const Count = 16384

// None stands for the slot of a call that has no keys.
const None = -1

// crcTable is that of CRC-16/XMODEM, by the high byte.
var crcTable = func() (table [256]uint16) {
	const polynomial = 0x1021
	for i := range table {
		crc := uint16(i) << 8
		for range 8 {
			crc = crc<<1 ^ crc>>15*polynomial
		}
		table[i] = crc
	}
	return table
}()

// Of returns the slot of a key.
func Of(key []byte) int {
	var crc uint16
	for _, b := range hashed(key) {
		crc = crc<<8 ^ crcTable[byte(crc>>8)^b]
	}
	return int(crc % Count)
}

// hashed returns the key's hash tag, which is the text between its first { and the next }.
// If that is missing or empty, it returns the whole key.
func hashed(key []byte) []byte {
	open := bytes.IndexByte(key, '{')
	if open < 0 {
		return key
	}
	rest := key[open+1:]
	if length := bytes.IndexByte(rest, '}'); length > 0 {
		return rest[:length]
	}
	return key
}

// HasTag reports whether only a part of key decides its slot.
func HasTag(key []byte) bool { return len(hashed(key)) != len(key) }
