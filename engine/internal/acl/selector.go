package acl

import (
	"errors"
	"slices"
	"strings"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
)

// These complete the error of ACL SETUSER.
var (
	errSyntax   = errors.New("Syntax error")
	errUnknown  = errors.New("Unknown command or category name in ACL")
	errFirstArg = errors.New("Allowing first-arg of a subcommand is not supported")
)

func errAfterAll(what, list string) error {
	return errors.New("Adding a pattern after the * pattern (or the 'all" + what + "' flag) is not valid and does not have any effect. " +
		"Try 'reset" + what + "' to start with an empty list of " + list)
}

// selector is one set of permissions. A call is allowed if a single selector
// allows its command, keys and channels.
type selector struct {
	allKeys, allChannels, allCommands bool
	keys                              []keyPattern
	channels                          []string
	// rules amend allCommands, in order: "+get", "-@admin", "+config|get", "+select|0".
	rules []string

	// Derived from the rules by compile, by command ID.
	allowed   []bool
	firstArgs map[int][]string
}

func (s selector) clone() selector {
	s.keys, s.channels, s.rules = slices.Clone(s.keys), slices.Clone(s.channels), slices.Clone(s.rules)
	return s
}

// lower changes only ASCII letters, so that it leaves other bytes as they are.
func lower(text string) string {
	b := []byte(text)
	for i, ch := range b {
		if 'A' <= ch && ch <= 'Z' {
			b[i] += 'a' - 'A'
		}
	}
	return string(b)
}

const spaces = " \t\n\v\f\r\x00"

func hasSpaces(text string) bool { return strings.ContainsAny(text, spaces) }

// apply takes one rule, which is not empty.
func (s *selector) apply(table *core.Table, rule string) error {
	switch word := lower(rule); {
	case word == "allkeys" || word == "~*" || word == "resetkeys":
		s.allKeys, s.keys = word != "resetkeys", nil
	case word == "allchannels" || word == "&*" || word == "resetchannels":
		s.allChannels, s.channels = word != "resetchannels", nil
	case word == "allcommands" || word == "+@all":
		s.allCommands, s.rules = true, nil
	case word == "nocommands" || word == "-@all":
		s.allCommands, s.rules = false, nil
	case rule[0] == '~' || rule[0] == '^' || rule[0] == '%':
		return s.addKeys(table, rule)
	case rule[0] == '&':
		return s.addChannels(rule[1:])
	case rule[0] == '+' || rule[0] == '-':
		return s.addCommands(table, word)
	default:
		return errSyntax
	}
	return nil
}

func (s *selector) addChannels(glob string) error {
	switch {
	case s.allChannels:
		return errAfterAll("channels", "channels")
	case hasSpaces(glob):
		return errSyntax
	case !slices.Contains(s.channels, glob):
		s.channels = append(s.channels, strings.Clone(glob))
	}
	return nil
}

// addCommands appends a rule, and drops the earlier ones that it overrides by name.
func (s *selector) addCommands(table *core.Table, rule string) error {
	name := rule[1:]
	if err := checkCommandRule(table, name, rule[0] == '+'); err != nil {
		return err
	}
	family := name + "|"
	s.rules = append(slices.DeleteFunc(s.rules, func(old string) bool { return old[1:] == name || strings.HasPrefix(old[1:], family) }), rule)
	return nil
}

func checkCommandRule(table *core.Table, name string, allows bool) error {
	if category, ok := strings.CutPrefix(name, "@"); ok && slices.Contains(table.Categories, category) || table.Named(nocopy.Bytes(name)) != nil {
		return nil
	}
	bar := strings.LastIndexByte(name, '|')
	if bar < 0 || !allows {
		return errUnknown
	}
	switch cmd, first := table.Named(nocopy.Bytes(name[:bar])), name[bar+1:]; {
	case cmd == nil:
		return errUnknown
	case cmd.Parent != nil:
		return errFirstArg
	case first == "" || hasSpaces(first):
		return errSyntax
	case cmd.Subcommands != nil:
		return errUnknown
	}
	return nil
}

// compile derives what checks use. It skips commands that the table lacks, as a
// tool may load a snapshot without the server's commands.
func (s *selector) compile(table *core.Table, inCategory func(name string) []*core.Command) {
	s.allowed, s.firstArgs = slices.Repeat([]bool{s.allCommands}, len(table.All)), map[int][]string{}
	for _, rule := range s.rules {
		var commands []*core.Command
		name, first, _ := strings.Cut(rule[1:], "|")
		category, isCategory := strings.CutPrefix(name, "@")
		if isCategory {
			commands = inCategory(category)
		} else if cmd := table.Named(nocopy.Bytes(rule[1:])); cmd != nil {
			commands = []*core.Command{cmd}
		} else if cmd := table.Named(nocopy.Bytes(name)); cmd != nil && cmd.Subcommands == nil && rule[0] == '+' {
			s.firstArgs[cmd.ID] = append(s.firstArgs[cmd.ID], first)
			if sub := table.At(core.NewestLevel).Named(nocopy.Bytes(rule[1:])); sub != nil { // what a higher level makes of it
				s.allowed[sub.ID] = true
			}
		}
		for _, cmd := range commands {
			s.allowed[cmd.ID] = rule[0] == '+'
			delete(s.firstArgs, cmd.ID)
			for _, sub := range table.All[cmd.ID].Subcommands { // also those of higher levels, as after a snapshot
				// A command keeps its categories when it gains subcommands, which go by their own.
				if !isCategory || max(sub.Level, core.Level1) == max(cmd.Level, core.Level1) {
					s.allowed[sub.ID] = rule[0] == '+'
				}
			}
		}
	}
}

func (s *selector) describeCommands() string {
	base := "-@all"
	if s.allCommands {
		base = "+@all"
	}
	return strings.Join(append([]string{base}, s.rules...), " ")
}

func (s *selector) describeKeys() string {
	if s.allKeys {
		return "~*"
	}
	var words []string
	for _, p := range s.keys {
		words = append(words, p.describe())
	}
	return strings.Join(words, " ")
}

func (s *selector) describeChannels() string {
	switch {
	case s.allChannels:
		return "&*"
	case len(s.channels) == 0:
		return ""
	}
	return "&" + strings.Join(s.channels, " &")
}

// describe returns rules that make the selector.
func (s *selector) describe() string {
	parts := []string{s.describeKeys(), "resetchannels", s.describeChannels(), s.describeCommands()}
	if s.allChannels {
		parts[1] = ""
	}
	return strings.Join(slices.DeleteFunc(parts, func(part string) bool { return part == "" }), " ")
}
