//go:build interop

package released

import (
	"regexp"
	"strings"
)

// infoFamily matches the fields whose ending depends on what the node has seen.
var infoFamily = regexp.MustCompile(`^(?:(cmdstat_|errorstat_|latency_percentiles_usec_).+|(db|slave|master)\d+)$`)

func readInfo(d *deployment, f facts) error {
	for _, n := range d.nodes {
		info, err := n.Do("INFO", "everything")
		if err != nil {
			return err
		}
		f.addInfo("INFO", info.Text)
		info, err = n.AskSentinel("INFO", "everything")
		if err != nil {
			return err
		}
		f.addInfo("Sentinel INFO", info.Text)
	}
	return nil
}

// addInfo notes each field with its section, by which programs ask for it, and the
// parts of a value such as "keys=1,expires=0".
func (f facts) addInfo(source, text string) {
	var section string
	for line := range strings.SplitSeq(text, "\r\n") {
		if title, isTitle := strings.CutPrefix(line, "# "); isTitle {
			section = title
		}
		name, value, isField := strings.Cut(line, ":")
		if !isField {
			continue
		}
		name = infoFamily.ReplaceAllString(name, "$1$2*")
		f.set(section, source, name)
		for part := range strings.SplitSeq(value, ",") {
			if key, _, named := strings.Cut(part, "="); named {
				f.add(source, name, key)
			}
		}
	}
}
