package operations

import (
	"errors"
	"flag"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

var newFixture = flag.String("new-fixture", "", "first write data directories to testdata/`NAME`-*")

// datum is a write, and a read that shows it. In either, ID stands for the ID of the lease at "lease".
type datum struct{ write, read, want string }

// fixtureData is in every fixture twice: in the snapshot for database 1, and in the
// log after it for database 2.
var fixtureData = []datum{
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

// format2Data is in the fixtures from format 2 on, in the same way. Revoking the lease shows what it held.
var format2Data = []datum{
	{"LEASE.GRANT lease 1000000000000", "LEASE.RENEW lease ID", "1"},
	{"SET bound v", "GET bound", "v"},
	{"LEASE.BIND lease ID bound", "TYPE lease", "lease"},
	{"LOCK.ACQUIRE leased me 0 LEASE lease ID", "LOCK.ACQUIRE leased other 1000", "(nil)"},
	{"CFG.SET services web v LEASE lease ID", "LEASE.REVOKE lease ID", "1"},
	{"", "EXISTS bound leased", "0"},
	{"", "CFG.DEL services web", "0"},
	{"ONCE done 1000000000000 INCR once", "ONCE done 1000000000000 INCR once", "1"},
	{"ACL SETUSER app +cfg.get ^services^web", "ACL DRYRUN app CFG.GET services web", "OK"},
	{"CONFIG SET flush-spares-coordination yes", "CONFIG GET flush-spares-coordination", "[flush-spares-coordination yes]"},
}

// shardedData is in the fixtures of two shards, in the same way. The tags lease and b lie in different shards.
var shardedData = []datum{
	{"SET {b}string v PXAT 9999999999999", "PEXPIRETIME {b}string", "9999999999999"},
	{"RPUSH {lease}list a b", "LRANGE {lease}list 0 -1", "[a b]"},
	{"LEASE.GRANT lease 1000000000000", "LEASE.RENEW lease ID", "1"},
	{"CONFIG SET hash-max-listpack-entries 7", "CONFIG GET hash-max-listpack-entries", "[hash-max-listpack-entries 7]"},
	{"ACL SETUSER app on >secret", "ACL USERS", "[app default]"},
	{"SCRIPT LOAD return(7)", "EVALSHA bc70ae583496ef68242126e5f723b4224435af02 1 a", "7"},
	{"", "DBSIZE", "3"},
}

func dataOf(fixture string) []datum {
	if strings.HasSuffix(fixture, "shards") {
		return shardedData
	}
	if strings.HasPrefix(fixture, "format-1") {
		return fixtureData
	}
	return slices.Concat(fixtureData, format2Data)
}

// run sends one side of a datum.
func run(t *testing.T, conn *cluster.Conn, command string) cluster.Reply {
	args := strings.Fields(command)
	if i := slices.Index(args, "ID"); i >= 0 {
		args[i] = must(conn.Do("LEASE.INFO", "lease"))(t).Elems[1].String()
	}
	return must(conn.Do(args...))(t)
}

func TestEveryDataFormatOpens(t *testing.T) {
	t.Parallel()
	if *newFixture != "" {
		writeFixture(t, "segments", "--log-store=segments")
		writeFixture(t, "bolt", "--log-store=bolt")
		writeFixture(t, "shards", "--shards=2")
	}
	n := cluster.StartFor(t, cluster.Config{Size: 1, Flags: []string{"--command-timeout=30s"}}).Nodes()[0]
	for _, fixture := range must(os.ReadDir("testdata"))(t) {
		check(t, errors.Join(n.Wipe(), os.CopyFS(n.Dir, os.DirFS(filepath.Join("testdata", fixture.Name()))), n.Start()))
		conn := must(n.Dial())(t)
		for _, db := range []string{"1", "2"} {
			must(conn.Do("SELECT", db))(t)
			for _, d := range dataOf(fixture.Name()) {
				if got := run(t, conn, d.read).String(); got != d.want {
					t.Errorf("%s, database %s: %s gave %s, want %s", fixture.Name(), db, d.read, got, d.want)
				}
			}
		}
		conn.Close()
	}
}

func writeFixture(t *testing.T, kind, flag string) {
	n := cluster.StartFor(t, cluster.Config{Size: 1, Flags: []string{flag}}).Nodes()[0]
	conn := must(n.Dial())(t)
	defer conn.Close()
	for _, db := range []string{"1", "2"} {
		must(conn.Do("SELECT", db))(t)
		for _, d := range dataOf(*newFixture + "-" + kind) {
			if d.write != "" {
				check(t, run(t, conn, d.write).Err())
			}
		}
		if db == "1" {
			expect(t, n, "OK", "SAVE")
		}
	}
	time.Sleep(time.Second) // the leader logs some ticks of the leases' clock
	check(t, errors.Join(n.Stop(), os.CopyFS(filepath.Join("testdata", *newFixture+"-"+kind), os.DirFS(n.Dir))))
}
