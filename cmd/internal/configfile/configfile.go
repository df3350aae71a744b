// Package configfile reads and writes config entries as JSON, YAML and .env files,
// and reads what Consul and etcd export.
//
// Values are text, kept as written: 1.10, 007 and no are not converted. Nested keys
// are joined with "/", and the items of a list are numbered from 0. A file that can
// be read in two ways is refused, and an error names its line. What Write returns,
// Read gives back exactly.
package configfile

import (
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"

	"github.com/redoubt-kv/redoubt/cmd/internal/textfile"
)

const (
	// maxBytes bounds a file, and its entries once nesting and aliases are expanded.
	maxBytes   = 16 << 20
	maxEntries = 100_000
	maxDepth   = 64
	separator  = "/"
)

// Format is a kind of file.
type Format string

// The formats.
const (
	JSON Format = "json"
	YAML Format = "yaml"
	Env  Format = "env"
	// Consul is the output of `consul kv export`, and Etcd of `etcdctl get -w json`.
	// They cannot be written.
	Consul Format = "consul"
	Etcd   Format = "etcd"
)

// ErrUnknownFormat means that neither a file's name nor its content tells its format.
var ErrUnknownFormat = errors.New("the format is unknown")

// ParseFormat returns the format of a name such as "yaml".
func ParseFormat(name string) (Format, bool) {
	format, ok := map[string]Format{"json": JSON, "yaml": YAML, "yml": YAML, "env": Env, "consul": Consul, "etcd": Etcd}[strings.ToLower(name)]
	return format, ok
}

// Writable reports whether Write takes the format.
func (f Format) Writable() bool { return f == JSON || f == YAML || f == Env }

// FormatOf returns the format that a file's name announces.
func FormatOf(filename string) (Format, bool) {
	if format, ok := ParseFormat(strings.TrimPrefix(filepath.Ext(filename), ".")); ok && format.Writable() {
		return format, true
	}
	return Env, strings.HasPrefix(strings.ToLower(filepath.Base(filename)), ".env.")
}

// Entry is a value and its path.
type Entry struct {
	Path, Value string
	// Line is where Read found it.
	Line int
	// Leased says that etcd would have removed it in time, and Flagged that Consul kept
	// a number with it.
	Leased, Flagged bool
}

// Read returns the entries of a file in their order.
func Read(r io.Reader, format Format) ([]Entry, error) {
	text, err := readText(r)
	if err != nil {
		return nil, err
	}
	return parse(text, format)
}

// ReadNamed is Read for a file whose format is not given. The exports of Consul and etcd
// are known by their content, and the other formats by the file's name.
func ReadNamed(r io.Reader, filename string) ([]Entry, error) {
	text, err := readText(r)
	if err != nil {
		return nil, err
	}
	format, known := dumpFormat(text)
	if !known {
		format, known = FormatOf(filename)
	}
	if !known {
		return nil, ErrUnknownFormat
	}
	return parse(text, format)
}

func readText(r io.Reader) (string, error) {
	data, err := io.ReadAll(io.LimitReader(r, maxBytes+1))
	if err != nil {
		return "", err
	}
	if len(data) > maxBytes {
		return "", fmt.Errorf("the file is over the limit of %d MiB", maxBytes>>20)
	}
	text, err := textfile.Decode(data)
	if err != nil {
		return "", err
	}
	if strings.TrimSpace(text) == "" { // as a failed export leaves it
		return "", errors.New("the file is empty")
	}
	return text, nil
}

func parse(text string, format Format) (_ []Entry, err error) {
	found := &collector{lines: map[string]int{}}
	switch format {
	case JSON:
		err = readJSON(text, found)
	case YAML:
		err = readYAML(text, found)
	case Env:
		err = readEnv(text, found)
	case Consul:
		err = readConsul(text, found)
	case Etcd:
		err = readEtcd(text, found)
	default:
		err = fmt.Errorf("unknown format %q", format)
	}
	if err != nil {
		return nil, err
	}
	return found.entries, nil
}

// Write returns a file of entries, with no nesting and no control characters but
// its line ends. It fails if the format cannot hold an entry, or Read the file.
func Write(entries []Entry, format Format) ([]byte, error) {
	var write func([]Entry) ([]byte, error)
	switch format {
	case JSON:
		write = writeJSON
	case YAML:
		write = writeYAML
	case Env:
		write = writeEnv
	default:
		return nil, fmt.Errorf("unknown format %q", format)
	}
	data, err := write(entries)
	if err == nil && (len(data) > maxBytes || len(entries) > maxEntries) {
		return nil, errTooMuch
	}
	return data, err
}

var errTooMuch = fmt.Errorf("the entries are over the limit of %d, or of %d MiB", maxEntries, maxBytes>>20)

// collector gathers entries within the limits.
type collector struct {
	entries []Entry
	lines   map[string]int // by path
	bytes   int
}

func (c *collector) add(path, value string, line int) error {
	return c.addEntry(Entry{Path: path, Value: value, Line: line})
}

func (c *collector) addEntry(e Entry) error {
	if first, ok := c.lines[e.Path]; ok {
		return duplicate(e.Path, e.Line, first)
	}
	c.bytes += len(e.Path) + len(e.Value)
	if c.bytes > maxBytes || len(c.entries) == maxEntries {
		return errorAt(e.Line, "%w", errTooMuch)
	}
	c.lines[e.Path] = e.Line
	c.entries = append(c.entries, e)
	return nil
}

func errorAt(line int, format string, args ...any) error {
	return fmt.Errorf("line %d: %w", line, fmt.Errorf(format, args...))
}

func duplicate(path string, line, first int) error {
	return errorAt(line, "%.100q is already set on line %d", path, first)
}

func tooDeep(line int) error { return errorAt(line, "nested deeper than %d levels", maxDepth) }

// join returns the path of a key in the collection at parent. The file itself has depth 0.
func join(parent, key string, depth int) string {
	if depth == 0 {
		return key
	}
	return parent + separator + key
}

func lineAt(text string, offset int) int {
	return 1 + strings.Count(text[:min(offset, len(text))], "\n")
}
