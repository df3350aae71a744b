//go:build interop

package released

import (
	"regexp"
	"strings"
	"testing"
)

var metricLabel = regexp.MustCompile(`(\w+)="(?:[^"\\]|\\.)*"`)

// readMetrics asks every node, since only the leader reports on followers.
func readMetrics(d *deployment, f facts) error {
	for _, addr := range d.httpAddrs {
		_, body, err := get(addr, "/metrics")
		if err != nil {
			return err
		}
		f.addMetrics(string(body))
	}
	return nil
}

// addMetrics reads Prometheus's text format, where a TYPE line precedes its samples.
func (f facts) addMetrics(text string) {
	var name string
	for line := range strings.SplitSeq(text, "\n") {
		if declaration, isType := strings.CutPrefix(line, "# TYPE "); isType {
			var kind string
			name, kind, _ = strings.Cut(declaration, " ")
			f.set(kind, name)
		} else if !strings.HasPrefix(line, "#") {
			for _, label := range metricLabel.FindAllStringSubmatch(line, -1) {
				f.add(name, "label", label[1])
			}
		}
	}
}

func TestMetricsKeepTypesAndLabels(t *testing.T) {
	release, current := facts{}, facts{}
	release.addMetrics("# TYPE a counter\na 1\n# TYPE b gauge\nb{x=\"1\",y=\"2\"} 1\n# TYPE c gauge\nc{x=\"1\"} 1\n")
	current.addMetrics("# TYPE a gauge\na 1\n# TYPE b gauge\nb{x=\"3\",z=\"2\"} 2\n")
	expect(t, breaks(release, current), `a: changed from "counter" to "gauge"`, "b label y: lost", "c: lost")
}
