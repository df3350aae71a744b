package strs

import "math/bits"

// Limits on the strings that LCS compares.
const (
	// maxLCSCells bounds the product of their lengths, each plus one, where
	// Redis does by default: two strings of 11,584 bytes just fit.
	maxLCSCells = 1 << 27
	// maxLCSWords bounds the table at 32 MiB. It is the tighter limit only when
	// the second string has fewer than 32 bytes.
	maxLCSWords = 1 << 22
)

func rowWords(lenB int) int { return (lenB + 63) / 64 }

func canCompare(lenA, lenB int) bool {
	return int64(lenA+1)*int64(lenB+1) <= maxLCSCells && lenA*rowWords(lenB) <= maxLCSWords
}

// comparisonCost returns the steps and the memory that commonRuns and its reply take.
func comparisonCost(lenA, lenB int) (steps, bytes int64) {
	if lenA == 0 || lenB == 0 {
		return 0, 0
	}
	const (
		wordsPerStep = 4
		bytesPerStep = 4  // of the strings, which are indexed and then walked back
		runBytes     = 64 // in a slice that grows
		runSteps     = 4
	)
	rows := lenA + min(lenA, 256) // of the table, and of each byte's positions
	words, runs := int64(rows)*int64(rowWords(lenB)), int64(min(lenA, lenB))
	return words/wordsPerStep + int64(lenA+lenB)/bytesPerStep + runs*runSteps, 8*words + runs*runBytes
}

// run is a stretch of a common subsequence that is unbroken in both strings.
type run struct{ inA, inB, length int }

// commonRuns returns a longest common subsequence, last run first, and its
// length. Among several it picks the one Redis does: walking back from the
// ends, it drops a byte of b whenever that loses nothing.
func commonRuns(a, b []byte) (runs []run, length int) {
	if len(a) == 0 || len(b) == 0 {
		return nil, 0
	}
	table, words := spareBytes(a, b), rowWords(len(b))
	for i, j := len(a)-1, len(b)-1; i >= 0 && j >= 0; {
		switch {
		case a[i] == b[j]:
			if n := len(runs); n > 0 && runs[n-1].inA == i+1 && runs[n-1].inB == j+1 {
				runs[n-1] = run{i, j, runs[n-1].length + 1}
			} else {
				runs = append(runs, run{i, j, 1})
			}
			i, j, length = i-1, j-1, length+1
		case table[i*words+j/64]>>(j%64)&1 != 0:
			j--
		default:
			i--
		}
	}
	return runs, length
}

// spareBytes returns a row of bits for each byte of a. Bit j of row i is set if
// a[:i+1] has as long a subsequence in common with b[:j] as with b[:j+1].
//
// That is the usual table of lengths stored as differences, which lets one
// addition fill 64 cells (the bit-vector method of Crochemore and others).
func spareBytes(a, b []byte) []uint64 {
	words := rowWords(len(b))
	// Only for bytes that a has, so that these never outgrow the table.
	var positions [256][]uint64
	for _, char := range a {
		if positions[char] == nil {
			positions[char] = make([]uint64, words)
		}
	}
	for j, char := range b {
		if positions[char] != nil {
			positions[char][j/64] |= 1 << (j % 64)
		}
	}
	table := make([]uint64, len(a)*words)
	for i, char := range a {
		var sum, carry uint64
		for w, matches := range positions[char] {
			above := ^uint64(0)
			if i > 0 {
				above = table[(i-1)*words+w]
			}
			sum, carry = bits.Add64(above, above&matches, carry)
			table[i*words+w] = sum | above&^matches
		}
	}
	return table
}
