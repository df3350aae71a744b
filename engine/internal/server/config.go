package server

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/declare"
	"github.com/redoubt-kv/redoubt/engine/internal/glob"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
)

const maxSettingBytes = 4096

// Prices in steps. They cannot go by the number of settings, as a node's own are among them.
const (
	allSettingsSteps = 1500 // to list them, or to reply with all
	patternByteSteps = 70   // for each byte of a pattern, at worst
	settingSteps     = 50   // to find, parse and store one
	applySteps       = 6000 // for one that changes other state, such as the table of users
)

func configCommand() *core.Command {
	const flags = core.Admin | core.NoScript | core.Loading | core.Stale
	return &core.Command{Name: "config", Arity: -2, Since: "2.0.0", Summary: "Read and change settings.", Subcommands: []*core.Command{
		{
			Name: "get", Arity: -3, Flags: flags, Since: "2.0.0", Route: declare.Always(core.ReadHere),
			Syntax: "parameter [parameter ...]", Summary: "Get the settings that match patterns.", Handler: configGet,
		},
		{
			Name: "set", Arity: -4, Scope: core.ChangesAccess, Flags: flags | core.MayReplicate, Since: "2.0.0",
			Syntax: "parameter value [parameter value ...]", Summary: "Change settings on all nodes, durably.", Handler: configSet,
		},
		declare.HelpCommand("5.0.0"),
	}}
}

func configGet(c *core.Ctx, args [][]byte) error {
	for _, pattern := range args[2:] {
		c.Visit(allSettingsSteps + patternByteSteps*int64(len(pattern)))
	}
	all := map[string]string{}
	maps.Copy(all, c.Host.Facts)
	for _, s := range c.Table.Settings {
		all[s.Name] = c.SettingText(s)
		if s.Alias != "" {
			all[s.Alias] = c.SettingText(s)
		}
	}
	selected := map[string]string{}
	for _, arg := range args[2:] {
		pattern := strings.ToLower(string(arg))
		if value, ok := all[pattern]; ok {
			selected[string(arg)] = value
			continue
		}
		for name, value := range all {
			if glob.Match(pattern, name) {
				selected[name] = value
			}
		}
	}
	c.Out.Map(len(selected))
	for _, name := range slices.Sorted(maps.Keys(selected)) {
		c.Out.BulkString(name)
		c.Out.BulkString(selected[name])
	}
	return nil
}

// parseSettings returns what a CONFIG SET assigns.
func parseSettings(s *core.State, args [][]byte) (map[*core.Setting]core.SettingValue, error) {
	if len(args)%2 != 0 {
		return nil, core.ErrSyntax
	}
	values := map[*core.Setting]core.SettingValue{}
	for pair := range slices.Chunk(args[2:], 2) {
		name, text := keyword.Lower(pair[0]), pair[1]
		failed := func(reason any) error {
			return core.Errorf("CONFIG SET failed (possibly related to argument '%s') - %v", pair[0], reason)
		}
		setting := s.Table.SettingNamed(name)
		if _, fixed := s.Host.Facts[name]; fixed {
			return nil, failed("can't set immutable config")
		}
		if setting == nil {
			return nil, cmp.Or(s.Table.CheckSetting(name), core.Errorf("Unknown option or number of arguments for CONFIG SET - '%s'", core.Clip(pair[0])))
		}
		if _, repeated := values[setting]; repeated {
			return nil, failed("duplicate parameter")
		}
		if len(text) > maxSettingBytes {
			return nil, failed("argument is too long")
		}
		value, err := s.Table.ParseSetting(setting, string(text))
		if err != nil {
			return nil, failed(err)
		}
		values[setting] = value
	}
	return values, nil
}

// Malformed returns the error of a CONFIG SET that is going to be refused, or nil.
func Malformed(s *core.State, args [][]byte) error {
	if len(args) < 2 || !keyword.Is(args[0], "config") || !keyword.Is(args[1], "set") {
		return nil
	}
	_, err := parseSettings(s, args)
	return err
}

func configSet(c *core.Ctx, args [][]byte) error {
	c.Visit(settingSteps * int64(len(args)/2))
	values, err := parseSettings(c.State, args)
	if err != nil {
		return err
	}
	for setting, value := range values {
		if setting.Apply != nil {
			c.Charge(applySteps)
			setting.Apply(c.State, value)
		} else {
			c.Set(setting, value)
		}
	}
	c.Out.OK()
	return nil
}
