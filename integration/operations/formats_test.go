package operations

import (
	"errors"
	"flag"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

var newFixture = flag.String("new-fixture", "", "first write data directories to testdata/`NAME`-*")

// fixtureData is in every fixture twice: in the snapshot for database 1, and in the
// log after it for database 2.
var fixtureData = []struct{ write, read, want string }{
	{"SET string v PXAT 9999999999999", "PEXPIRETIME string", "9999999999999"},
	{"RPUSH list a b", "LRANGE list 0 -1", "[a b]"},
	{"HSET hash f v", "HGETALL hash", "[f v]"},
	{"HPEXPIREAT hash 9999999999999 FIELDS 1 f", "HPEXPIRETIME hash FIELDS 1 f", "[9999999999999]"},
	{"SADD set 2 1", "SMEMBERS set", "[1 2]"},
	{"ZADD zset 1.5 m", "ZSCORE zset m", "1.5"},
	{"XADD stream 1-1 f v", "XRANGE stream - +", "[[1-1 [f v]]]"},
	{"XGROUP CREATE stream group 0", "XREADGROUP GROUP group me STREAMS stream >", "[[stream [[1-1 [f v]]]]]"},
	{"BF.ADD bloom x", "BF.MEXISTS bloom x y", "[1 0]"},
	{"LOCK.ACQUIRE lock me 1000000000000", "LOCK.RELEASE lock me", "1"},
	{"CFG.SET config path v", "CFG.DEL config path", "1"},
	{"EVAL return(redis.call('incr','n')) 0", "GET n", "1"},
	{"SCRIPT LOAD return(7)", "EVALSHA bc70ae583496ef68242126e5f723b4224435af02 0", "7"},
	{"CONFIG SET hash-max-listpack-entries 7", "CONFIG GET hash-max-listpack-entries", "[hash-max-listpack-entries 7]"},
	{"ACL SETUSER app on >secret", "ACL USERS", "[app default]"},
}

func TestEveryDataFormatOpens(t *testing.T) {
	t.Parallel()
	if *newFixture != "" {
		writeFixture(t, "segments")
		writeFixture(t, "bolt")
	}
	n := cluster.StartFor(t, cluster.Config{Size: 1, Flags: []string{"--command-timeout=30s"}}).Nodes()[0]
	for _, fixture := range must(os.ReadDir("testdata"))(t) {
		check(t, errors.Join(n.Wipe(), os.CopyFS(n.Dir, os.DirFS(filepath.Join("testdata", fixture.Name()))), n.Start()))
		conn := must(n.Dial())(t)
		for _, db := range []string{"1", "2"} {
			must(conn.Do("SELECT", db))(t)
			for _, d := range fixtureData {
				if got := must(conn.Do(strings.Fields(d.read)...))(t).String(); got != d.want {
					t.Errorf("%s, database %s: %s gave %s, want %s", fixture.Name(), db, d.read, got, d.want)
				}
			}
		}
		conn.Close()
	}
}

func writeFixture(t *testing.T, logStore string) {
	n := cluster.StartFor(t, cluster.Config{Size: 1, Flags: []string{"--log-store", logStore}}).Nodes()[0]
	conn := must(n.Dial())(t)
	defer conn.Close()
	for _, db := range []string{"1", "2"} {
		must(conn.Do("SELECT", db))(t)
		for _, d := range fixtureData {
			check(t, must(conn.Do(strings.Fields(d.write)...))(t).Err())
		}
		if db == "1" {
			expect(t, n, "OK", "SAVE")
		}
	}
	check(t, errors.Join(n.Stop(), os.CopyFS(filepath.Join("testdata", *newFixture+"-"+logStore), os.DirFS(n.Dir))))
}
