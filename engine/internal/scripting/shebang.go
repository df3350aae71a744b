package scripting

import (
	"slices"
	"strings"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/lua/number"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
)

// flags are what a script or function declares. Snapshots store the bits.
type flags uint8

const (
	noWrites flags = 1 << iota
	allowOOM
	_ // allow-stale, no-cluster and allow-cross-slot-keys have no effect
	_
	_
	undeclared // a script without a shebang
)

// flagNames returns the names of the flags, from the lowest bit.
func flagNames() []string {
	return []string{"no-writes", "allow-oom", "allow-stale", "no-cluster", "allow-cross-slot-keys"}
}

// flagNamed returns a flag, or 0.
func flagNamed(name string) flags {
	if i := slices.Index(flagNames(), name); i >= 0 {
		return 1 << i
	}
	return 0
}

const (
	shebangMark = "#!"
	maxShebang  = 4096
)

// cutShebang splits the first line of source into words. The rest keeps the line
// break, so that line numbers hold. words is nil if the quotes are unbalanced.
func cutShebang(source string) (words []string, rest string, ok bool) {
	end := strings.IndexByte(source[:min(len(source), maxShebang)], '\n')
	if end < 0 {
		return nil, "", false
	}
	var word []byte
	var quote byte
	for _, c := range []byte(source[:end+1]) {
		switch {
		case quote != 0 && c == quote:
			quote = 0
		case quote == 0 && (c == '"' || c == '\''):
			quote = c
		case quote != 0 || strings.IndexByte(number.Space, c) < 0:
			word = append(word, c)
		case word != nil:
			words, word = append(words, string(word)), nil
		}
	}
	if quote != 0 {
		words = nil
	}
	return words, source[end:], true
}

// parseScript returns a script's flags and its Lua text.
func parseScript(source string) (declared flags, text string, err error) {
	if !strings.HasPrefix(source, shebangMark) {
		return undeclared, source, nil
	}
	words, text, ok := cutShebang(source)
	switch {
	case !ok:
		return 0, "", core.Errorf("Invalid script shebang")
	case words == nil:
		return 0, "", core.Errorf("Invalid engine in script shebang")
	case words[0] != shebangMark+"lua":
		return 0, "", core.Errorf("Unexpected engine in script shebang: %s", words[0])
	}
	for _, word := range words[1:] {
		names, ok := strings.CutPrefix(word, "flags=")
		if !ok {
			return 0, "", core.Errorf("Unknown lua shebang option: %s", word)
		}
		for name := range strings.SplitSeq(names, ",") {
			if flagNamed(name) == 0 && names != "" {
				return 0, "", core.Errorf("Unexpected flag in script shebang: %s", name)
			}
			declared |= flagNamed(name)
		}
	}
	return declared, text, nil
}

var errBadName = core.Errorf("Library names can only contain letters, numbers, or underscores(_) and must be at least one character long")

func isName(name string) bool {
	return name != "" && !slices.ContainsFunc(nocopy.Bytes(name), func(c byte) bool { return c != '_' && number.Digit(c) == 36 })
}

// parseLibrary returns a library's name and its Lua text.
func parseLibrary(source string) (name, text string, err error) {
	if !strings.HasPrefix(source, shebangMark) {
		return "", "", core.Errorf("Missing library metadata")
	}
	words, text, _ := cutShebang(source)
	if words == nil {
		return "", "", core.Errorf("Invalid library metadata")
	}
	for i, word := range words[1:] {
		key, value, ok := strings.Cut(word, "=")
		if !ok || !strings.EqualFold(key, "name") {
			return "", "", core.Errorf("Invalid metadata value given: %s", word)
		}
		if i > 0 {
			return "", "", core.Errorf("Invalid metadata value, name argument was given multiple times")
		}
		name = value
	}
	switch engine := words[0][len(shebangMark):]; {
	case len(words) == 1:
		return "", "", core.Errorf("Library name was not given")
	case !isName(name):
		return "", "", errBadName
	case !strings.EqualFold(engine, engineName):
		return "", "", core.Errorf("Engine '%s' not found", engine)
	}
	return name, text, nil
}
