package scripting

import (
	"container/list"
	"crypto/sha1"
	"encoding/hex"
	"errors"
	"maps"

	"github.com/redoubt-kv/redoubt/engine/internal/codec"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/lua/vm"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

const (
	cachePart = "scripts"
	// codeOverhead is charged for each script and library, beside its code.
	codeOverhead = 2 << 10

	errScriptShare core.Error = "OOM command not allowed: the script needs more memory than the smallest node has for all scripts"
)

type digest = [sha1.Size]byte

// script is immutable.
type script struct {
	sha       digest
	name      string // sha in hexadecimal
	source    string
	flags     flags
	chunk     *vm.Chunk
	footprint int64 // see codeFootprint
}

func compileScript(source string, compile compiler) (*script, error) {
	declared, text, err := parseScript(source)
	if err != nil {
		return nil, err
	}
	chunk, err := compile(text, "@user_script")
	if err != nil {
		return nil, core.Errorf("Error compiling script (new function): %v", err)
	}
	sha := sha1.Sum(nocopy.Bytes(source))
	return &script{sha, hex.EncodeToString(sha[:]), source, declared, chunk, codeFootprint(source, chunk)}, nil
}

func (s *script) size() int64 { return int64(codeOverhead + len(s.source) + s.chunk.Size()) }

// How a script came into the cache, in the order of eviction. Clients that load
// scripts ahead of time are the least ready for NOSCRIPT, so a stream of one-off
// EVALs must not push theirs out.
const (
	byEval = iota
	byLoad
	origins
)

type cached struct {
	*script
	origin int
	place  *list.Element
}

// cache is the replicated script cache. Only logged commands count as uses.
type cache struct {
	bySHA     map[digest]cached
	queues    [origins]list.List // of *script, least recently used first
	size      int64
	footprint int64
}

func newCache() core.Part { return &cache{bySHA: map[digest]cached{}} }

func cacheOf(s *core.State) *cache { return s.Part(cachePart).(*cache) }

// named looks up a digest in hexadecimal.
func (k *cache) named(name []byte) (entry cached, found bool) {
	var sha digest
	if len(name) == hex.EncodedLen(len(sha)) {
		if _, err := hex.Decode(sha[:], name); err == nil {
			entry, found = k.bySHA[sha]
		}
	}
	return entry, found
}

func (k *cache) add(s *script, origin int) {
	k.bySHA[s.sha] = cached{s, origin, k.queues[origin].PushBack(s)}
	k.size += s.size()
	k.footprint += s.footprint
}

func (k *cache) remove(entry cached) {
	k.queues[entry.origin].Remove(entry.place)
	delete(k.bySHA, entry.sha)
	k.size -= entry.size()
	k.footprint -= entry.footprint
}

func (k *cache) use(c *core.Ctx, entry cached) *script {
	if !c.ReadOnly {
		k.queues[entry.origin].MoveToBack(entry.place)
	}
	return entry.script
}

// intern returns the script with that source, caching it if need be. The newest
// script stays even if it alone is above the setting, but must fit in the share.
func (k *cache) intern(c *core.Ctx, source []byte, origin int) (*script, error) {
	c.VisitBytes(len(source))
	entry, found := k.bySHA[sha1.Sum(source)]
	switch {
	case found && entry.origin >= origin:
		return k.use(c, entry), nil
	case c.ReadOnly:
		return nil, core.ErrNeedsLog
	case found:
		k.remove(entry)
		k.add(entry.script, origin)
		return entry.script, nil
	}
	s, err := compileArgument(c, source)
	if err != nil {
		return nil, err
	}
	for i := range k.queues {
		for queue := &k.queues[i]; queue.Len() > 0 && !k.hasRoom(c, s); {
			k.remove(k.bySHA[queue.Front().Value.(*script).sha])
		}
	}
	k.add(s, origin)
	return s, nil
}

func (k *cache) hasRoom(c *core.Ctx, s *script) bool {
	return k.size+s.size() <= c.Setting(cacheSize) && k.footprint+s.footprint <= c.Shares().Code
}

// compileArgument is compileScript at the command's expense.
func compileArgument(c *core.Ctx, arg []byte) (*script, error) {
	source, err := copySource(c, arg, errScriptShare)
	if err != nil {
		return nil, err
	}
	s, err := compileScript(source, compilerFor(c))
	c.Repay(int64(len(source))) // what stays is the cache's
	if err == nil && s.footprint > c.Shares().Code {
		return nil, errScriptShare
	}
	return s, err
}

func (k *cache) flush() { *k = cache{bySHA: map[digest]cached{}} }

// Fork implements core.Forkable. A read does not look at the queues.
func (k *cache) Fork() core.Part { return &cache{bySHA: maps.Clone(k.bySHA), size: k.size} }

// Freeze implements core.Part.
func (k *cache) Freeze() func(w *rdb.Writer) {
	var sources [origins][]string
	for i := range k.queues {
		for place := k.queues[i].Front(); place != nil; place = place.Next() {
			sources[i] = append(sources[i], place.Value.(*script).source)
		}
	}
	return func(w *rdb.Writer) {
		for _, queue := range sources {
			w.Len(uint64(len(queue)))
			for _, source := range queue {
				w.String(source)
			}
		}
	}
}

// Load implements core.Part.
func (k *cache) Load(_ *core.State, r *rdb.Reader) {
	for origin := range origins {
		codec.Repeat(r, func() {
			switch s, err := compileScript(r.String(), vm.Compile); {
			case err != nil:
				r.Fail(err)
			case k.bySHA[s.sha].script != nil:
				r.Fail(errors.New("a script is stored twice"))
			default:
				k.add(s, origin)
			}
		})
	}
}

func (k *cache) ReportMemory(field func(string, any)) {
	field("number_of_cached_scripts", len(k.bySHA))
	field("used_memory_scripts_eval", k.size)
}
