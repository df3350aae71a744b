package acl

import (
	"slices"
	"strings"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
)

// What users take in memory and in steps. The figures are replicated behaviour, so they
// do not depend on the number of commands, which differs between releases.
const (
	userBytes     = 256
	selectorBytes = 768 // with its verdict on every command
	itemBytes     = 48  // a pattern, a command rule or a password, besides its text

	bytesPerStep  = 8   // of a user, to copy or describe it
	copySteps     = 6   // for each user, when the table of all is copied
	categorySteps = 200 // to apply a rule to all commands of a category

	errNoRoom core.Error = "OOM command not allowed: the users would take more memory than the smallest node has for them. " +
		"Delete users or rules, or raise --memory-limit"
)

// size returns the bytes accounted to u, which may be nil.
func (u *User) size() int64 {
	if u == nil {
		return 0
	}
	bytes := userBytes + len(u.Name) + textBytes(u.hashes)
	for i := range u.selectors {
		s := &u.selectors[i]
		bytes += selectorBytes + textBytes(s.channels) + textBytes(s.rules)
		for _, p := range s.keys {
			bytes += itemBytes + len(p.glob) + len(p.prefix)
		}
	}
	return int64(bytes)
}

func textBytes(items []string) (bytes int) {
	for _, item := range items {
		bytes += itemBytes + len(item)
	}
	return bytes
}

// editSteps returns the most that it takes to apply rules to u. Each is compared with all before it.
func editSteps(u *User, rules [][]byte) int64 {
	const comparisonsPerStep = 4
	var added, bytes int64
	for _, rule := range rules {
		added, bytes = added+1, bytes+int64(len(rule))
		for _, ch := range rule {
			if ch <= ' ' { // a selector holds many rules
				added++
			}
		}
	}
	return bytes + u.size()/bytesPerStep + added*(u.size()/itemBytes+added/2)/comparisonsPerStep
}

// compileSteps returns what it takes to make u ready for checks.
func (u *User) compileSteps() (steps int64) {
	for i := range u.selectors {
		steps += selectorBytes / bytesPerStep
		for _, rule := range u.selectors[i].rules {
			steps += cost.LookupSteps
			if strings.HasPrefix(rule[1:], "@") {
				steps += categorySteps
			}
		}
	}
	return steps
}

// copySteps returns what store.change takes.
func (us *Users) copySteps() int64 { return copySteps * int64(len(us.byID)) }

// checkRoom refuses rules that make a user larger, and the users too large with it. Taking
// a command away adds a rule, but is never refused.
func checkRoom(c *core.Ctx, edited *User, rules [][]byte) error {
	us := Of(c.State)
	old := us.byID[edited.ID]
	growth := edited.size() - old.size()
	revokes := old != nil && !slices.ContainsFunc(rules, func(rule []byte) bool { return len(rule) > 0 && rule[0] != '-' })
	if growth > 0 && !revokes && us.bytes+growth > c.Shares().Code {
		return errNoRoom
	}
	return nil
}
