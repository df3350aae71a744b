package web

import (
	"strconv"
	"strings"
)

// info is the fields of INFO, or the parts of one such as "calls=1,usec=2".
type info map[string]string

func (s *session) info(sections ...string) (info, error) {
	text, err := s.report(append([]string{"INFO"}, sections...)...)
	return parseInfo(text, "\r\n", ":"), err
}

func parseInfo(text, between, within string) info {
	fields := info{}
	for field := range strings.SplitSeq(text, between) {
		if name, value, ok := strings.Cut(field, within); ok {
			fields[name] = value
		}
	}
	return fields
}

func (i info) number(name string) float64 {
	n, _ := strconv.ParseFloat(i[name], 64)
	return n
}

// group returns the parts of the fields that start with prefix, by the rest of their names.
func (i info) group(prefix string) map[string]info {
	group := map[string]info{}
	for name, value := range i {
		if rest, ok := strings.CutPrefix(name, prefix); ok {
			group[rest] = parseInfo(value, ",", "=")
		}
	}
	return group
}
