package acl

import (
	"bytes"
	"slices"
	"strings"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
)

// access is what may be done to a key.
type access uint8

const (
	read access = 1 << iota
	write
)

// keyPattern grants access to the keys that match its glob. A path rule, "^glob^prefix", grants
// it only to calls that stay within the paths of a config store that begin with the prefix.
type keyPattern struct {
	access     access
	isPathRule bool
	glob       string
	prefix     string
}

// parseKeyPattern takes a rule that begins with ~, ^ or %.
func parseKeyPattern(table *core.Table, rule string) (p keyPattern, err error) {
	mark := strings.IndexAny(rule, "~^")
	if mark < 0 || hasSpaces(rule) {
		return p, errSyntax
	}
	p.access = map[string]access{"": read | write, "%r": read, "%w": write, "%rw": read | write, "%wr": read | write}[lower(rule[:mark])]
	p.glob = strings.Clone(rule[mark+1:]) // or it keeps all of a selector's text
	if p.access == 0 {
		return p, errSyntax
	}
	if rule[mark] == '~' {
		return p, nil
	}
	p.glob, p.prefix, p.isPathRule = cutPathRule(p.glob)
	if !p.isPathRule {
		return p, errSyntax
	}
	return p, table.CheckLevel(string(core.Clip(nocopy.Bytes(rule))), core.Level2)
}

// cutPathRule splits text at the first ^ that a glob gives no meaning.
func cutPathRule(text string) (glob, prefix string, found bool) {
	for i := range len(text) {
		if text[i] == '^' && (i == 0 || text[i-1] != '[' && text[i-1] != '\\') {
			return text[:i], text[i+1:], true
		}
	}
	return "", "", false
}

// describe returns the rule that makes the pattern.
func (p keyPattern) describe() string {
	rights := [...]string{read: "%R", write: "%W", read | write: ""}[p.access]
	if p.isPathRule {
		return rights + "^" + p.glob + "^" + p.prefix
	}
	return rights + "~" + p.glob
}

func (p keyPattern) readsAllKeys() bool { return p.access&read != 0 && p.glob == "*" && !p.isPathRule }

func (s *selector) addKeys(table *core.Table, rule string) error {
	if s.allKeys {
		return errAfterAll("keys", "patterns")
	}
	p, err := parseKeyPattern(table, rule)
	if err != nil {
		return err
	}
	i := slices.IndexFunc(s.keys, func(old keyPattern) bool {
		return old.glob == p.glob && old.isPathRule == p.isPathRule && old.prefix == p.prefix
	})
	if i >= 0 {
		s.keys[i].access |= p.access
	} else {
		s.keys = append(s.keys, p)
	}
	return nil
}

// keyUse is what a call does with one of its keys.
type keyUse struct {
	key    []byte
	needed access
	// A script only declares the key. The commands that it calls are checked in their turn.
	onlyDeclared bool
	hasPath      bool
	path         []byte
}

func useOf(cmd *core.Command, args [][]byte, ref core.KeyRef) keyUse {
	use := keyUse{key: args[ref.Index], needed: accessOf(ref.Flags), onlyDeclared: cmd.IsScript()}
	if cmd.Path != nil && ref.Index == 1 {
		use.hasPath, use.path = true, cmd.Path(args)
	}
	return use
}

// accessOf reads a key's flags. To learn only its type or size takes either right.
func accessOf(flags string) (needed access) {
	if strings.Contains(flags, "access") {
		needed |= read
	}
	if strings.Contains(flags, "insert") || strings.Contains(flags, "update") || strings.Contains(flags, "delete") {
		needed |= write
	}
	return needed
}

func (s *selector) allowsKey(m *meter, use keyUse) bool {
	for i := range s.keys {
		p := &s.keys[i]
		if p.access&use.needed != use.needed || p.isPathRule && !p.coversPath(m, &use) {
			m.steps++
		} else if m.matches(p.glob, use.key) {
			return true
		}
	}
	return false
}

func (p *keyPattern) coversPath(m *meter, use *keyUse) bool {
	m.steps += int64(len(p.prefix) / cost.BytesPerStep)
	return use.onlyDeclared || use.hasPath && bytes.HasPrefix(use.path, nocopy.Bytes(p.prefix))
}
