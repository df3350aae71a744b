// Package textfile reads the small files that people write, however an editor saved them.
package textfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// ByteOrderMark is dropped from the start of a file. Joined files have it further on too.
const ByteOrderMark = "\ufeff"

// Read returns the decoded text of a file of up to limit bytes.
func Read(path string, limit int64) (string, error) {
	f, err := os.Open(path)
	if err != nil {
		return "", err
	}
	data, err := io.ReadAll(io.LimitReader(f, limit+1))
	if err = errors.Join(err, f.Close()); err != nil {
		return "", err
	}
	if int64(len(data)) > limit {
		return "", fmt.Errorf("%s is over %d bytes", path, limit)
	}
	text, err := Decode(data)
	if err != nil {
		return "", fmt.Errorf("%s, %w", path, err)
	}
	return text, nil
}

// Decode returns a file as UTF-8 with LF line ends. It guesses no code page, and
// unlike the usual decoders it puts no U+FFFD in the place of damage.
func Decode(data []byte) (string, error) {
	text, whole := string(data), true
	if width, order := wideEncoding(data); width > 0 {
		text, whole = decodeWide(data, width, order)
	}
	text = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n").Replace(strings.TrimLeft(text, ByteOrderMark))
	if !whole {
		return "", errorAfter(text, "damaged UTF-16 or UTF-32: save the file as UTF-8")
	}
	for i, r := range text {
		switch {
		case r == utf8.RuneError && !strings.HasPrefix(text[i:], string(utf8.RuneError)):
			return "", errorAfter(text[:i], "byte %#x is not UTF-8: save the file as UTF-8 or UTF-16", text[i])
		case r < ' ' && r != '\t' && r != '\n':
			return "", errorAfter(text[:i], "control character %q: remove it, or write it as an escape", r)
		}
	}
	return text, nil
}

// errorAfter names the line on which sound ends.
func errorAfter(sound, format string, args ...any) error {
	return fmt.Errorf("line %d: %s", 1+strings.Count(sound, "\n"), fmt.Sprintf(format, args...))
}

// wideEncoding recognizes UTF-16 and UTF-32 by a byte-order mark, or by the zero
// bytes of an ASCII first character. The width is 0 for any other file.
func wideEncoding(data []byte) (width int, order binary.ByteOrder) {
	for _, width := range []int{4, 2} {
		for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
			if len(data) < width {
				continue
			}
			if first := unit(data, width, order); first == 0xfeff || first > 0 && first < utf8.RuneSelf && bytes.Count(data, []byte{0}) > 1 {
				return width, order
			}
		}
	}
	return 0, nil
}

func unit(data []byte, width int, order binary.ByteOrder) rune {
	if width == 2 {
		return rune(order.Uint16(data))
	}
	return rune(order.Uint32(data))
}

// decodeWide returns the text up to any damage, and whether that is all of it.
func decodeWide(data []byte, width int, order binary.ByteOrder) (string, bool) {
	var text []byte
	for len(data) >= width {
		r, size := unit(data, width, order), width
		if width == 2 && utf16.IsSurrogate(r) && len(data) >= 4 {
			if pair := utf16.DecodeRune(r, unit(data[2:], 2, order)); pair != utf8.RuneError {
				r, size = pair, 4
			}
		}
		if !utf8.ValidRune(r) {
			break
		}
		text, data = utf8.AppendRune(text, r), data[size:]
	}
	return string(text), len(data) == 0
}
