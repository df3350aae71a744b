package core

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/redoubt-kv/redoubt/engine/internal/num"
)

// Setting declares a CONFIG parameter. Its value is replicated. A Setting is
// immutable, and its address identifies it.
type Setting struct {
	Name    string
	Alias   string // an older name, if any
	Level   Level  // the feature level that introduced it; below that it has its default
	Default string
	Summary string
	// Parse's error completes Redis's "CONFIG SET failed" message.
	Parse func(text string) (SettingValue, error)
	// LevelOf, if set, gives the feature level that introduced a value.
	LevelOf func(SettingValue) Level
	// Apply, if set, takes what CONFIG SET is given, and the setting keeps its default.
	Apply func(s *State, v SettingValue)
}

// SettingValue is a parsed setting. Text is canonical: it parses to the same value.
type SettingValue struct {
	Number int64
	Text   string
}

func coreSettings() []*Setting {
	return []*Setting{keyspaceEvents, maxMemory, memoryPolicy, memorySamples, lfuLogFactor, lfuDecayTime, memoryCeiling, commandMaxSteps, flushSpares}
}

func (s *Setting) defaultValue() SettingValue {
	v, err := s.Parse(s.Default)
	if err != nil {
		panic(fmt.Sprintf("default of %s: %v", s.Name, err))
	}
	return v
}

func defaultSettings(t *Table) map[*Setting]SettingValue {
	values := map[*Setting]SettingValue{}
	for _, setting := range t.At(NewestLevel).Settings {
		values[setting] = setting.defaultValue()
	}
	return values
}

// Setting returns a setting's current number.
func (s *State) Setting(setting *Setting) int64 { return s.settings[setting].Number }

// SettingText returns a setting as CONFIG GET shows it.
func (s *State) SettingText(setting *Setting) string { return s.settings[setting].Text }

// Set changes a setting.
func (s *State) Set(setting *Setting, v SettingValue) {
	s.settings[setting] = v
	s.settingsRevision++
	s.cacheMemorySettings()
}

// SettingsRevision changes whenever a setting of this State does. It is not replicated.
func (s *State) SettingsRevision() uint64 { return s.settingsRevision }

// SettingNamed returns the setting with that lower-case name or alias, or nil.
func (t *Table) SettingNamed(name string) *Setting {
	for _, s := range t.Settings {
		if name == s.Name || name == s.Alias && name != "" {
			return s
		}
	}
	return nil
}

// IntSetting parses an integer from lo to hi.
func IntSetting(lo, hi int64) func(string) (SettingValue, error) {
	return func(text string) (SettingValue, error) {
		n, ok := num.ParseInt(text)
		if !ok {
			return SettingValue{}, errors.New("argument couldn't be parsed into an integer")
		}
		return boundedSetting(n, lo, hi)
	}
}

// MemorySetting parses a size from lo to hi bytes, with an optional unit.
func MemorySetting(lo, hi int64) func(string) (SettingValue, error) {
	units := map[string]int64{"": 1, "b": 1, "k": 1e3, "kb": 1 << 10, "m": 1e6, "mb": 1 << 20, "g": 1e9, "gb": 1 << 30}
	return func(text string) (SettingValue, error) {
		suffix := strings.TrimLeft(text, "0123456789")
		n, err := strconv.ParseInt(strings.TrimSuffix(text, suffix), 10, 64)
		unit := units[strings.ToLower(suffix)]
		if err != nil || unit == 0 || n > math.MaxInt64/unit {
			return SettingValue{}, errors.New("argument must be a memory value")
		}
		return boundedSetting(n*unit, lo, hi)
	}
}

func boundedSetting(n, lo, hi int64) (SettingValue, error) {
	if n < lo || n > hi {
		return SettingValue{}, fmt.Errorf("argument must be between %d and %d inclusive", lo, hi)
	}
	return SettingValue{n, strconv.FormatInt(n, 10)}, nil
}

// EnumSetting parses one of names into its position.
func EnumSetting(names ...string) func(string) (SettingValue, error) {
	return func(text string) (SettingValue, error) {
		i := slices.Index(names, strings.ToLower(text))
		if i < 0 {
			return SettingValue{}, errors.New("argument(s) must be one of the following: " + strings.Join(names, ", "))
		}
		return SettingValue{int64(i), names[i]}, nil
	}
}

// BoolSetting parses no or yes into 0 or 1.
func BoolSetting(text string) (SettingValue, error) {
	v, err := EnumSetting("no", "yes")(text)
	if err != nil {
		return v, errors.New("argument must be 'yes' or 'no'")
	}
	return v, nil
}
