// Package keyword compares arguments with the names of commands and options, in any ASCII letter case.
package keyword

// MaxBytes is the length of the longest keyword.
const MaxBytes = 64

// Is reports whether arg is word, which is lower case, in any letter case.
func Is(arg []byte, word string) bool {
	if len(arg) != len(word) {
		return false
	}
	for i, b := range arg {
		if lower(b) != word[i] {
			return false
		}
	}
	return true
}

// Lower returns arg in lower case, to switch on. It returns "" for an argument
// too long to be a keyword.
func Lower(arg []byte) string {
	var scratch [MaxBytes]byte
	return string(AppendLower(scratch[:0], arg))
}

// AppendLower is Lower that appends to dst, and so need not allocate.
func AppendLower(dst, arg []byte) []byte {
	if len(arg) <= MaxBytes {
		for _, b := range arg {
			dst = append(dst, lower(b))
		}
	}
	return dst
}

func lower(b byte) byte {
	if 'A' <= b && b <= 'Z' {
		return b + 'a' - 'A'
	}
	return b
}
