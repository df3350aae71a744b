package engine_test

import (
	"math/rand/v2"
	"testing"

	"github.com/redoubt-kv/redoubt/engine/enginetest"
	"github.com/redoubt-kv/redoubt/engine/rdb"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// asker returns a function that runs commands on a new connection.
func asker(t *testing.T, cluster *enginetest.Cluster) func(args ...string) resp.Value {
	conn, err := cluster.Dial()
	if err != nil {
		t.Fatal(err)
	}
	return func(args ...string) resp.Value {
		t.Helper()
		v, err := enginetest.Do(conn, args...)
		if err != nil {
			t.Fatalf("%s: %v", enginetest.FormatCommand(args), err)
		}
		return v
	}
}

func TestDumpCarriesNotesAndPrivateTypes(t *testing.T) {
	for _, c := range []struct{ build, check string }{
		{"HSET k a 1 b 2;HEXPIRE k 1000 FIELDS 1 a", "HPEXPIRETIME k FIELDS 2 a b"},
		{"BF.MADD k a b", "BF.MEXISTS k a b c"},
	} {
		source, target := newCache(t, "maxmemory 0"), newCache(t, "maxmemory 0")
		source.writeAll(c.build)
		restore := target.op("RESTORE k 0", nil)
		restore.Args = append(restore.Args, source.read("DUMP k").Text)
		target.apply(restore)
		if got, want := target.read("%s", c.check).Raw, source.read("%s", c.check).Raw; string(got) != string(want) {
			t.Errorf("%s: got %q, want %q", c.check, got, want)
		}
	}
}

// Whatever the commands of a family leave is restored. With a byte changed and
// the checksum made good, it is restored or refused, and nothing worse.
func TestRestoreTakesEveryDumpAndSurvivesDamage(t *testing.T) {
	templates, err := enginetest.LoadTemplates("testdata")
	if err != nil {
		t.Fatal(err)
	}
	const seed = 1
	r := rand.New(rand.NewPCG(seed, 0))
	for _, family := range templates.Families() {
		cluster := enginetest.NewCluster(1, seed)
		session := enginetest.NewSession(cluster, false)
		for _, step := range templates.Generate(r, enginetest.Redoubt, 200, family) {
			if _, err := session.Run(step); err != nil {
				t.Fatal(err)
			}
		}
		source, target := asker(t, cluster), asker(t, enginetest.NewCluster(1, seed+1))
		for _, elem := range source("KEYS", "*").Elems {
			key := string(elem.Text)
			payload := source("DUMP", key).Text
			target("RESTORE", key, "0", string(payload))
			got, want := string(target("TYPE", key).Text), string(source("TYPE", key).Text)
			leftWithItsLease := family == "leases" && want == "lock" && got == "none"
			if got != want && !leftWithItsLease {
				t.Errorf("%s: a %s came back as %s", family, want, got)
			}
			for range min(20, 1+100_000/len(payload)) {
				const footerBytes = 10
				body := []byte(string(payload[:len(payload)-footerBytes]))
				body[r.IntN(len(body))] = byte(r.Uint32())
				reply := target("RESTORE", "damaged", "0", string(rdb.Dump(func(w *rdb.Writer) { w.Raw(body) })), "REPLACE")
				if text := string(reply.Text); text != "OK" && text != "ERR Bad data format" {
					t.Errorf("%s: %s", family, text)
				}
				target("DUMP", "damaged")
			}
		}
	}
}
