package render

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/api/client"
)

func fixed(values map[string]string) Source {
	return func(_ context.Context, q Query, _ int64) (entries []client.Entry, revision int64, _ error) {
		if q.Store != "app" {
			return nil, 0, nil
		}
		for _, path := range slices.Sorted(maps.Keys(values)) {
			if strings.HasPrefix(path, q.Prefix) {
				entries = append(entries, client.Entry{Path: path, Value: values[path]})
			}
		}
		return entries, 1, nil
	}
}

func execute(t *testing.T, text string, source Source) (string, []Query, error) {
	template, err := Parse("t", text)
	if err != nil {
		t.Fatal(err)
	}
	out, queries, err := template.Render(t.Context(), source)
	return string(out), queries, err
}

func app() Source {
	return fixed(map[string]string{
		"db/": "", "db/empty": "", "db/host": "h", "db/hosts/0": "h0", "dbx": "x", "binary": "\xff\x00",
		"json": `{"v": 1.10, "none": null, "list": ["a", 2]}`, "big": strings.Repeat("x", 1<<20),
	})
}

func TestFunctions(t *testing.T) {
	t.Setenv("ZONE", "west")
	for text, want := range map[string]string{
		`{{ key "app" "binary" }}`: "\xff\x00",
		`{{ keyOrDefault "app" "db/hos" "d" }},{{ keyOrDefault "app" "db/empty" "d" }}`:                                              "d,",
		`{{ keyExists "app" "db/empty" }} {{ keyExists "app" "db" }}`:                                                                "true false",
		`{{ range ls "app" "db" }}{{ .Key }}={{ .Value }} {{ end }}`:                                                                 "empty= host=h ",
		`{{ range tree "app" "db/" }}{{ .Path }}:{{ base .Key }} {{ end }}{{ key "app" "db/host"}}`:                                  "db/empty:empty db/host:host db/hosts/0:0 h",
		`{{ ls "app" "absent" | toJSON }} {{ tree "app" "absent" | toJSON }}`:                                                        "[] []",
		`{{ with parseJSON "[0, false]" }}{{ eq (index . 0 | parseInt) 0 }} {{ index . 1 | parseBool }}{{ end }}`:                    "true false",
		`{{ range ls "app" "absent" }}x{{ else }}none{{ end }}`:                                                                      "none",
		`{{ with key "app" "json" | parseJSON }}{{ .v }} {{ .none }} {{ not .none }} {{ .list | join "," }} {{ toJSON . }}{{ end }}`: `1.10 null true a,2 {"list":["a",2],"none":null,"v":1.10}`,
		`{{ " A-b " | trimSpace | toLower | replaceAll "-" "," | split "," | join "+" | toUpper }}`:                                  "A+B",
		`{{ "" | split "," | len }} {{ "abc" | trimPrefix "a" | trimSuffix "c" }} {{ env "ZONE" }}`:                                  "0 b west",
		`{{ gt (parseInt "010\n") 9 }} {{ parseBool "false" }} {{ "é" | base64Encode | base64Decode }}`:                              "true false é",
	} {
		if got, _, err := execute(t, text, app()); got != want || err != nil {
			t.Errorf("%s: got %q, %v, want %q", text, got, err, want)
		}
	}
}

func TestFailuresGiveNoOutput(t *testing.T) {
	for text, want := range map[string]string{
		`{{ key "app" "db/hos" }}`:                                `"db/hos" of "app" does not exist`,
		`{{ keyOrDefault "typo" "a" "b" }}`:                       `the store "typo" does not exist`,
		`{{ (key "app" "json" | parseJSON).typo }}`:               `no entry for key "typo"`,
		`{{ parseJSON "{} x" }}`:                                  "invalid character",
		`{{ key "app" "binary" | toJSON }}`:                       "not UTF-8",
		`{{ range 65 }}{{ key "app" "big" }}{{ end }}`:            "limit of 64 MiB",
		`{{ range 1001 }}{{ ls "app" (print .) | len }}{{ end }}`: "limit of 1000",
	} {
		if got, _, err := execute(t, "start"+text, app()); got != "" || err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %.20q, %v, want %q", text, got, err, want)
		}
	}
	_, queries, err := execute(t, `{{ ls "app" "db" }}{{ key "app" "db/host" }}{{ key "app" "absent" }}`, app())
	if want := []Query{{"app", "db/"}, {"app", "absent"}}; !errors.Is(err, ErrMissing) || !slices.Equal(queries, want) {
		t.Errorf("got %v, %v, want %v", queries, err, want)
	}
}

func TestOneRevisionWhileEveryStoreKeepsChanging(t *testing.T) {
	var now int64
	source := func(_ context.Context, q Query, revision int64) ([]client.Entry, int64, error) {
		now++
		if revision == 0 {
			revision = now
		}
		return []client.Entry{{Path: q.Prefix, Value: fmt.Sprint(revision)}}, revision, nil
	}
	got, _, err := execute(t, `{{ key "a" "x" }} {{ key "a" "y" }} {{ key "b" "x" }} {{ key "c" "x" }} {{ key "a" "z" }}`, source)
	if read := strings.Fields(got); err != nil || len(read) != 5 || len(slices.Compact(read)) != 1 {
		t.Fatalf("got %q, %v", got, err)
	}
}

// refusal is an error reply.
type refusal string

func (r refusal) Error() string { return string(r) }

func (refusal) RedisError() {}

func TestOneRevisionForEachSlotWhereShardsCountApart(t *testing.T) {
	counters := map[string]int64{"{a}": 1000, "{b}": 0}
	source := func(_ context.Context, q Query, revision int64) ([]client.Entry, int64, error) {
		counters[q.Store[:3]]++
		now := counters[q.Store[:3]]
		if revision > now {
			return nil, 0, refusal("ERR revision is in the future")
		}
		revision = cmp.Or(revision, now)
		return []client.Entry{{Path: q.Prefix, Value: fmt.Sprint(revision)}}, revision, nil
	}
	got, _, err := execute(t, `{{ key "{b}1" "x" }} {{ key "{a}1" "x" }} {{ key "{b}2" "x" }} {{ key "{a}2" "x" }} {{ key "{b}1" "y" }}`, source)
	if read := strings.Fields(got); err != nil || len(read) != 5 || read[0] != read[2] || read[0] != read[4] || read[1] != read[3] {
		t.Fatalf("got %q, %v", got, err)
	}
}
