package core

import (
	"maps"
	"slices"
	"strings"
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
func (s *State) Raise(level Level) { s.Table = s.Table.At(max(level, s.Level())) }

// Require guards a new option of an old command. It returns nil if level is in force.
//
// unknown is what the older release replies to the option. A script gets that, since
// it may store the text, and all replicas must store the same.
func (c *Ctx) Require(level Level, option string, unknown error) error {
	switch {
	case c.Level() >= level:
		return nil
	case c.InScript:
		return unknown
	}
	return c.Table.errUnfinishedUpgrade(option, level)
}

func (t *Table) errUnfinishedUpgrade(name string, needs Level) error {
	return Errorf("'%s' needs feature level %d, but the cluster is at level %d: its upgrade is unfinished, see redoubt status", name, needs, t.Level)
}

// At returns the table as a release of that level has it. All stays whole, so that
// command IDs hold at every level.
func (t *Table) At(level Level) *Table { return t.levels[level] }

// CheckSetting returns the error for a setting that only a higher level has, or nil.
func (t *Table) CheckSetting(name string) error {
	if s := t.At(NewestLevel).SettingNamed(name); s != nil && s.Level > t.Level {
		return t.errUnfinishedUpgrade(name, s.Level)
	}
	return nil
}

// checkCommand is CheckSetting for a command's full name.
func (t *Table) checkCommand(fullName string) error {
	if cmd := t.later[fullName]; cmd != nil {
		return t.errUnfinishedUpgrade(fullName, cmd.Level)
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
		Level: level, All: t.All, levels: t.levels, byName: maps.Clone(t.byName), later: map[string]*Command{},
		Commands: slices.DeleteFunc(slices.Clone(t.Commands), func(cmd *Command) bool { return cmd.Level > level }),
		Settings: slices.DeleteFunc(slices.Clone(t.Settings), func(s *Setting) bool { return s.Level > level }),
		Kinds:    slices.DeleteFunc(slices.Clone(t.Kinds), func(k Kind) bool { return k.Level > level }),
		Parts:    slices.DeleteFunc(slices.Clone(t.Parts), func(p PartKind) bool { return p.Level > level }),
	}
	for _, cmd := range t.All {
		if cmd.Level > level {
			delete(view.byName, cmd.FullName)
			view.later[cmd.FullName] = cmd
		}
	}
	view.Categories = slices.DeleteFunc(strings.Fields(CategoryNames), func(name string) bool { return categoryLevels[name] > level })
	return view
}
