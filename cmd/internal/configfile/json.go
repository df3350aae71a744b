package configfile

import (
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/redoubt-kv/redoubt/cmd/internal/printable"
)

// jsonReader walks tokens, because decoding to maps would hide lines and duplicates.
type jsonReader struct {
	text         string
	tokens       *json.Decoder
	offset, line int // of the end of the last token
	found        *collector
}

func readJSON(text string, found *collector) error {
	r, err := openJSON(text, found)
	if err != nil {
		return err
	}
	err = r.open('{', `an object, {"path": value, ...}`)
	if err != nil {
		return err
	}
	return r.collection("", true, 0)
}

func openJSON(text string, found *collector) (*jsonReader, error) {
	// Only a check of the whole text gives an error's true offset.
	var syntax *json.SyntaxError
	if err := json.Unmarshal([]byte(text), new(json.RawMessage)); errors.As(err, &syntax) {
		before := strings.TrimRight(text[:syntax.Offset], "\n")
		return nil, syntaxError(JSON, text, lineAt(before, len(before)), err.Error())
	}
	r := &jsonReader{text: text, tokens: json.NewDecoder(strings.NewReader(text)), line: 1, found: found}
	r.tokens.UseNumber()
	return r, nil
}

// open reads the start of an object or an array.
func (r *jsonReader) open(opening json.Delim, wanted string) error {
	token, err := r.next()
	if err == nil && token != opening {
		err = errorAt(r.line, "want %s", wanted)
	}
	return err
}

// advance returns the text that was read since its last call.
func (r *jsonReader) advance() string {
	raw := r.text[r.offset:r.tokens.InputOffset()]
	r.offset, r.line = r.offset+len(raw), r.line+strings.Count(raw, "\n")
	return raw
}

// jsonEscape matches a surrogate pair, half of one as its group, or any other escape.
var jsonEscape = regexp.MustCompile(`(?i)\\ud[89ab]..\\ud[c-f]..|(\\ud[89a-f]..)|\\.`)

func (r *jsonReader) next() (json.Token, error) {
	token, err := r.tokens.Token()
	raw := r.advance()
	if err != nil {
		return nil, errorAt(r.line, "%w", err)
	}
	if text, _ := token.(string); strings.ContainsRune(text, utf8.RuneError) {
		for _, match := range jsonEscape.FindAllStringSubmatch(raw, -1) {
			if match[1] != "" {
				return nil, errorAt(r.line, "%s is half of a character", match[1])
			}
		}
	}
	return token, nil
}

// collection reads an object or an array, whose opening has been read.
func (r *jsonReader) collection(path string, object bool, depth int) error {
	if depth == maxDepth {
		return tooDeep(r.line)
	}
	lines := map[string]int{}
	for i := 0; r.tokens.More(); i++ {
		key := strconv.Itoa(i)
		if object {
			token, err := r.next()
			if err != nil {
				return err
			}
			key = fmt.Sprint(token)
			if first, ok := lines[key]; ok {
				return duplicate(join(path, key, depth), r.line, first)
			}
			lines[key] = r.line
		}
		if err := r.value(join(path, key, depth), depth); err != nil {
			return err
		}
	}
	_, err := r.next()
	return err
}

func (r *jsonReader) value(path string, depth int) error {
	token, err := r.next()
	if err != nil {
		return err
	}
	switch opening, nested := token.(json.Delim); {
	case token == nil:
		return r.found.add(path, "null", r.line)
	case !nested:
		return r.found.add(path, fmt.Sprint(token), r.line)
	case r.tokens.More():
		return r.collection(path, opening == '{', depth+1)
	}
	closing, err := r.next()
	if err != nil {
		return err
	}
	return r.found.add(path, fmt.Sprintf("%v%v", token, closing), r.line)
}

func writeJSON(entries []Entry) ([]byte, error) {
	values := make(map[string]string, len(entries))
	for _, e := range entries {
		if !utf8.ValidString(e.Path) || !utf8.ValidString(e.Value) {
			return nil, fmt.Errorf("%.100q is binary, which only YAML can hold", e.Path)
		}
		values[e.Path] = e.Value
	}
	return printable.JSON(values, "  ")
}
