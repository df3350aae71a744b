package cli

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
)

// sizeFlag is a number of bytes, written with an optional binary unit.
type sizeFlag[T int | int64] struct{ bytes *T }

func (f sizeFlag[T]) Type() string { return "size" }

func (f sizeFlag[T]) String() string {
	n, units := int64(*f.bytes), []string{"", "KiB", "MiB", "GiB"}
	for ; n != 0 && n%1024 == 0 && len(units) > 1; n /= 1024 {
		units = units[1:]
	}
	return fmt.Sprint(n, units[0])
}

func (f sizeFlag[T]) Set(text string) error {
	unit := strings.TrimLeft(text, "0123456789")
	n, err := strconv.ParseInt(strings.TrimSuffix(text, unit), 10, 64)
	shift, known := map[string]int{
		"": 0, "b": 0, "k": 10, "kb": 10, "kib": 10, "m": 20, "mb": 20, "mib": 20, "g": 30, "gb": 30, "gib": 30, "t": 40, "tb": 40, "tib": 40,
	}[strings.ToLower(strings.TrimSpace(unit))]
	if err != nil || !known || n > math.MaxInt64>>shift {
		return errors.New("want a size such as 65536, 512KiB or 64MiB")
	}
	*f.bytes = T(n << shift)
	return nil
}
