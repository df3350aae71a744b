package configfile

import (
	"encoding/binary"
	"errors"
	"os"
	"slices"
	"strings"
	"testing"
)

// The files in testdata are the output of consul 1.7.3 and etcdctl 3.4.23.
func TestRealExportsAreKnownByTheirContent(t *testing.T) {
	for name, want := range map[string][]Entry{
		"consul.json": {
			{Path: "app/", Line: 2}, {Path: "app/bin", Value: "\xff\x00\n", Line: 7},
			{Path: "app/db/host", Value: "10.0.0.5", Line: 12, Flagged: true}, {Path: "app/é<", Value: "é😀", Line: 17},
		},
		"etcd.json": {
			{Path: "/app/bin", Value: "\xff\x00\n", Line: 1}, {Path: "/app/db/host", Value: "10.0.0.5", Line: 1},
			{Path: "/app/empty", Line: 1}, {Path: "/app/name", Value: "é😀", Line: 1},
		},
	} {
		data, err := os.ReadFile("testdata/" + name)
		if err != nil {
			t.Fatal(err)
		}
		fromPowerShell := wide("\ufeff"+strings.ReplaceAll(string(data), "\n", "\r\n"), binary.LittleEndian, nil)
		for filename, text := range map[string]string{name: string(data), "-": fromPowerShell} {
			if got, err := ReadNamed(strings.NewReader(text), filename); err != nil || !slices.Equal(got, want) {
				t.Errorf("%s as %s: got %+v, %v", name, filename, got, err)
			}
		}
	}
}

const etcdStart = `{"header":{"cluster_id":2460011734814698147,"member_id":4090965421305651006,"revision":6,"raft_term":2}`

func TestOtherJSONIsNotTakenForAnExport(t *testing.T) {
	for text, want := range map[string]int{
		`[]`: 0, etcdStart + `}`: 0, etcdStart + `, "own": 1}`: 5, `{"header": {"title": "x"}, "count": 1}`: 2, `{"header": 1}`: 1,
	} {
		if got, err := ReadNamed(strings.NewReader(text), "a.json"); err != nil || len(got) != want {
			t.Errorf("%s: got %v, %v", text, got, err)
		}
	}
	if _, err := ReadNamed(strings.NewReader(`{"a": 1}`), "a.consul"); !errors.Is(err, ErrUnknownFormat) {
		t.Errorf("got %v", err)
	}
}

func TestDoubtfulExportsAreRefused(t *testing.T) {
	for _, c := range []struct {
		format     Format
		text, want string
	}{
		{Consul, `[{"key": "a", "value": "eA=="}`, "line 1: not JSON"},
		{Consul, "[\n" + `{"key": "a", "value": "plain text"}]`, `line 2: the value "plain text" is not base64`},
		{Consul, `[{"key": "a", "value": true}]`, `"value" has the wrong type`},
		{Consul, `[{"key": "a"}]`, `want both`},
		{Consul, `[{"key": "a", "value": "", "value": "eA=="}]`, "given twice"},
		{Consul, `[{"key": "a", "value": ""}, {"key": "a", "value": ""}]`, "already set"},
		{Consul, `[{"key": "a", "value": "", "namespace": "x"}, {"key": "b", "value": ""}]`, "another namespace"},
		{Consul, `[{"key": "L2E=", "create_revision": 2, "value": "eA=="}]`, `no field "create_revision"`},
		{Consul, etcdStart + `}`, "want a list"},
		{Etcd, etcdStart + `,"kvs":[{"key":"L2E=","value":"eA=="}],"more":true,"count":4}`, "--limit"},
		{Etcd, etcdStart + `,"kvs":[{"key":"L2E=","version":1}],"count":1}`, "--keys-only"},
		{Etcd, etcdStart + `,"count":4}`, "--count-only"},
		{Etcd, etcdStart + ",\n" + `"kvs":[{"key":"/a/b.c","value":"eA=="}]}`, `line 2: the key "/a/b.c" is not base64`},
		{Etcd, etcdStart + "}\n" + etcdStart + "}", "line 2: not JSON"},
		{Etcd, `{}`, `no "header"`},
	} {
		if entries, err := Read(strings.NewReader(c.text), c.format); err == nil || entries != nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want %q", c.text, err, c.want)
		}
	}
}
