package once

import (
	"strings"

	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/num"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

const (
	lineEnd = "\r\n"
	// The type bytes that a command's reply can have.
	resp2Kinds = "+-:$*"
	resp3Kinds = resp2Kinds + "_#,(=%~"
	// formatBytes begin a verbatim string, as in "txt:".
	formatBytes = 4
)

// replySteps is the price of copying a reply to the client.
func replySteps(bytes int) int64 { return int64(4 * bytes / cost.BytesPerStep) }

// parseSteps is the price of going through a reply, whose elements may be three bytes each.
func parseSteps(bytes int) int64 { return int64(bytes) }

// element is a single value, or the header of an aggregate. Unlike resp.Parse, reading a
// reply by elements takes no memory.
type element struct {
	kind byte
	text string
	n    int64 // an integer, a length or a count; a null of RESP2 has -1
}

// cutElement reads the first element of reply.
func cutElement(reply string) (e element, rest string, ok bool) {
	line, rest, found := strings.Cut(reply, lineEnd)
	if !found || line == "" || strings.ContainsAny(line, lineEnd) {
		return e, "", false
	}
	e = element{kind: line[0], text: line[1:]}
	switch e.kind {
	case '+', '-', ',', '(':
		return e, rest, true
	case '_':
		return e, rest, e.text == ""
	case '#':
		return e, rest, e.text == "t" || e.text == "f"
	}
	e.n, ok = num.ParseInt(e.text)
	switch {
	case !ok || e.kind == ':' || e.n == -1 && (e.kind == '$' || e.kind == '*'):
		return e, rest, ok
	case e.n < 0 || e.n > int64(len(rest)):
		return e, "", false
	case e.kind == '$' || e.kind == '=':
		e.text = rest[:e.n]
		rest, ok = strings.CutPrefix(rest[e.n:], lineEnd)
		return e, rest, ok && (e.kind == '$' || e.n >= formatBytes && e.text[formatBytes-1] == ':')
	}
	return e, rest, true
}

// children returns how many values belong to an aggregate.
func (e element) children() int64 {
	switch e.kind {
	case '*', '~':
		return max(e.n, 0)
	case '%':
		return 2 * e.n
	}
	return 0
}

// isOneReply reports whether text is exactly one reply of that RESP version.
func isOneReply(text string, resp3 bool) bool {
	kinds := resp2Kinds
	if resp3 {
		kinds = resp3Kinds
	}
	for missing := int64(1); missing > 0; missing-- {
		e, rest, ok := cutElement(text)
		if !ok || strings.IndexByte(kinds, e.kind) < 0 {
			return false
		}
		text, missing = rest, missing+e.children()
	}
	return text == ""
}

// translate writes a well-formed reply in out's RESP version.
func translate(out *resp.Writer, reply string) {
	for reply != "" && !out.Full() {
		var e element
		e, reply, _ = cutElement(reply)
		e.write(out)
	}
}

func (e element) write(out *resp.Writer) {
	switch {
	case e.kind == ':':
		out.Int(e.n)
	case e.kind == '_' || e.n < 0:
		out.Null()
	case e.kind == '+':
		out.Status(e.text)
	case e.kind == '-':
		out.Error(e.text)
	case e.kind == '#':
		out.Bool(e.text == "t")
	case e.kind == ',':
		out.DoubleText(e.text)
	case e.kind == '(':
		out.BigNumber(e.text)
	case e.kind == '$':
		out.BulkString(e.text)
	case e.kind == '=':
		out.Verbatim(e.text[:formatBytes-1], e.text[formatBytes:])
	case e.kind == '%':
		out.Map(int(e.n))
	case e.kind == '~':
		out.Set(int(e.n))
	default:
		out.Array(int(e.n))
	}
}
