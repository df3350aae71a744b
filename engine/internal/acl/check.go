package acl

import (
	"math"
	"slices"
	"strings"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/glob"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
)

// maxObjectBytes bounds the key or channel that a Denial keeps.
const maxObjectBytes = 1024

// verdict is how far a call got with a selector. The furthest refusal is reported.
type verdict uint8

const (
	deniedCommand verdict = iota
	deniedKey
	deniedChannel
	permitted
)

// meter counts the work of a check, which is that of every pattern for every key.
type meter struct{ steps, maxSteps int64 }

func unmetered() *meter { return &meter{maxSteps: math.MaxInt64} }

func (m *meter) ranOut() bool { return m.steps > m.maxSteps }

// matches is false once the steps have run out.
func (m *meter) matches(pattern string, text []byte) bool {
	left := min(m.maxSteps-m.steps, math.MaxInt/(2*cost.GlobStepsPerWork))
	limit := int(left+1) * cost.GlobStepsPerWork
	matched, globSteps, quick := glob.Measured(pattern, text, limit)
	if globSteps > limit {
		quick = 0 // a match that was cut short must use up the steps, or it would pass for a denial
	}
	m.steps += cost.MatchSteps(globSteps, quick)
	return matched && !m.ranOut()
}

// Check returns nil if the user may make the call. u may be nil, and then may not.
func (u *User) Check(cmd *core.Command, args [][]byte) *core.Denial {
	return u.check(unmetered(), cmd, args)
}

func (u *User) check(m *meter, cmd *core.Command, args [][]byte) *core.Denial {
	if u == nil {
		return &core.Denial{Cmd: cmd, Reason: "command", Object: cmd.FullName, Context: "toplevel"}
	}
	if u.unrestricted {
		return nil
	}
	if cmd.WrapsAt == 0 {
		return u.checkCall(m, cmd, args)
	}
	// As with a script and its commands, different selectors may allow the two calls.
	d := u.checkCall(m, cmd, args[:min(cmd.WrapsAt, len(args))])
	inner, call, _ := cmd.Wrapped(args) // the wrapper runs nothing that it refuses
	if d == nil && inner != nil {
		d = u.checkCall(m, inner, call)
	}
	if d != nil {
		d.Cmd = cmd
	}
	return d
}

// checkCall looks for one selector that allows the call.
func (u *User) checkCall(m *meter, cmd *core.Command, args [][]byte) *core.Denial {
	furthest, at := deniedCommand, 0
	for i := range u.selectors {
		v, index := u.selectors[i].check(m, cmd, args)
		if v == permitted {
			return nil
		}
		if m.ranOut() {
			return &core.Denial{Cmd: cmd, User: u.Name, Reason: core.Undecided}
		}
		if v > furthest || v == furthest && index > at {
			furthest, at = v, index
		}
	}
	d := &core.Denial{Cmd: cmd, User: u.Name, Reason: [...]string{"command", "key", "channel"}[furthest], Object: cmd.FullName, Context: "toplevel"}
	if furthest != deniedCommand {
		d.Object = string(args[at][:min(len(args[at]), maxObjectBytes)])
	}
	return d
}

// check also returns the position of the argument that was refused.
func (s *selector) check(m *meter, cmd *core.Command, args [][]byte) (verdict, int) {
	const keySteps = 3 // to find a key and read its flags
	m.steps++
	if !s.allowed[cmd.ID] && cmd.Flags&core.NoAuth == 0 {
		words := s.firstArgs[cmd.ID]
		m.steps += int64(len(words))
		if len(args) < 2 || !slices.ContainsFunc(words, func(word string) bool { return keyword.Is(args[1], word) }) {
			return deniedCommand, 0
		}
	}
	if !s.allKeys {
		var scratch [16]core.KeyRef
		refs, _ := cmd.AppendKeys(scratch[:0], args) // the command refuses a malformed count
		m.steps += int64(len(args) + keySteps*len(refs))
		for _, ref := range refs {
			if !strings.Contains(ref.Flags, "not_key") && !s.allowsKey(m, useOf(cmd, args, ref)) {
				return deniedKey, ref.Index
			}
		}
	}
	for i, name := range channelsOf(cmd, args) {
		if !s.allowsChannel(m, name, cmd.FullName == "psubscribe") {
			return deniedChannel, i + 1
		}
	}
	return permitted, 0
}

// channelsOf returns the channels that need a permission. They begin at args[1].
func channelsOf(cmd *core.Command, args [][]byte) [][]byte {
	switch cmd.FullName {
	case "publish", "spublish":
		return args[1:min(2, len(args))]
	case "subscribe", "psubscribe", "ssubscribe":
		return args[1:]
	}
	return nil
}

// allowsChannel takes a pattern only if it is one of the selector's, to the letter.
func (s *selector) allowsChannel(m *meter, name []byte, isPattern bool) bool {
	return s.allChannels || slices.ContainsFunc(s.channels, func(allowed string) bool {
		if isPattern {
			m.steps += 1 + int64(len(allowed)/cost.BytesPerStep)
			return allowed == string(name) && !m.ranOut()
		}
		return m.matches(allowed, name)
	})
}

func (u *User) mayReadAnyKey(m *meter, cmd *core.Command, args [][]byte) bool {
	return u != nil && (u.unrestricted || slices.ContainsFunc(u.selectors, func(s selector) bool {
		m.steps += int64(len(s.keys))
		if !s.allKeys && !slices.ContainsFunc(s.keys, keyPattern.readsAllKeys) {
			return false
		}
		v, _ := s.check(m, cmd, args)
		return v == permitted
	}))
}

// MayStaySubscribed reports whether the user is allowed all that the local
// connection conn subscribes to.
func (u *User) MayStaySubscribed(state *core.State, conn uint64) bool {
	for _, topic := range [...]core.Topic{core.Channel, core.Pattern, core.ShardChannel} {
		for name := range state.Subscriptions(core.Client{Origin: state.Host.Origin, ID: conn}, topic) {
			if !slices.ContainsFunc(u.selectors, func(s selector) bool { return s.allowsChannel(unmetered(), nocopy.Bytes(name), topic == core.Pattern) }) {
				return false
			}
		}
	}
	return true
}
