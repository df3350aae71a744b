package once

import (
	"bytes"
	"crypto/sha1"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"slices"
	"strings"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
)

// Prices of hashing a call.
const (
	digestSteps        = 20
	argumentSteps      = 4
	hashedBytesPerStep = 4
)

// identity tells a repeat from another call.
type identity [sha256.Size]byte

// identify ignores the letter case of the command's name, and whether a script comes as
// its source or its SHA-1, as a client that gets NOSCRIPT changes from one to the other.
func identify(c *core.Ctx, cmd *core.Command, call [][]byte) identity {
	steps := int64(digestSteps)
	for _, arg := range call {
		steps += argumentSteps + int64(len(arg)/hashedBytesPerStep)
	}
	c.Visit(steps)

	sum := sha256.New()
	var length [binary.MaxVarintLen64]byte
	add := func(part []byte) {
		sum.Write(binary.AppendUvarint(length[:0], uint64(len(part))))
		sum.Write(part)
	}
	name, rest := cmd.FullName, call[1+strings.Count(cmd.FullName, "|"):]
	var script []byte
	switch name {
	case "eval", "eval_ro":
		sha := sha1.Sum(rest[0])
		name, script, rest = strings.Replace(name, "eval", "evalsha", 1), hex.AppendEncode(nil, sha[:]), rest[1:]
	case "evalsha", "evalsha_ro":
		script, rest = bytes.ToLower(core.Clip(rest[0])), rest[1:] // what is longer names no script
	}
	add(nocopy.Bytes(name))
	add(script)
	if readsUnnamedKeys(cmd) {
		add(nocopy.Bytes(c.UserName()))
	}
	for _, arg := range rest {
		add(arg)
	}
	return identity(sum.Sum(nil))
}

// readsUnnamedKeys is true of scripts and of SORT. Only running them shows whether a user may,
// so their replies are repeated only to the user who ran them.
func readsUnnamedKeys(cmd *core.Command) bool {
	return cmd.IsScript() || slices.ContainsFunc(cmd.Keys, func(spec core.KeySpec) bool { return spec.Index == 0 && spec.Keyword == "" })
}
