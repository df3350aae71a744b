package client

import (
	"encoding"
	"errors"
	"fmt"
	"strings"
)

// command is a call that the package's user has put together.
type command []any

// word returns an argument in lower case, or "" if it is missing or no text.
func (c command) word(i int) string {
	if i >= len(c) {
		return ""
	}
	var text string
	switch arg := c[i].(type) {
	case string:
		text = arg
	case *string:
		if arg != nil {
			text = *arg
		}
	case []byte:
		text = string(arg)
	case encoding.BinaryMarshaler:
		encoded, _ := arg.MarshalBinary() // sending it fails likewise
		text = string(encoded)
	}
	return strings.ToLower(text)
}

// check refuses a command that would change its connection, which other calls use next.
func (c command) check() error {
	if len(c) == 0 {
		return errors.New("no command given")
	}
	name := c.word(0)
	if name == "client" {
		name += " " + c.word(1)
	}
	switch name {
	case "select", "multi", "exec", "discard", "watch",
		"auth", "hello", "reset", "quit", "readonly", "monitor", "sync", "psync", "replconf",
		"subscribe", "psubscribe", "ssubscribe", "cfg.subscribe",
		"unsubscribe", "punsubscribe", "sunsubscribe", "cfg.unsubscribe",
		"client reply", "client tracking", "client caching", "client no-evict", "client no-touch":
		if name != "hello" || len(c) > 1 {
			return fmt.Errorf("%s is refused: it would change a connection that other calls share", strings.ToUpper(name))
		}
	}
	return nil
}

// runsScript reports whether a script chooses the reply.
func (c command) runsScript() bool {
	switch c.word(0) {
	case "eval", "evalsha", "eval_ro", "evalsha_ro", "fcall", "fcall_ro":
		return true
	case "once":
		return c[min(3, len(c)):].runsScript()
	}
	return false
}

// mayBlock reports whether the server may hold the reply back on purpose.
func (c command) mayBlock() bool {
	switch c.word(0) {
	case "blpop", "brpop", "brpoplpush", "blmove", "blmpop", "bzpopmin", "bzpopmax", "bzmpop",
		"xread", "xreadgroup", "wait", "waitaof", "lock.acquire", "lock.observe", "cfg.watch":
		return true
	}
	return false
}
