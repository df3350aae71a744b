package cli

import (
	"cmp"
	"fmt"
	"text/tabwriter"
	"unicode/utf8"

	"github.com/redoubt-kv/redoubt/api/client"
	"github.com/redoubt-kv/redoubt/cmd/internal/printable"
)

// entryJSON is an entry or a change. Text that is not UTF-8 goes in the base64 fields.
type entryJSON struct {
	Event       string  `json:"event,omitempty"`
	Path        *string `json:"path,omitempty"`
	PathBase64  []byte  `json:"path_base64,omitempty"`
	Value       *string `json:"value,omitempty"`
	ValueBase64 []byte  `json:"value_base64,omitempty"`
	Revision    int64   `json:"revision,omitempty"`
	Time        string  `json:"time,omitempty"`
	User        *string `json:"user,omitempty"`
	UserBase64  []byte  `json:"user_base64,omitempty"`
}

func newEntryJSON(event string, e client.Entry) entryJSON {
	j := entryJSON{Event: event, Revision: e.Revision}
	if j.Path, j.PathBase64 = textOrBinary(e.Path); hasValue(event) {
		j.Value, j.ValueBase64 = textOrBinary(e.Value)
	}
	return j
}

func hasValue(event string) bool { return event == "" || event == "set" }

func textOrBinary(s string) (*string, []byte) {
	if utf8.ValidString(s) {
		return &s, nil
	}
	return nil, []byte(s)
}

// print prints a result as JSON or as a line of text. Flush reports write errors.
func (s *store) print(value any, line string) error {
	if s.asJSON {
		return s.printJSON(value, "  ")
	}
	fmt.Fprintln(s.out, line)
	return nil
}

func (s *store) printJSON(value any, indent string) error {
	data, err := printable.JSON(value, indent)
	if err == nil {
		_, err = s.out.Write(data)
	}
	return err
}

// printValue is the only output that can hold control characters: on a pipe or in a file.
func (s *store) printValue(e client.Entry, bare bool) error {
	value := e.Value
	if onTerminal(s.cmd.OutOrStdout()) {
		value = printable.Text(value)
	}
	if bare && !s.asJSON {
		_, err := s.out.WriteString(value)
		return err
	}
	return s.print(newEntryJSON("", e), value)
}

func (s *store) table(header string) *tabwriter.Writer {
	table := tabwriter.NewWriter(s.out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, header)
	return table
}

func (s *store) printEntries(entries []client.Entry, revision int64) error {
	if s.asJSON {
		list := make([]entryJSON, len(entries))
		for i, e := range entries {
			list[i] = newEntryJSON("", e)
		}
		return s.printJSON(map[string]any{"revision": revision, "entries": list}, "  ")
	}
	table := s.table("REVISION\tPATH\tVALUE")
	for _, e := range entries {
		fmt.Fprintf(table, "%d\t%s\t%s\n", e.Revision, printable.Text(e.Path), printable.Text(e.Value))
	}
	return table.Flush()
}

// timeLayout is RFC 3339 with milliseconds.
const timeLayout = "2006-01-02T15:04:05.000Z07:00"

func (s *store) printHistory(versions []client.Version, details bool) error {
	if s.asJSON {
		changes := make([]entryJSON, len(versions))
		for i, v := range versions {
			changes[i] = newEntryJSON(eventOf(v.Change), client.Entry{Path: v.Path, Value: v.Value, Revision: v.Revision})
			changes[i].Time = timeOf(v)
			if v.User != "" {
				changes[i].User, changes[i].UserBase64 = textOrBinary(v.User)
			}
		}
		return s.printJSON(changes, "  ")
	}
	header := "REVISION\tEVENT\tVALUE"
	if details {
		header = "REVISION\tTIME\tUSER\tEVENT\tVALUE"
	}
	table := s.table(header)
	for _, v := range versions {
		user, value := "-", ""
		if v.User != "" {
			user = printable.Text(v.User)
		}
		if !v.Deleted {
			value = printable.Text(v.Value)
		}
		fmt.Fprintf(table, "%d\t", v.Revision)
		if details {
			fmt.Fprintf(table, "%s\t%s\t", cmp.Or(timeOf(v), "-"), user)
		}
		fmt.Fprintf(table, "%s\t%s\n", eventOf(v.Change), value)
	}
	return table.Flush()
}

func timeOf(v client.Version) string {
	if v.Time.IsZero() {
		return ""
	}
	return v.Time.UTC().Format(timeLayout)
}

func (s *store) printUpdate(u client.Update) error {
	if s.asJSON {
		changes := make([]entryJSON, len(u.Changes))
		for i, c := range u.Changes {
			changes[i] = newEntryJSON(eventOf(c), client.Entry{Path: c.Path, Value: c.Value})
		}
		if err := s.printJSON(map[string]any{"revision": u.Revision, "reset": u.Reset, "changes": changes}, ""); err != nil {
			return err
		}
		return s.out.Flush()
	}
	if u.Reset {
		fmt.Fprintf(s.out, "%d\treset\n", u.Revision)
	}
	for _, c := range u.Changes {
		fmt.Fprintf(s.out, "%d\t%s\n", u.Revision, describe(c))
	}
	return s.out.Flush()
}

func eventOf(c client.Change) string {
	switch {
	case c.Expired:
		return "expire"
	case c.Deleted:
		return "del"
	}
	return "set"
}

// describe returns a change as fields with tabs between them.
func describe(c client.Change) string {
	text := eventOf(c) + "\t" + printable.Text(c.Path)
	if !c.Deleted {
		text += "\t" + printable.Text(c.Value)
	}
	return text
}
