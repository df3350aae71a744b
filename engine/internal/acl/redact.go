package acl

import (
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
	"github.com/redoubt-kv/redoubt/engine/internal/num"
)

// Redact returns a command as it may be shown, without whatever is or may be a secret.
// It leaves args as they are.
func Redact(table *core.Table, args [][]byte) [][]byte {
	switch {
	case keyword.Is(args[0], "auth"):
		return hide(args, 1, len(args))
	case keyword.Is(args[0], "hello"):
		return redactHello(args)
	case keyword.Is(args[0], "migrate"):
		i := slices.IndexFunc(args, func(arg []byte) bool { return keyword.Is(arg, "auth") || keyword.Is(arg, "auth2") })
		if i >= 0 {
			return hide(args, i+1, len(args))
		}
	case isCall(args, "acl", "setuser"), isCall(args, "acl", "dryrun"):
		return hide(args, 2, len(args))
	case isCall(args, "config", "set"):
		return hide(args, firstSecretSetting(table, args), len(args))
	}
	return args
}

func hide(args [][]byte, from, to int) [][]byte {
	if from < to {
		args = slices.Clone(args)
	}
	for i := from; i < to; i++ {
		args[i] = []byte(redacted)
	}
	return args
}

// redactHello hides all that follows a mistake, since that may be a misspelt or missing AUTH.
func redactHello(args [][]byte) [][]byte {
	i := 1
	if len(args) > 1 {
		if _, isVersion := num.ParseInt(args[1]); isVersion {
			i++
		}
	}
	for i+1 < len(args) && keyword.Is(args[i], "setname") {
		i += 2
	}
	if i >= len(args) || !keyword.Is(args[i], "auth") {
		return hide(args, i, len(args))
	}
	if len(args) == i+5 && keyword.Is(args[i+3], "setname") {
		return hide(args, i+1, i+3)
	}
	return hide(args, i+1, len(args))
}

// firstSecretSetting returns where the values of a CONFIG SET stop being known as harmless.
// Redis has many secret settings that Redoubt lacks, and any of them may be misspelt.
func firstSecretSetting(table *core.Table, args [][]byte) int {
	if len(args)%2 != 0 { // names cannot be told from values
		return 3
	}
	for i := 2; i < len(args); i += 2 {
		name := keyword.Lower(args[i])
		if name == requirePassName || table.At(core.NewestLevel).SettingNamed(name) == nil {
			return i + 1
		}
	}
	return len(args)
}
