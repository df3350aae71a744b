package record

import (
	"flag"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/engine/resp"
	"github.com/redoubt-kv/redoubt/integration/replay"
)

var out = flag.String("out", "", "the folder to record into; `make record` sets it")

const engineTestdata = "../../../engine/testdata"

func TestRecord(t *testing.T) {
	if *out == "" {
		t.Skip("only a release records: see make record")
	}
	for _, file := range []struct {
		name   string
		record func(t *testing.T) []replay.Log
	}{
		{"transcripts", func(t *testing.T) []replay.Log { return recordTranscripts(t, engineTestdata, asSent, inScripts) }},
		{"random", func(t *testing.T) []replay.Log { return recordRandom(t, engineTestdata) }},
		{"limits", func(t *testing.T) []replay.Log { return recordTranscripts(t, "testdata/limits", asSent, inScripts) }},
		{"prices", func(t *testing.T) []replay.Log { return recordTranscripts(t, "testdata/prices", priced) }},
		{"boundaries", recordBoundaries},
		{"large", func(t *testing.T) []replay.Log { return recordTranscripts(t, "testdata/large", asSent) }},
	} {
		t.Run(file.name, func(t *testing.T) {
			err := replay.WriteLogs(filepath.Join(*out, file.name+".gz"), file.record(t))
			if err != nil {
				t.Fatal(err)
			}
		})
	}
	t.Run("table", recordTable)
}

// TestDigestAgain gives the logs that another commit has recorded this one's digests.
func TestDigestAgain(t *testing.T) {
	if *out == "" {
		t.Skip("integration/replay runs this inside a release")
	}
	paths, _ := filepath.Glob(filepath.Join(*out, "*.gz"))
	for _, path := range paths {
		logs, err := replay.ReadLogs(path)
		for i, log := range logs {
			r := &recorder{t: t, log: replay.Log{Name: log.Name}, replica: replay.NewReplica(table)}
			for _, e := range log.Entries {
				r.apply(e.Data)
			}
			logs[i] = r.finish()
		}
		if err == nil {
			err = replay.WriteLogs(path, logs)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
}

func recordTable(t *testing.T) {
	r := newRecorder(t, "table", 1)
	defer r.finish()
	reply, err := resp.Parse(r.read("ACL", "CAT"))
	r.check(err)
	var categories []string
	for _, name := range reply.Elems {
		categories = append(categories, string(name.Text))
	}
	text := strings.Join(replay.ListTable(table, categories), "\n") + "\n"
	r.check(os.WriteFile(filepath.Join(*out, "table.txt"), []byte(text), 0o644))
}
