package server

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/glob"
)

const maxSettingBytes = 4096

func configCommand() *core.Command {
	const flags = core.Admin | core.NoScript | core.Loading | core.Stale
	return &core.Command{Name: "config", Arity: -2, Since: "2.0.0", Summary: "Read and change settings.", Subcommands: []*core.Command{
		{
			Name: "get", Arity: -3, Flags: flags, Since: "2.0.0", Route: core.Always(core.ReadHere),
			Syntax: "parameter [parameter ...]", Summary: "Get the settings that match patterns.", Handler: configGet,
		},
		{
			Name: "set", Arity: -4, Flags: flags | core.MayReplicate, Since: "2.0.0",
			Syntax: "parameter value [parameter value ...]", Summary: "Change settings on all nodes, durably.", Handler: configSet,
		},
		core.HelpCommand("5.0.0"),
	}}
}

func configGet(c *core.Ctx, args [][]byte) error {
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

func configSet(c *core.Ctx, args [][]byte) error {
	if len(args)%2 != 0 {
		return core.ErrSyntax
	}
	values := map[*core.Setting]core.SettingValue{}
	for pair := range slices.Chunk(args[2:], 2) {
		name, text := core.Word(pair[0]), pair[1]
		failed := func(reason any) error {
			return core.Errorf("CONFIG SET failed (possibly related to argument '%s') - %v", pair[0], reason)
		}
		setting := c.Table.SettingNamed(name)
		if _, fixed := c.Host.Facts[name]; fixed {
			return failed("can't set immutable config")
		}
		if setting == nil {
			return cmp.Or(c.Table.CheckSetting(name), core.Errorf("Unknown option or number of arguments for CONFIG SET - '%s'", core.Clip(pair[0])))
		}
		if _, repeated := values[setting]; repeated {
			return failed("duplicate parameter")
		}
		if len(text) > maxSettingBytes {
			return failed("argument is too long")
		}
		value, err := c.Table.ParseSetting(setting, string(text))
		if err != nil {
			return failed(err)
		}
		values[setting] = value
	}
	for setting, value := range values {
		if setting.Apply != nil {
			setting.Apply(c.State, value)
		} else {
			c.Set(setting, value)
		}
	}
	c.Out.OK()
	return nil
}
