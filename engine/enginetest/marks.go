package enginetest

import (
	"strings"
	"time"
)

// ClockSlack is how far the clocks of two servers may drift apart while they are
// compared. It is the tolerance of @approx, in milliseconds.
const ClockSlack = time.Minute

// Marks qualify a command or a template; the package comment explains each.
type Marks struct {
	Unordered, Pairs      bool
	Needs72, Errors72     bool
	RedoubtOnly           bool
	Random, Approx, Exact bool
	Conn                  string
}

// RunsOn reports whether a command so marked has a known reply in a dialect.
func (m Marks) RunsOn(d Dialect) bool {
	return d == Redoubt || !m.RedoubtOnly && !m.Random && (d == Redis72 || !m.Needs72)
}

// set sets the mark with that name, and reports whether there is one.
func (m *Marks) set(name string) bool {
	if conn, ok := strings.CutPrefix(name, "conn="); ok {
		m.Conn = conn
		return true
	}
	flag := map[string]*bool{
		"unordered": &m.Unordered, "pairs": &m.Pairs, "7.2": &m.Needs72, "7.2-errors": &m.Errors72,
		"redoubt": &m.RedoubtOnly, "random": &m.Random, "approx": &m.Approx, "exact": &m.Exact,
	}[name]
	if flag != nil {
		*flag = true
	}
	return flag != nil
}

// cut sets the marks that end line, and returns what comes before them.
func (m *Marks) cut(line string) string {
	for {
		i := strings.LastIndex(line, " @")
		if i < 0 || !m.set(line[i+2:]) {
			return line
		}
		line = strings.TrimRight(line[:i], " ")
	}
}
