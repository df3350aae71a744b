package acl

import (
	"errors"
	"slices"
	"strings"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
)

// User is one user at one moment. It is immutable once it is among Users.
type User struct {
	// ID is what operations name the user by. It is never used again, so what a
	// deleted user left in flight cannot run as a new one of the same name.
	ID   uint64
	Name string

	enabled, noPassword bool
	skipSanitize        bool     // only shown: RESTORE checks every payload
	hashes              []string // of passwords
	selectors           []selector
	unrestricted        bool // derived
}

var errNoSuchPassword = errors.New("The password you are trying to remove from the user does not exist")

// editor applies rules to a private copy of a user.
type editor struct {
	User
	table *core.Table
	blank selector // what a new selector starts as
}

// edit starts from u, which may have no selectors yet.
func edit(s *core.State, u User) *editor {
	e := &editor{User: u, table: s.Table, blank: selector{allChannels: s.SettingText(channelDefault) == "allchannels"}}
	e.hashes, e.selectors = slices.Clone(u.hashes), []selector{e.blank}
	if len(u.selectors) > 0 {
		e.selectors = append([]selector{u.selectors[0].clone()}, u.selectors[1:]...) // only the first is ever edited
	}
	return e
}

// joinRules returns the rules of ACL SETUSER, where a selector may span several arguments.
func joinRules(args [][]byte) (rules []string, err error) {
	for i := 0; i < len(args); i++ {
		parts := []string{string(args[i])}
		for strings.HasPrefix(parts[0], "(") && !strings.HasSuffix(parts[len(parts)-1], ")") {
			if i++; i == len(args) {
				return nil, core.Errorf("Unmatched parenthesis in acl selector starting at '%s'.", parts[0])
			}
			parts = append(parts, string(args[i]))
		}
		rules = append(rules, strings.Join(parts, " "))
	}
	return rules, nil
}

// wellFormed reports whether each rule suits some user.
func wellFormed(table *core.Table, args [][]byte) bool {
	rules, err := joinRules(args)
	return err == nil && !slices.ContainsFunc(rules, func(rule string) bool {
		blank := editor{User: User{selectors: make([]selector, 1)}, table: table}
		err := blank.apply(rule)
		return err != nil && !errors.Is(err, errNoSuchPassword)
	})
}

func (e *editor) applyAll(args [][]byte) error {
	rules, err := joinRules(args)
	if err != nil {
		return err
	}
	for _, rule := range rules {
		err := e.apply(rule)
		if errors.As(err, new(core.Error)) { // it is a whole reply already
			return err
		}
		if err != nil {
			return core.Errorf("Error in ACL SETUSER modifier '%s': %v", rule, err)
		}
	}
	return nil
}

func (e *editor) apply(rule string) error {
	switch word := lower(rule); {
	case word == "":
	case word == "on" || word == "off":
		e.enabled = word == "on"
	case word == "sanitize-payload" || word == "skip-sanitize-payload":
		e.skipSanitize = word != "sanitize-payload"
	case word == "nopass" || word == "resetpass":
		e.noPassword, e.hashes = word == "nopass", nil
	case word == "clearselectors":
		e.selectors = e.selectors[:1]
	case word == "reset":
		e.User = User{ID: e.ID, Name: e.Name, selectors: []selector{e.blank}}
	case rule[0] == '#' || rule[0] == '!':
		return e.changePassword(rule[1:], rule[0] == '#')
	case rule[0] == '(':
		return e.addSelector(rule[1 : len(rule)-1])
	default:
		return e.selectors[0].apply(e.table, rule)
	}
	return nil
}

func (e *editor) changePassword(hash string, add bool) error {
	if !isHash(hash) {
		return errors.New("The password hash must be exactly 64 characters and contain only lowercase hexadecimal characters")
	}
	switch i := slices.Index(e.hashes, hash); {
	case add && i < 0:
		e.noPassword, e.hashes = false, append(e.hashes, hash)
	case !add && i < 0:
		return errNoSuchPassword
	case !add:
		e.hashes = slices.Delete(e.hashes, i, i+1)
	}
	return nil
}

func (e *editor) addSelector(rules string) error {
	s := e.blank
	for rule := range strings.FieldsFuncSeq(rules, func(r rune) bool { return strings.ContainsRune(spaces, r) }) {
		if err := s.apply(e.table, rule); err != nil {
			return err
		}
	}
	e.selectors = append(e.selectors, s)
	return nil
}

func (u *User) flags() []string {
	flags := []string{"off"}
	if u.enabled {
		flags[0] = "on"
	}
	if u.noPassword {
		flags = append(flags, "nopass")
	}
	if u.skipSanitize {
		return append(flags, "skip-sanitize-payload")
	}
	return append(flags, "sanitize-payload")
}

// describe returns rules that make the user.
func (u *User) describe() string {
	words := u.flags()
	for _, hash := range u.hashes {
		words = append(words, "#"+hash)
	}
	words = append(words, u.selectors[0].describe())
	for _, s := range u.selectors[1:] {
		words = append(words, "("+s.describe()+")")
	}
	return strings.Join(words, " ")
}
