//go:build interop

package differential

import (
	"bytes"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/enginetest"
	"github.com/redoubt-kv/redoubt/engine/resp"
	"github.com/redoubt-kv/redoubt/integration/internal/redistest"
	"github.com/redoubt-kv/redoubt/snapshot"
)

// everyKind has each type in each of its encodings.
func everyKind() (steps []enginetest.Step) {
	add := func(line string) { steps = append(steps, enginetest.Step{Args: strings.Fields(line)}) }
	for _, line := range []string{
		"SET number -70000", "SET text v EX 1000", "SETBIT buffer 800000 1", "PFADD sketch a b", "SELECT 15",
		"BF.RESERVE bloom 0.001 100000", "BF.ADD bloom a", "EXPIRE bloom 1000",
		"HSET fleeting a 1 b 2", "HEXPIRE fleeting 1000 FIELDS 1 a", "XGROUP CREATE empty g $ MKSTREAM",
	} {
		add(line)
	}
	for _, size := range []int{3, 1000} {
		for i := range size {
			for _, line := range []string{
				"RPUSH list# some-element-?", "HSET hash# f? ?", "SADD ints# ?", "SADD set# m?", "ZADD zset# ?.5 m?", "XADD stream# 1-1? f ?",
			} {
				add(strings.NewReplacer("#", strconv.Itoa(size), "?", strconv.Itoa(i)).Replace(line))
			}
		}
	}
	add("XGROUP CREATE stream3 g 0")
	add("XGROUP CREATECONSUMER stream3 g idle")
	add("XREADGROUP GROUP g c COUNT 2 STREAMS stream3 >")
	return steps
}

// eachState calls check with an engine that holds every kind of value, and with
// one for the random commands of each family.
func eachState(t *testing.T, check func(*testing.T, *enginetest.Cluster)) {
	run := func(name string, steps []enginetest.Step) {
		t.Run(name, func(t *testing.T) {
			d := &difference{steps: steps}
			if cluster := d.runOnEngine(*firstSeed); d.what == nil {
				check(t, cluster)
			} else {
				t.Fatal(d)
			}
		})
	}
	run("every kind", everyKind())
	templates := loadTemplates(t)
	for _, family := range templates.Families() {
		run(family, templates.Generate(rand.New(rand.NewPCG(*firstSeed, 0)), enginetest.Redis70, *length, family))
	}
}

type asker func(args ...string) resp.Value

func dial(t *testing.T, server enginetest.Server) asker {
	conn, err := server.Dial()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	return func(args ...string) resp.Value {
		t.Helper()
		v, err := enginetest.Do(conn, args...)
		if err != nil || v.Kind == '-' {
			t.Fatalf("%.300s: %v %s", enginetest.FormatCommand(args), err, v.Text)
		}
		return v
	}
}

// eachKey visits the keys of the first connection, with all in the key's database.
func eachKey(visit func(key string), conns ...asker) {
	for db := range engine.Databases {
		for _, ask := range conns {
			ask("SELECT", strconv.Itoa(db))
		}
		for _, key := range conns[0]("KEYS", "*").Elems {
			visit(string(key.Text))
		}
	}
}

func isStandard(typ []byte) bool {
	return strings.Contains(" string list hash set zset stream ", " "+string(typ)+" ")
}

// startRedisFrom starts a Redis from a snapshot of the cluster.
func startRedisFrom(t *testing.T, cluster *enginetest.Cluster) *enginetest.Remote {
	t.Helper()
	var file bytes.Buffer
	if err := snapshot.Write(&file, cluster.Nodes[0].State.Freeze(), []byte("meta")); err != nil {
		t.Fatal(err)
	}
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "dump.rdb"), file.Bytes(), 0o600); err != nil {
		t.Fatal(err)
	}
	redis, err := enginetest.Connect(redistest.StartIn(t, dir, "--sanitize-dump-payload", "yes").Addr)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = redis.Close() })
	return redis
}

func TestRedisLoadsOurSnapshots(t *testing.T) {
	eachState(t, func(t *testing.T, cluster *enginetest.Cluster) {
		redis := startRedisFrom(t, cluster)
		ours := dial(t, cluster)
		eachKey(func(key string) {
			if !isStandard(ours("TYPE", key).Text) {
				ours("DEL", key) // Redis has skipped it
			}
		}, ours)
		if err := compareData(cluster, redis); err != nil {
			t.Fatal(err)
		}
	})
}

// Every value is dumped by us, restored and dumped by Redis, and restored by us.
func TestPayloadsTravelBothWays(t *testing.T) {
	eachState(t, func(t *testing.T, cluster *enginetest.Cluster) {
		redis := startRedis(t)
		ours, theirs := dial(t, cluster), dial(t, redis)
		transfer := func(key string, from, to asker) {
			deadline := strconv.FormatInt(max(from("PEXPIRETIME", key).Int(), 0), 10)
			to("RESTORE", key, deadline, string(from("DUMP", key).Text), "ABSTTL", "REPLACE")
		}
		eachKey(func(key string) {
			if ours("DUMP", key).Text[0] < byte(engine.FirstPrivateType) {
				transfer(key, ours, theirs)
			} else {
				ours("DEL", key) // only for another Redoubt
			}
		}, ours, theirs)
		if err := compareData(cluster, redis); err != nil {
			t.Fatalf("to Redis: %v", err)
		}
		eachKey(func(key string) { transfer(key, theirs, ours) }, theirs, ours)
		if err := compareData(cluster, redis); err != nil {
			t.Fatalf("from Redis: %v", err)
		}
	})
}
