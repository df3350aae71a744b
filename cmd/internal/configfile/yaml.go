package configfile

import (
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v4"
)

const (
	// maxMerged bounds the keys that merges visit, which need not add entries.
	maxMerged = 10 * maxEntries
	// maxPlainKey is below the 1024 characters that YAML allows a key without "?".
	maxPlainKey = 1000
)

// yamlReader walks nodes, which have each scalar's text and line.
type yamlReader struct {
	found  *collector
	merged int
}

func readYAML(text string, found *collector) error {
	var root *yaml.Node
	for decoder := yaml.NewDecoder(strings.NewReader(text)); ; {
		var document yaml.Node
		if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return yamlError(text, err)
		}
		if len(document.Content) == 0 || document.Content[0].ShortTag() == "!!null" {
			continue
		}
		if root != nil {
			return errorAt(document.Line, "a second document: import one at a time")
		}
		root = document.Content[0]
	}
	if root == nil {
		return nil
	}
	if root.Kind != yaml.MappingNode {
		return errorAt(root.Line, "want a mapping, path: value")
	}
	return (&yamlReader{found: found}).walk(root, "", 0)
}

func yamlError(text string, err error) error {
	var load *yaml.LoadError
	if !errors.As(err, &load) {
		return err
	}
	line := load.Mark.Line
	if line == 0 {
		line = lineAt(text, load.Mark.Index)
	}
	if context := load.ContextMark.Line; context != 0 && context != line {
		return syntaxError(YAML, text, line, fmt.Sprintf("%s (%s from line %d)", load.Message, load.ContextMsg, context))
	}
	return syntaxError(YAML, text, line, load.Message)
}

func (r *yamlReader) walk(n *yaml.Node, path string, depth int) error {
	line := n.Line
	n, err := resolve(n)
	switch {
	case err != nil:
		return err
	case n.Kind == yaml.ScalarNode:
		value, err := scalar(n)
		if err != nil {
			return err
		}
		return r.found.add(path, value, line)
	case depth == maxDepth:
		return tooDeep(line)
	case n.Kind == yaml.SequenceNode && len(n.Content) == 0:
		return r.found.add(path, "[]", line)
	}
	members, err := r.members(n, depth)
	if err == nil && len(members) == 0 && depth > 0 {
		return r.found.add(path, "{}", line)
	}
	for _, m := range members {
		if err := r.walk(m.value, join(path, m.key, depth), depth+1); err != nil {
			return err
		}
	}
	return err
}

type member struct {
	key   string
	value *yaml.Node
}

// members returns the items of a sequence, or the keys of a mapping followed by
// those that it takes over with "<<".
func (r *yamlReader) members(n *yaml.Node, depth int) (members []member, err error) {
	if n.Kind == yaml.SequenceNode {
		for i, item := range n.Content {
			members = append(members, member{strconv.Itoa(i), item})
		}
		return members, nil
	}
	lines := map[string]int{}
	var merge *yaml.Node
	for i := 0; i < len(n.Content); i += 2 {
		keyNode, value := n.Content[i], n.Content[i+1]
		key, err := scalar(keyNode)
		if err != nil {
			return nil, err
		}
		if keyNode.Style == 0 && strings.TrimSpace(key) != key { // pasted indentation, which nests nothing
			return nil, errorAt(keyNode.Line, "the key %.100q starts or ends with a special space: use plain spaces", key)
		}
		if first, ok := lines[key]; ok {
			return nil, duplicate(key, keyNode.Line, first)
		}
		if lines[key] = keyNode.Line; key == "<<" && keyNode.Style == 0 {
			merge = value
		} else {
			members = append(members, member{key, value})
		}
	}
	if merge == nil {
		return members, nil
	}
	inherited, err := r.inherited(merge, depth+1)
	for _, m := range inherited {
		if _, ok := lines[m.key]; !ok {
			lines[m.key], members = merge.Line, append(members, m)
		}
	}
	return members, err
}

// inherited returns the members of the mappings that a "<<" names, in order.
func (r *yamlReader) inherited(merge *yaml.Node, depth int) (all []member, err error) {
	if depth >= maxDepth {
		return nil, tooDeep(merge.Line)
	}
	sources := []*yaml.Node{merge}
	if merge.Kind == yaml.SequenceNode {
		sources = merge.Content
	}
	for _, source := range sources {
		if source, err = resolve(source); err != nil {
			return nil, err
		}
		if source.Kind != yaml.MappingNode {
			return nil, errorAt(merge.Line, "<< wants a mapping or a list of mappings")
		}
		members, err := r.members(source, depth)
		if err != nil {
			return nil, err
		}
		if r.merged += 1 + len(members); r.merged > maxMerged {
			return nil, errorAt(merge.Line, "<< merges more than %d keys", maxMerged)
		}
		all = append(all, members...)
	}
	return all, nil
}

// resolve follows an alias, and refuses tags that mean something to another program.
func resolve(n *yaml.Node) (*yaml.Node, error) {
	if n.Kind == yaml.AliasNode {
		n = n.Alias
	}
	switch n.ShortTag() {
	case "!!str", "!!int", "!!float", "!!bool", "!!null", "!!timestamp", "!!binary", "!!map", "!!seq", "!!merge":
		return n, nil
	}
	return nil, errorAt(n.Line, "unknown tag %.100q: if it is text, put the value in quotes", n.Tag)
}

func scalar(n *yaml.Node) (string, error) {
	n, err := resolve(n)
	switch {
	case err != nil:
		return "", err
	case n.Kind != yaml.ScalarNode:
		return "", errorAt(n.Line, "a key must be text: if this is a value such as {{ name }}, put it in quotes")
	case n.ShortTag() != "!!binary":
		return n.Value, nil
	}
	data, err := base64.StdEncoding.DecodeString(strings.Join(strings.Fields(n.Value), ""))
	if err != nil {
		return "", errorAt(n.Line, "!!binary wants base64")
	}
	return string(data), nil
}

// writeYAML quotes everything, so that other programs read text too.
func writeYAML(entries []Entry) (data []byte, _ error) {
	if len(entries) == 0 {
		return []byte("{}\n"), nil
	}
	for _, e := range entries {
		key := quoteYAML(e.Path)
		if len(key) > maxPlainKey {
			key = "? " + key + "\n"
		}
		data = fmt.Appendf(data, "%s: %s\n", key, quoteYAML(e.Value))
	}
	return data, nil
}

func quoteYAML(text string) string {
	if !utf8.ValidString(text) {
		return `!!binary "` + base64.StdEncoding.EncodeToString([]byte(text)) + `"`
	}
	return strconv.Quote(text) // for UTF-8, Go's escapes are all YAML's too
}
