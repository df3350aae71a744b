package api

import (
	"slices"
	"strings"

	"github.com/redoubt-kv/redoubt/api/internal/request"
	"github.com/redoubt-kv/redoubt/api/internal/tracking"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// What one client may follow with BCAST.
const maxPrefixes, maxPrefixBytes = 1024, 1024

// prefixOverheadBytes is what the tracking table takes for a prefix, beside its bytes.
const prefixOverheadBytes = 400

// caching is a connection's options of CLIENT TRACKING.
type caching struct {
	on, broadcast, optIn, optOut, noLoop bool
	prefixes                             []string
	redirect                             *conn
	// asked says that CLIENT CACHING came just before this command or transaction.
	asked bool
}

// tracksNext reports whether the keys that the command at hand reads are recorded.
func (o *caching) tracksNext() bool {
	return o.on && !o.broadcast && (!o.optIn || o.asked) && (!o.optOut || !o.asked)
}

func (o *caching) prefixBytes() (bytes int) {
	for _, prefix := range o.prefixes {
		bytes += len(prefix) + prefixOverheadBytes
	}
	return bytes
}

func (o *caching) redirectID() int64 {
	switch {
	case !o.on:
		return -1
	case o.redirect == nil:
		return 0
	}
	return int64(o.redirect.id)
}

func (c *conn) trackKeys(call engine.Call) {
	if call.Cmd.Flags&engine.ReadOnly == 0 || call.Cmd.Group == "scripting" { // only what a script reads counts
		return
	}
	refs, _ := call.Cmd.KeysOf(call.Args)
	for _, ref := range refs {
		key := call.Args[ref.Index]
		c.server.tracking.Record(c.id, key)
		if call.OnFork && call.InScript { // nobody knew in time that it would be read
			c.invalidate(c.caching.redirect, []string{string(key)})
		}
	}
}

func (c *conn) clientTracking(args [][]byte) error {
	o, err := c.parseTracking(args[3:])
	switch {
	case err != nil:
		return err
	case engine.Is(args[2], "off"):
		c.stopTracking()
	case engine.Is(args[2], "on"):
		err = c.startTracking(o)
	default:
		err = engine.ErrSyntax
	}
	return c.okUnless(err)
}

func (c *conn) parseTracking(args [][]byte) (o caching, err error) {
	flags := map[string]*bool{"bcast": &o.broadcast, "optin": &o.optIn, "optout": &o.optOut, "noloop": &o.noLoop}
	for ; len(args) > 0; args = args[1:] {
		switch word := lowerWord(args[0]); {
		case flags[word] != nil:
			*flags[word] = true
		case word == "prefix" && len(args) > 1:
			args = args[1:]
			if len(o.prefixes)+len(c.caching.prefixes) >= maxPrefixes || len(args[0]) > maxPrefixBytes {
				return o, engine.Errorf("A client can follow at most %d prefixes of %d bytes each", maxPrefixes, maxPrefixBytes)
			}
			o.prefixes = append(o.prefixes, string(args[0]))
		case word == "redirect" && len(args) > 1:
			if args = args[1:]; o.redirect != nil {
				return o, engine.Errorf("A client can only redirect to a single other client")
			}
			id, err := engine.Int(args[0])
			if err != nil {
				return o, err
			}
			if o.redirect = c.server.client(id); o.redirect == nil {
				return o, engine.Errorf("The client ID you want redirect to does not exist")
			}
		default:
			return o, engine.ErrSyntax
		}
	}
	return o, nil
}

func lowerWord(arg []byte) string { return strings.ToLower(string(engine.Clip(arg))) }

// checkChange reports why a connection with the options was cannot have o.
func (o *caching) checkChange(was caching) error {
	const first = " before disabling tracking for this client, and then re-enabling it with a different mode."
	switch {
	case !o.broadcast && o.prefixes != nil:
		return engine.Errorf("PREFIX option requires BCAST mode to be enabled")
	case was.on && was.broadcast != o.broadcast:
		return engine.Errorf("You can't switch BCAST mode on/off" + first)
	case o.broadcast && (o.optIn || o.optOut):
		return engine.Errorf("OPTIN and OPTOUT are not compatible with BCAST")
	case o.optIn && o.optOut:
		return engine.Errorf("You can't use both OPTIN and OPTOUT")
	case o.optIn && was.optOut || o.optOut && was.optIn:
		return engine.Errorf("You can't switch OPTIN/OPTOUT mode" + first)
	}
	const overlap = "Prefix '%s' overlaps with %s prefix '%s'. Prefixes for a single client must not overlap."
	for i, prefix := range o.prefixes {
		overlaps := func(other string) bool { return strings.HasPrefix(prefix, other) || strings.HasPrefix(other, prefix) }
		if j := slices.IndexFunc(was.prefixes, overlaps); j >= 0 {
			return engine.Errorf(overlap, prefix, "an existing", was.prefixes[j])
		}
		if j := slices.IndexFunc(o.prefixes[i+1:], overlaps); j >= 0 {
			return engine.Errorf(overlap, prefix, "another provided", o.prefixes[i+1+j])
		}
	}
	return nil
}

func (c *conn) startTracking(o caching) error {
	if err := o.checkChange(c.caching); err != nil {
		return err
	}
	if o.broadcast && o.prefixes == nil {
		o.prefixes = []string{""}
	}
	o.on, o.prefixes = true, slices.Compact(slices.Sorted(slices.Values(slices.Concat(o.prefixes, c.caching.prefixes))))
	if !c.reserve(o.prefixBytes() - c.caching.prefixBytes()) {
		return request.ErrNoMemory
	}
	if !c.caching.on {
		c.server.node.Listen(1)
	}
	c.caching = o
	redirect := o.redirect
	invalidate := func(keys []string) { c.invalidate(redirect, keys) }
	c.server.tracking.Add(tracking.Client{ID: c.id, NoLoop: o.noLoop, Prefixes: o.prefixes, Invalidate: invalidate})
	if c.txn.completing {
		invalidate(nil) // the transaction's reads have run already, untracked
	}
	return nil
}

func (c *conn) stopTracking() {
	if c.caching.on {
		c.server.tracking.Remove(c.id)
		c.server.node.Listen(-1)
		c.memory.Add(-c.caching.prefixBytes())
		c.caching = caching{}
	}
}

// invalidate sends keys, or nil for all, from any goroutine. RESP2 can carry them
// only to another connection, as messages of a channel.
func (c *conn) invalidate(redirect *conn, keys []string) {
	to := c
	if redirect != nil {
		to = redirect
	}
	switch {
	case to != c && to.gone.Load():
		if c.resp3.Load() {
			c.push(func(w *resp.Writer) {
				w.Push(2)
				w.BulkString("tracking-redir-broken")
				w.Int(int64(to.id))
			})
		}
	case to.resp3.Load() || redirect != nil && to.topics.active.Load():
		to.push(func(w *resp.Writer) { writeInvalidation(w, keys) })
	}
}

func writeInvalidation(w *resp.Writer, keys []string) {
	if w.RESP3 {
		w.Push(2)
		w.BulkString("invalidate")
	} else {
		w.Push(3)
		w.BulkString("message")
		w.BulkString("__redis__:invalidate")
	}
	if keys == nil {
		w.Null()
	} else {
		writeStrings(w, (*resp.Writer).Array, keys)
	}
}

func writeStrings(w *resp.Writer, begin func(*resp.Writer, int), all []string) {
	begin(w, len(all))
	for _, s := range all {
		w.BulkString(s)
	}
}

func (c *conn) clientCaching(args [][]byte) error {
	switch o, yes, no := &c.caching, engine.Is(args[2], "yes"), engine.Is(args[2], "no"); {
	case !o.on:
		return engine.Errorf("CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or OPTOUT mode enabled")
	case yes && !o.optIn:
		return engine.Errorf("CLIENT CACHING YES is only valid when tracking is enabled in OPTIN mode.")
	case no && !o.optOut:
		return engine.Errorf("CLIENT CACHING NO is only valid when tracking is enabled in OPTOUT mode.")
	case !yes && !no:
		return engine.ErrSyntax
	}
	c.caching.asked = true
	c.reply().OK()
	return nil
}

func (c *conn) clientGetRedir([][]byte) error {
	c.reply().Int(c.caching.redirectID())
	return nil
}

// flag is a word that is listed if it holds.
type flag struct {
	name  string
	holds bool
}

func holding(flags ...flag) (names []string) {
	for _, f := range flags {
		if f.holds {
			names = append(names, f.name)
		}
	}
	return names
}

func (o *caching) redirectBroken() bool { return o.redirect != nil && o.redirect.gone.Load() }

func (c *conn) clientTrackingInfo([][]byte) error {
	o, w := &c.caching, c.reply()
	w.Map(3)
	w.BulkString("flags")
	writeStrings(w, (*resp.Writer).Set, holding(
		flag{"on", o.on}, flag{"off", !o.on}, flag{"bcast", o.broadcast},
		flag{"optin", o.optIn}, flag{"caching-yes", o.optIn && o.asked}, flag{"optout", o.optOut}, flag{"caching-no", o.optOut && o.asked},
		flag{"noloop", o.noLoop}, flag{"broken_redirect", o.redirectBroken()},
	))
	w.BulkString("redirect")
	w.Int(o.redirectID())
	w.BulkString("prefixes")
	writeStrings(w, (*resp.Writer).Array, o.prefixes)
	return nil
}
