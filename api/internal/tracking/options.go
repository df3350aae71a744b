package tracking

import (
	"slices"
	"strings"

	"github.com/redoubt-kv/redoubt/api/internal/protocol"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// What one client may follow with BCAST.
const maxPrefixes, maxPrefixBytes = 1024, 1024

// prefixOverheadBytes is what the table takes for a prefix, beside its bytes.
const prefixOverheadBytes = 400

// Options are those of CLIENT TRACKING. A copy may be read by any goroutine.
type Options struct {
	On, Broadcast, OptIn, OptOut, NoLoop bool
	Prefixes                             []string
	// Redirect, unless nil, is sent the invalidations in place of the connection itself.
	Redirect Receiver
}

// RedirectID returns the ID of Redirect, 0 if there is none, or -1 while tracking is off.
func (o *Options) RedirectID() int64 {
	switch {
	case !o.On:
		return -1
	case o.Redirect == nil:
		return 0
	}
	return int64(o.Redirect.ID())
}

// RedirectBroken reports whether Redirect has disconnected.
func (o *Options) RedirectBroken() bool { return o.Redirect != nil && o.Redirect.IsGone() }

func (o *Options) prefixBytes() (bytes int) {
	for _, prefix := range o.Prefixes {
		bytes += len(prefix) + prefixOverheadBytes
	}
	return bytes
}

// parseOptions reads those after ON or OFF, for a client that follows that many prefixes already.
func parseOptions(args [][]byte, followed int, find func(id int64) Receiver) (o Options, err error) {
	flags := map[string]*bool{"bcast": &o.Broadcast, "optin": &o.OptIn, "optout": &o.OptOut, "noloop": &o.NoLoop}
	for ; len(args) > 0; args = args[1:] {
		switch word := protocol.Keyword(args[0]); {
		case flags[word] != nil:
			*flags[word] = true
		case word == "prefix" && len(args) > 1:
			args = args[1:]
			if len(o.Prefixes)+followed >= maxPrefixes || len(args[0]) > maxPrefixBytes {
				return o, engine.Errorf("A client can follow at most %d prefixes of %d bytes each", maxPrefixes, maxPrefixBytes)
			}
			o.Prefixes = append(o.Prefixes, string(args[0]))
		case word == "redirect" && len(args) > 1:
			args = args[1:]
			if o.Redirect != nil {
				return o, engine.Errorf("A client can only redirect to a single other client")
			}
			id, err := engine.Int(args[0])
			if err != nil {
				return o, err
			}
			o.Redirect = find(id)
			if o.Redirect == nil {
				return o, engine.Errorf("The client ID you want redirect to does not exist")
			}
		default:
			return o, engine.ErrSyntax
		}
	}
	return o, nil
}

// checkChange reports why a connection with the options was cannot have o.
func (o *Options) checkChange(was Options) error {
	const first = " before disabling tracking for this client, and then re-enabling it with a different mode."
	switch {
	case !o.Broadcast && o.Prefixes != nil:
		return engine.Errorf("PREFIX option requires BCAST mode to be enabled")
	case was.On && was.Broadcast != o.Broadcast:
		return engine.Errorf("You can't switch BCAST mode on/off" + first)
	case o.Broadcast && (o.OptIn || o.OptOut):
		return engine.Errorf("OPTIN and OPTOUT are not compatible with BCAST")
	case o.OptIn && o.OptOut:
		return engine.Errorf("You can't use both OPTIN and OPTOUT")
	case o.OptIn && was.OptOut || o.OptOut && was.OptIn:
		return engine.Errorf("You can't switch OPTIN/OPTOUT mode" + first)
	}
	const overlap = "Prefix '%s' overlaps with %s prefix '%s'. Prefixes for a single client must not overlap."
	for i, prefix := range o.Prefixes {
		overlaps := func(other string) bool { return strings.HasPrefix(prefix, other) || strings.HasPrefix(other, prefix) }
		if j := slices.IndexFunc(was.Prefixes, overlaps); j >= 0 {
			return engine.Errorf(overlap, prefix, "an existing", was.Prefixes[j])
		}
		if j := slices.IndexFunc(o.Prefixes[i+1:], overlaps); j >= 0 {
			return engine.Errorf(overlap, prefix, "another provided", o.Prefixes[i+1+j])
		}
	}
	return nil
}

// WriteInfo writes the reply to CLIENT TRACKINGINFO.
func (s *Session) WriteInfo(w *resp.Writer) {
	o := &s.options
	w.Map(3)
	w.BulkString("flags")
	protocol.WriteStrings(w, (*resp.Writer).Set, protocol.SetFlags([]protocol.Flag{
		{Name: "on", Set: o.On}, {Name: "off", Set: !o.On}, {Name: "bcast", Set: o.Broadcast},
		{Name: "optin", Set: o.OptIn}, {Name: "caching-yes", Set: o.OptIn && s.chosen},
		{Name: "optout", Set: o.OptOut}, {Name: "caching-no", Set: o.OptOut && s.chosen},
		{Name: "noloop", Set: o.NoLoop}, {Name: "broken_redirect", Set: o.RedirectBroken()},
	}))
	w.BulkString("redirect")
	w.Int(o.RedirectID())
	w.BulkString("prefixes")
	protocol.WriteStrings(w, (*resp.Writer).Array, o.Prefixes)
}
