package core

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
)

// Level is a feature level: one release's rules for what an entry does to the State.
// A State runs by the level of its Table. In a declaration, 0 stands for Level1.
type Level uint64

// The levels. One that is released never changes.
const (
	Level1 Level = iota + 1
	Level2

	NewestLevel = Level2
)

// Level returns the feature level in force.
func (s *State) Level() Level { return s.Table.Level }

// Raise puts a higher feature level in force, and ignores any other.
func (s *State) Raise(level Level) {
	s.Table = s.Table.At(max(level, s.Level()))
	s.cacheMemorySettings()
	s.clients.Waiters.Requeue(s.Table.interestOf)
}

// Revision is a change that a feature level made to the declaration of an older command.
type Revision struct {
	Level Level
	// Undo gives a copy of the declaration its form below Level. It must replace slices, not
	// write to them. ACL rules go by the newest form's categories at every level.
	Undo func(cmd *Command)
}

// IsOption is keyword.Is for an option that level added to an older command. Below that level it
// is false, so that the parser takes arg as the older release does. If the command then
// fails, a client is told why. A script gets the old error, since it may store the text.
func (c *Ctx) IsOption(arg []byte, word string, level Level) bool {
	if !keyword.Is(arg, word) {
		return false
	}
	if c.Level() < level && !c.InScript {
		c.withheld = c.Table.errUnfinishedUpgrade(word, level)
	}
	return c.Level() >= level
}

// orUpgradeError returns a handler's error, or that the upgrade is unfinished if IsOption withheld an option.
func (c *Ctx) orUpgradeError(err error) error {
	withheld := c.withheld
	c.withheld = nil
	if withheld == nil || err == nil || errors.Is(err, ErrNeedsLog) {
		return err
	}
	return withheld
}

func (t *Table) errUnfinishedUpgrade(name string, needs Level) error {
	return Errorf("%s", t.unfinishedUpgrade(name, needs))
}

func (t *Table) unfinishedUpgrade(name string, needs Level) string {
	return fmt.Sprintf("'%s' needs feature level %d, but the cluster is at level %d: its upgrade is unfinished, see redoubt status", name, needs, t.Level)
}

// At returns the table as a release of that level has it. All stays the newest level's, so
// that command IDs, and what ACL rules make of them, hold at every level.
func (t *Table) At(level Level) *Table { return t.levels[level] }

// CheckLevel returns the error for something that only a higher level has, or nil.
func (t *Table) CheckLevel(name string, needs Level) error {
	if t.Level < needs {
		return t.errUnfinishedUpgrade(name, needs)
	}
	return nil
}

// CheckSetting returns the error for a setting that only a higher level has, or nil.
func (t *Table) CheckSetting(name string) error {
	if s := t.At(NewestLevel).SettingNamed(name); s != nil {
		return t.CheckLevel(name, s.Level)
	}
	return nil
}

// ParseSetting is s.Parse, but refuses a value that only a higher level has.
func (t *Table) ParseSetting(s *Setting, text string) (SettingValue, error) {
	v, err := s.Parse(text)
	if err == nil && s.LevelOf != nil && s.LevelOf(v) > t.Level {
		return v, errors.New(t.unfinishedUpgrade(v.Text, s.LevelOf(v)))
	}
	return v, err
}

// checkCall returns the error for a call of fullName that only a higher level has, or
// has with so many arguments. For any other it returns nil.
func (t *Table) checkCall(fullName string, argCount int) error {
	if t.levels == nil { // the zero Table has no commands
		return nil
	}
	for _, later := range t.levels[t.Level+1:] {
		if cmd := later.byName[fullName]; cmd != nil && (t.byName[fullName] == nil || cmd.takes(argCount)) {
			return t.errUnfinishedUpgrade(fullName, later.Level)
		}
	}
	return nil
}

// deriveLevels makes the tables of all levels from t, which has every declaration.
func (t *Table) deriveLevels() {
	t.levels = new([NewestLevel + 1]*Table)
	for level := Level1; level <= NewestLevel; level++ {
		t.levels[level] = t.restrictedTo(level)
	}
}

func (t *Table) restrictedTo(level Level) *Table {
	view := &Table{
		Level: level, All: t.All, levels: t.levels, directives: t.directives, byName: map[string]*Command{},
		Settings:   slices.DeleteFunc(slices.Clone(t.Settings), func(s *Setting) bool { return s.Level > level }),
		Kinds:      slices.DeleteFunc(slices.Clone(t.Kinds), func(k Kind) bool { return k.Level > level }),
		Parts:      slices.DeleteFunc(slices.Clone(t.Parts), func(p PartKind) bool { return p.Level > level }),
		Categories: slices.DeleteFunc(strings.Fields(categoryNames), func(name string) bool { return categoryLevels[name] > level }),
	}
	view.Commands = view.index(t.Commands, nil)
	return view
}

// index returns those of commands that t's level has, in the form that they have there.
func (t *Table) index(commands []*Command, parent *Command) (kept []*Command) {
	for _, cmd := range commands {
		if cmd.Level > t.Level {
			continue
		}
		if t.Level < NewestLevel {
			cmd = cmd.formAt(t.Level)
		}
		cmd.Parent, cmd.Subcommands = parent, t.index(cmd.Subcommands, cmd)
		cmd.table = t
		t.byName[cmd.FullName], kept = cmd, append(kept, cmd)
	}
	return kept
}

// formAt returns a copy of cmd, without the revisions above level.
func (cmd *Command) formAt(level Level) *Command {
	form := *cmd
	for _, revision := range slices.Backward(cmd.Revisions) {
		if revision.Level > level {
			revision.Undo(&form)
		}
	}
	return &form
}
