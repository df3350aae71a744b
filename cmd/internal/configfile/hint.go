package configfile

import (
	"regexp"
	"strings"
)

// hint is a common cause of a syntax error that the parsers' own messages hide. Its
// pattern sees the text up to the end of the error's line.
type hint struct {
	only    Format // or any, if empty
	pattern *regexp.Regexp
	advice  string
}

var hints = []hint{
	{"", regexp.MustCompile("(^|\n) *```.*$"), "remove the Markdown fence"},
	{JSON, regexp.MustCompile(`(^|\s)(//|/\*|#).*$`), "JSON has no comments"},
	{JSON, regexp.MustCompile(`,\s*[}\]].*$`), "remove the comma after the last item"},
	{YAML, regexp.MustCompile(`(^|\n) *\t.*$`), "indent with spaces, not tabs"},
	{"", regexp.MustCompile(`\x{a0}.*(\n.*)?$`), "there is a no-break space (U+00A0) on this line or the one before"},
}

// syntaxError reports a parser's problem, with its likely cause if there is one.
func syntaxError(format Format, text string, line int, problem string) error {
	end := 0
	for range line {
		rest, _, _ := strings.Cut(text[min(end, len(text)):], "\n")
		end += len(rest) + 1
	}
	for _, h := range hints {
		if (h.only == "" || h.only == format) && h.pattern.MatchString(text[:min(end-1, len(text))]) {
			problem += ": " + h.advice
			break
		}
	}
	return errorAt(line, "not %s: %s", strings.ToUpper(string(format)), problem)
}
