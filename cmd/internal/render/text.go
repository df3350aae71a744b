package render

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path"
	"strconv"
	"strings"
	"text/template"
	"unicode/utf8"

	"github.com/redoubt-kv/redoubt/cmd/internal/printable"
)

// textFunctions have the names and the order of arguments of consul-template's, so the
// text to work on comes last, where a pipeline puts it.
func textFunctions() template.FuncMap {
	return template.FuncMap{
		"env":          os.Getenv,
		"base":         path.Base,
		"toLower":      strings.ToLower,
		"toUpper":      strings.ToUpper,
		"trimSpace":    strings.TrimSpace,
		"trimPrefix":   func(prefix, text string) string { return strings.TrimPrefix(text, prefix) },
		"trimSuffix":   func(suffix, text string) string { return strings.TrimSuffix(text, suffix) },
		"replaceAll":   func(from, to, text string) string { return strings.ReplaceAll(text, from, to) },
		"split":        split,
		"join":         join,
		"parseInt":     func(value any) (int64, error) { return strconv.ParseInt(trimmed(value), 10, 64) },
		"parseBool":    func(value any) (bool, error) { return strconv.ParseBool(trimmed(value)) },
		"parseJSON":    parseJSON,
		"toJSON":       toJSON,
		"base64Encode": func(text string) string { return base64.StdEncoding.EncodeToString([]byte(text)) },
		"base64Decode": base64Decode,
	}
}

// trimmed takes text, or a number or a boolean from parseJSON.
func trimmed(value any) string { return strings.TrimSpace(fmt.Sprint(value)) }

func split(separator, text string) []string {
	if text == "" {
		return []string{}
	}
	return strings.Split(text, separator)
}

// join takes a list from split or from parseJSON.
func join(separator string, list any) (string, error) {
	switch list := list.(type) {
	case []string:
		return strings.Join(list, separator), nil
	case []any:
		items := make([]string, len(list))
		for i, item := range list {
			items[i] = fmt.Sprint(item)
		}
		return strings.Join(items, separator), nil
	}
	return "", errors.New("want a list, as from split or parseJSON")
}

func base64Decode(text string) (string, error) {
	data, err := base64.StdEncoding.DecodeString(text)
	return string(data), err
}

// parseJSON keeps numbers as they are written.
func parseJSON(text string) (value any, err error) {
	if !utf8.ValidString(text) {
		return nil, errors.New("JSON must be UTF-8")
	}
	err = json.Unmarshal([]byte(text), new(json.RawMessage)) // a Decoder would ignore what follows the value
	if err != nil {
		return nil, err
	}
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.UseNumber()
	err = decoder.Decode(&value)
	return withNulls(value), err
}

// null is false in a condition, as nil is, but a template prints nil as "<no value>".
type null []any

func (null) String() string { return "null" }

func withNulls(value any) any {
	switch value := value.(type) {
	case nil:
		return null(nil)
	case []any:
		for i, item := range value {
			value[i] = withNulls(item)
		}
	case map[string]any:
		for name, item := range value {
			value[name] = withNulls(item)
		}
	}
	return value
}

func toJSON(value any) (string, error) {
	if isBinary(value) { // encoding/json would put U+FFFD in its place
		return "", errors.New("JSON cannot hold text that is not UTF-8: use base64Encode")
	}
	data, err := printable.JSON(value, "")
	return strings.TrimSuffix(string(data), "\n"), err
}

func isBinary(value any) bool {
	switch value.(type) {
	case string, []string, entry, []entry:
		return !utf8.ValidString(fmt.Sprint(value))
	}
	return false
}
