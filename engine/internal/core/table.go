package core

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
)

// Family is a group of commands with the state they need.
type Family struct {
	Group    string // as COMMAND DOCS names it: "string", "sorted-set", "generic"
	Commands []*Command
	Kinds    []Kind
	Settings []*Setting
	Parts    []PartKind
	// Directives are operations of the cluster itself; see directive.go. They need Level2.
	Directives []*Command
}

// Table indexes the declarations of all families. It is immutable, and holds what
// exists at one feature level.
type Table struct {
	Level      Level
	Commands   []*Command // top level, by name
	All        []*Command // with subcommands, as the newest level has them
	Settings   []*Setting // by name
	Kinds      []Kind
	Parts      []PartKind
	Categories []string // of ACLs

	byName     map[string]*Command // by FullName
	directives map[string]*Command
	levels     *[NewestLevel + 1]*Table
}

// NewTable indexes families, whose commands it takes over, and returns the newest
// level. A container that several families declare gets the subcommands of all.
func NewTable(families ...Family) *Table {
	t := &Table{byName: map[string]*Command{}, directives: map[string]*Command{}, Settings: coreSettings(), Parts: coreParts()}
	t.addDirectives(coreDirectives())
	for _, f := range families {
		t.addDirectives(f.Directives)
		t.Kinds = append(t.Kinds, f.Kinds...)
		t.Settings = append(t.Settings, f.Settings...)
		t.Parts = append(t.Parts, f.Parts...)
		for _, cmd := range f.Commands {
			cmd.Group = cmp.Or(cmd.Group, f.Group)
			if known := t.byName[cmd.Name]; known != nil && cmd.Subcommands != nil {
				known.Subcommands = append(known.Subcommands, cmd.Subcommands...)
				continue
			}
			t.add(cmd, cmd.Name)
			t.Commands = append(t.Commands, cmd)
		}
	}
	byName := func(a, b *Command) int { return strings.Compare(a.Name, b.Name) }
	slices.SortFunc(t.Commands, byName)
	slices.SortFunc(t.Settings, func(a, b *Setting) int { return strings.Compare(a.Name, b.Name) })
	for _, cmd := range t.Commands {
		slices.SortFunc(cmd.Subcommands, byName)
		for _, sub := range cmd.Subcommands {
			sub.Parent, sub.Group, sub.Level = cmd, cmd.Group, max(sub.Level, cmd.Level)
			t.add(sub, cmd.Name+"|"+sub.Name)
		}
	}
	t.deriveLevels()
	return t.At(NewestLevel)
}

func (t *Table) add(cmd *Command, fullName string) {
	if t.byName[fullName] != nil {
		panic("command declared twice: " + fullName)
	}
	cmd.FullName, cmd.ID = fullName, len(t.All)
	t.byName[fullName] = cmd
	t.All = append(t.All, cmd)
}

// Named returns the command with that full name, in any letter case, or nil.
func (t *Table) Named(fullName []byte) *Command {
	var scratch [keyword.MaxBytes]byte
	return t.byName[string(keyword.AppendLower(scratch[:0], fullName))]
}

// Lookup returns the command that args call. With an arity error it returns
// the command as well.
func (t *Table) Lookup(args [][]byte) (*Command, error) {
	cmd := t.Named(args[0])
	if cmd == nil {
		return nil, cmp.Or(t.checkCall(keyword.Lower(args[0]), len(args)), unknownCommand(args))
	}
	if cmd.Parent != nil {
		return nil, unknownCommand(args)
	}
	if cmd.Subcommands != nil && len(args) > 1 {
		sub := t.byName[cmd.Name+"|"+keyword.Lower(args[1])]
		if sub == nil {
			unknown := Errorf("unknown subcommand '%s'. Try %s HELP.", Clip(args[1]), strings.ToUpper(cmd.Name))
			return nil, cmp.Or(t.checkCall(cmd.Name+"|"+keyword.Lower(args[1]), len(args)), unknown)
		}
		cmd = sub
	}
	if !cmd.takes(len(args)) {
		return cmd, cmp.Or(t.checkCall(cmd.FullName, len(args)), ErrArity(cmd.FullName))
	}
	return cmd, nil
}

// takes reports whether the arity allows so many arguments, with the name.
func (cmd *Command) takes(argCount int) bool {
	return argCount == cmd.Arity || cmd.Arity <= 0 && argCount >= -cmd.Arity
}

func unknownCommand(args [][]byte) error {
	var shown bytes.Buffer
	for _, arg := range args[1:] {
		if shown.Len() >= 128 {
			break
		}
		fmt.Fprintf(&shown, "'%s' ", arg[:min(len(arg), 128-shown.Len())])
	}
	return Errorf("unknown command '%s', with args beginning with: %s", Clip(args[0]), &shown)
}
