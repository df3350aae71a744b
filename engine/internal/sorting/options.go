package sorting

import (
	"github.com/redoubt-kv/redoubt/engine/internal/argv"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
)

type options struct {
	by            *pattern // nil to weigh the elements themselves
	unsorted      bool     // a BY had no asterisk
	gets          []pattern
	offset, count int64 // a negative count means all
	desc, alpha   bool
	store         bool
	destination   []byte
}

// operands returns how many arguments follow an option's word.
func operands(word string) int {
	switch word {
	case "limit":
		return 2
	case "by", "get", "store":
		return 1
	}
	return 0
}

// destinationIndex returns the position of the key after the last STORE, or 0.
func destinationIndex(args [][]byte) (index int) {
	for i := 2; i < len(args)-1; i++ {
		word := keyword.Lower(args[i])
		if i += operands(word); word == "store" {
			index = i
		}
	}
	return index
}

func parseOptions(args [][]byte, mayStore bool) (o options, err error) {
	for o.count = -1; len(args) > 0; {
		word := keyword.Lower(args[0])
		n := operands(word)
		if len(args) <= n || word == "store" && !mayStore {
			return o, core.ErrSyntax
		}
		if err := o.set(word, args[1:]); err != nil {
			return o, err
		}
		args = args[1+n:]
	}
	return o, nil
}

func (o *options) set(word string, args [][]byte) (err error) {
	switch word {
	case "asc", "desc":
		o.desc = word == "desc"
	case "alpha":
		o.alpha = true
	case "limit":
		if o.offset, err = argv.Int(args[0]); err == nil {
			o.count, err = argv.Int(args[1])
		}
	case "store":
		o.store, o.destination = true, args[0]
	case "by":
		by := parsePattern(args[0])
		o.by, o.unsorted = &by, o.unsorted || !by.namesKey
	case "get":
		o.gets = append(o.gets, parsePattern(args[0]))
	default:
		err = core.ErrSyntax
	}
	return err
}

// window resolves LIMIT against a length.
func (o *options) window(length int) (first, n int) {
	first = int(min(max(o.offset, 0), int64(length)))
	if n = length - first; o.count >= 0 {
		n = int(min(o.count, int64(n)))
	}
	return first, n
}
