package api

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/engine"
)

func TestFlagsThatConnectionsGoBy(t *testing.T) {
	table := Table()
	for flag, want := range map[engine.Flags]string{
		engine.AddsData:        "eval evalsha fcall redoubt|upload script|load",
		engine.NotQueued:       "discard exec multi quit reset watch",
		engine.RunsQueue:       "exec",
		engine.SelectsDB:       "select",
		engine.WhileSubscribed: "cfg.subscribe cfg.unsubscribe ping psubscribe punsubscribe quit reset ssubscribe subscribe sunsubscribe unsubscribe",
		engine.Subscribes:      "psubscribe ssubscribe subscribe",
		engine.Unsubscribes:    "punsubscribe sunsubscribe unsubscribe",
		engine.OnPatterns:      "psubscribe punsubscribe",
		engine.OnShardChannels: "ssubscribe sunsubscribe",
	} {
		var names []string
		for _, cmd := range table.All {
			if cmd.Flags&flag != 0 {
				names = append(names, cmd.FullName)
			}
		}
		slices.Sort(names)
		if got := strings.Join(names, " "); got != want {
			t.Errorf("%s have the flag of %s", got, want)
		}
	}
}

func TestACommandThatWaitsOnlyWhenAskedStaysInItsRun(t *testing.T) {
	table := Table()
	for call, want := range map[string]bool{
		"GET block": false, "BLPOP q 0": true,
		"XREAD STREAMS s 0": false, "XREAD Block 0 STREAMS s 0": true,
		"XREADGROUP GROUP g c STREAMS s >": false, "XREADGROUP GROUP g c BLOCK 0 STREAMS s >": true,
		"CFG.WATCH c 0": false, "CFG.WATCH c 0 BLOCK 0": true,
		"LOCK.OBSERVE l 0": false, "LOCK.OBSERVE l 0 BLOCK 0": true,
		"LOCK.ACQUIRE l block 1000": false, "LOCK.ACQUIRE l o 1000 WAIT 0": true,
	} {
		args := bytes.Fields([]byte(call))
		if got := must(table.Lookup(args)).MayBlock(args); got != want {
			t.Errorf("%s: may block is %v", call, got)
		}
	}
}
