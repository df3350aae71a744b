package aof

import (
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
)

// MaxManifestBytes limits a manifest.
const MaxManifestBytes = 1 << 20

// word is a plain or a quoted word of a manifest.
var word = regexp.MustCompile(`"(?:[^"\\]|\\.)*"|'[^']*'|[^\s\x{a0}]+`)

// Manifest names the files of a Redis 7 append-only folder.
type Manifest struct {
	Files   []string // to be read, in this order
	History []string // replaced by a rewrite
}

// ParseManifest reads lines such as "file appendonly.aof.1.base.rdb seq 1 type b".
func ParseManifest(text string) (m Manifest, _ error) {
	var hasBase bool
	var lastSeq uint64
	listed := map[string]bool{}
	for i, line := range strings.Split(text, "\n") {
		if line = strings.TrimSpace(line); line == "" || line[0] == '#' {
			continue
		}
		name, seq, kind, err := parseManifestLine(line)
		switch {
		case err != nil:
		case listed[name]:
			err = fmt.Errorf("%q is listed twice", name)
		case kind == "h":
			m.History = append(m.History, name)
		case kind == "b" && hasBase:
			err = errors.New("there is a second base file")
		case kind == "b":
			m.Files, hasBase = append([]string{name}, m.Files...), true
		case kind != "i":
			err = fmt.Errorf("the type %.20q is not b, i or h", kind)
		case seq <= lastSeq:
			err = fmt.Errorf("seq %d comes after seq %d", seq, lastSeq)
		default:
			m.Files, lastSeq = append(m.Files, name), seq
		}
		if err != nil {
			return m, fmt.Errorf("line %d: %w", i+1, err)
		}
		listed[name] = true
	}
	if len(m.Files) == 0 {
		return m, errors.New("it lists no files")
	}
	return m, nil
}

func parseManifestLine(line string) (name string, seq uint64, kind string, err error) {
	words, fields := word.FindAllString(line, -1), map[string]string{}
	for ; len(words) >= 2; words = words[2:] {
		key := strings.ToLower(words[0])
		if _, twice := fields[key]; twice {
			return "", 0, "", fmt.Errorf("%.20q is given twice", key)
		}
		fields[key] = unquote(words[1])
	}
	name, kind = fields["file"], fields["type"]
	if seq, err = strconv.ParseUint(fields["seq"], 10, 63); err != nil || seq == 0 || name == "" || kind == "" || len(words) > 0 {
		return "", 0, "", fmt.Errorf("want \"file NAME seq NUMBER type b|i|h\", not %.80q", line)
	}
	if !filepath.IsLocal(name) || strings.ContainsAny(name, `/\`) {
		return "", 0, "", fmt.Errorf("%q is a path, not the name of a file beside the manifest", name)
	}
	return name, seq, kind, nil
}

func unquote(word string) string {
	if len(word) > 1 && word[0] == '\'' && word[len(word)-1] == '\'' {
		return word[1 : len(word)-1]
	}
	if plain, err := strconv.Unquote(word); err == nil {
		return plain
	}
	return word
}
