//go:build interop

package migration

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
	"github.com/redoubt-kv/redoubt/integration/internal/redistest"
)

func startRedis(t *testing.T, args ...string) (redis server, dir string) {
	r := redistest.Start(t, append([]string{"--repl-diskless-sync-delay", "0"}, args...)...)
	t.Cleanup(func() {
		if logs, _ := filepath.Glob(filepath.Join(r.Dir, "../*/redis.log")); t.Failed() && len(logs) > 0 {
			log, _ := os.ReadFile(logs[len(logs)-1])
			t.Logf("log of Redis at %s:\n%.8000s", r.Addr, log)
		}
	})
	return connect(t, r.Addr), r.Dir
}

// writes are templates in which each # becomes a digit, and each % a larger number.
var writes = strings.Split(`SET s# %; INCR n#; APPEND s# %; INCRBYFLOAT f# 1.5; MSET s# % s# %; SETBIT b# % 1; BITOP OR b# b# b#; GETDEL s#; DEL s# l# z#;
	SET s# % EX 5000; SET brief# % PX 2#; APPEND brief# %; PERSIST brief#; PEXPIRE l# 3#; PERSIST l#; EXPIRE h# 9000; RENAME brief# s#; GETEX s# EX 7000;
	RPUSH l# % % %; RPUSH l# element-%; LPOP l#; LMOVE l# l# LEFT RIGHT; SORT l# ALPHA STORE l#; SORT set# BY n* GET s* STORE sorted#; RPUSH long % % % %;
	SADD set# # # #; SADD set# m%; SPOP set#; SUNIONSTORE set# set# set#; ZADD z# %.5 m%; ZINCRBY z# 1 m#; ZPOPMIN z#; ZUNIONSTORE z# 2 z# z#;
	HSET h# f% %; HINCRBY h# n 1; HDEL h# f%; GEOADD geo #.5 #.25 p%; PFADD hll# % %; PFMERGE hll# hll#; PFCOUNT hll#;
	XADD x# * f %; XADD x# MAXLEN ~ 20 LIMIT 500 * f %; XGROUP CREATE x# g 0 MKSTREAM; XREADGROUP GROUP g c# COUNT 2 STREAMS x# >;
	XAUTOCLAIM x# g c# 0 0 COUNT 1; XGROUP DELCONSUMER x# g c#; SELECT #; SELECT 0; SELECT 0; SELECT 0; MOVE s# #; COPY h# h# DB # REPLACE; PUBLISH news %;
	MULTI|INCR n#|LPUSH l# %|EXEC; EVAL redis.call('sadd','set#',redis.call('time')[2])redis.call('incr','n#') 0`, ";")

// scribble runs a pipeline of random writes. Some fail, as in any application.
func scribble(conn *cluster.Conn, random *rand.Rand, count int) error {
	var commands [][]string
	for range count {
		filled := regexp.MustCompile(`[#%]`).ReplaceAllStringFunc(writes[random.IntN(len(writes))], func(mark string) string {
			return strconv.Itoa(random.IntN(map[string]int{"#": 4, "%": 5000}[mark]))
		})
		for line := range strings.SplitSeq(filled, "|") {
			commands = append(commands, strings.Fields(line))
		}
	}
	_, err := conn.Pipeline(commands...)
	return err
}

func newRandom(t *testing.T) *rand.Rand {
	seed := rand.Uint64()
	t.Log("seed", seed)
	return rand.New(rand.NewPCG(seed, 0))
}

// fill gives a Redis values in its large encodings too.
func fill(redis server) {
	redis.do("FUNCTION", "LOAD", "REPLACE", library)
	redis.do("EVAL", `for i = 1, 600 do
		redis.call('hset', 'hash', i, string.rep('v', i)); redis.call('zadd', 'zset', i / 8, 'm' .. i); redis.call('sadd', 'set', 'm' .. i)
		redis.call('rpush', 'list', string.rep('e', i)); redis.call('xadd', 'stream', i .. '-1', 'f', i); redis.call('set', 'key\0\255' .. i, i)
	end`, "0")
	redis.run("XDEL stream 5-1; XGROUP CREATE stream g 0; XREADGROUP GROUP g c COUNT 9 STREAMS stream >; XACK stream g 2-1")
	must(0, scribble(connect(redis.t, redis.addr).conn, newRandom(redis.t), 2000))(redis.t)
}

// A replica of Redis itself has other values for these.
var unreplicated = regexp.MustCompile(`(radix-tree-\w+|seen-time|active-time|entries-read|lag) (-?\d+|\(nil\)) ?`)

// contents describes every key, once those that are about to expire have done so.
func contents(s server) map[string]string { return contentsOf(s, 16) }

func contentsOf(s server, databases int) map[string]string {
	all := map[string]string{"functions": s.run("FUNCTION LIST WITHCODE")}
	for db := range databases {
		s.run("SELECT %d", db)
		for _, key := range s.do("KEYS", "*").Strings() {
			if left := s.do("PTTL", key).Int(); left >= 0 && left < 1000 {
				time.Sleep(time.Duration(left+2) * time.Millisecond)
			}
			if kind := s.do("TYPE", key).Text; kind != "none" && !strings.HasPrefix(key, "redoubt-import:") {
				all[fmt.Sprintf("%d %q", db, key)] = fmt.Sprint(kind, " ", s.do("PEXPIRETIME", key), " ", value(s, kind, key))
			}
		}
	}
	s.run("SELECT 0")
	return all
}

func value(s server, kind, key string) any {
	switch kind {
	case "list":
		return s.do("LRANGE", key, "0", "-1")
	case "set":
		return slices.Sorted(slices.Values(s.do("SMEMBERS", key).Strings()))
	case "hash", "zset":
		pairs := map[string]string{}
		for pair := range slices.Chunk(s.do(map[string][]string{"hash": {"HGETALL", key}, "zset": {"ZRANGE", key, "0", "-1", "WITHSCORES"}}[kind]...).Strings(), 2) {
			if score, err := strconv.ParseFloat(pair[1], 64); err == nil && kind == "zset" {
				pair[1] = fmt.Sprint(score) // Redis 7.0 prints more digits
			}
			pairs[pair[0]] = pair[1]
		}
		return pairs
	case "stream":
		return unreplicated.ReplaceAllString(s.do("XINFO", "STREAM", key, "FULL", "COUNT", "0").String(), "")
	}
	if strings.HasPrefix(key, "hll") { // its bytes hold a cache
		return s.do("PFCOUNT", key, key)
	}
	return s.do("GET", key)
}

func compare(redis, node server) {
	redis.t.Helper()
	compareContents(redis.t, contents(redis), contents(node))
}

func compareContents(t *testing.T, want, got map[string]string) {
	t.Helper()
	for key := range maps.Keys(got) {
		want[key] += ""
	}
	for key := range want {
		if got[key] != want[key] {
			t.Errorf("%s\n got %.700q\nwant %.700q", key, got[key], want[key])
		}
	}
}

func (s server) await(command, want string) {
	s.t.Helper()
	must(0, cluster.Eventually(func() error {
		if got := s.run("%s", command); !strings.Contains(got, want) {
			return fmt.Errorf("%s gave %q, without %q", command, got, want)
		}
		return nil
	}))(s.t)
}

// awaitApplied waits until the import acknowledges a new write.
func (s server) awaitApplied() {
	s.t.Helper()
	s.run("INCR applied")
	s.await("WAIT 1 100", "1")
}

func (p *process) cutOver() summary {
	p.t.Helper()
	must(0, p.cmd.Process.Signal(os.Interrupt))(p.t)
	return p.succeeds()
}

func TestTheFilesAndSnapshotsOfARedisImport(t *testing.T) {
	t.Parallel()
	n := startNode(t, "--max-request-bytes=64KiB")
	redis, dir := startRedis(t, "--appendonly", "yes", "--aof-timestamp-enabled", "yes", "--appendfsync", "no")
	check := func(source string) {
		t.Helper()
		n.run("FLUSHALL; FUNCTION FLUSH")
		if s := n.imports(source); s.Imported < 600 || s.Libraries != 1 || len(s.Warnings) > 0 {
			t.Errorf("%s: %+v", source, s)
		}
		compare(redis, n)
	}
	fill(redis)
	for _, mode := range []string{"yes", "no"} {
		redis.run("CONFIG SET aof-use-rdb-preamble %s repl-diskless-sync %[1]s; BGREWRITEAOF", mode)
		redis.await("INFO persistence", "aof_rewrite_in_progress:0\r\naof_rewrite_scheduled:0")
		must(0, scribble(connect(t, redis.addr).conn, newRandom(t), 2000))(t)
		check(filepath.Join(dir, "appendonlydir"))
		check("redis://" + redis.addr)
	}
	redis.run("SAVE")
	check(filepath.Join(dir, "dump.rdb"))
}

func TestFollowingUnderWritesOutlivesFaultsOnBothSides(t *testing.T) {
	t.Parallel()
	followThroughFaults(t, 0)
}

func TestFollowingIntoShardsOutlivesFaultsOnBothSides(t *testing.T) {
	t.Parallel()
	followThroughFaults(t, 3)
}

func followThroughFaults(t *testing.T, shards int) {
	c := cluster.StartFor(t, cluster.Config{Shards: shards, Flags: []string{"--max-request-bytes=64KiB"}})
	redis, _ := startRedis(t, "--repl-backlog-size", "64mb")
	fill(redis)
	var writing sync.WaitGroup
	var stopped atomic.Bool
	stop := func() { stopped.Store(true); writing.Wait() }
	defer stop()
	writer, random := connect(t, redis.addr), newRandom(t)
	writing.Go(func() {
		for ; !stopped.Load(); time.Sleep(10 * time.Millisecond) {
			if err := scribble(writer.conn, random, 20); err != nil {
				t.Error(err)
				return
			}
		}
	})
	// Every seventh reply to a transaction is lost.
	var answers atomic.Int64
	leader := must(c.Leader())(t)
	var addrs []string
	for _, n := range append(c.Others(leader), leader) {
		addrs = append(addrs, proxy(t, n.Addr, func(chunk []byte, toServer bool) bool {
			return toServer || !bytes.Contains(chunk, []byte("QUEUED\r\n*")) || answers.Add(1)%7 != 0
		}))
	}
	p := launch(t, nil, strings.Join(addrs, ","), "--follow", "redis://"+redis.addr)
	for _, fault := range []func(){
		func() { redis.expect("CLIENT KILL TYPE replica", "1") },
		func() { redis.run("SWAPDB 1 2; SELECT 3; FLUSHDB; SELECT 0") },
		leader.Kill,
		func() { redis.do("FUNCTION", "LOAD", "REPLACE", strings.Replace(library, "42", "43", 1)) },
	} {
		redis.awaitApplied()
		fault()
	}
	redis.awaitApplied()
	stop()
	redis.run("RPUSH long last")
	if s := p.cutOver(); s.Commands == 0 || s.Kept != 0 || len(s.Warnings) > 0 || !strings.Contains(p.stderr.String(), "following: lag ") {
		t.Errorf("%+v", s)
	}
	redis.await("INFO stats", "sync_full:1\r\nsync_partial_ok:1")
	compare(redis, connect(t, c.Live()[0].Addr))
}

func TestFollowingKeepsWhatIsTheClustersOwn(t *testing.T) {
	t.Parallel()
	n := startNode(t)
	redis, _ := startRedis(t, "--repl-diskless-sync", "no")
	n.run("SET early mine; SET late mine; SET other mine; SET idle mine")
	redis.run("RPUSH early a b; SET flushed 1")
	p := launch(t, nil, n.addr, "--follow", "redis://"+redis.addr)
	redis.awaitApplied()
	redis.run("LMOVE early moved LEFT LEFT; SET late 1; DEL flushed idle")
	redis.awaitApplied()
	redis.run("RENAME late renamed")
	redis.awaitApplied()
	n.expect("MGET early late idle renamed flushed; LRANGE moved 0 -1", "[mine mine mine 1 (nil)]; [a]")
	redis.run("FLUSHALL; SET after 1")
	if s := p.cutOver(); s.Kept != 2 {
		t.Errorf("%+v", s)
	}
	n.expect("MGET early late other idle after; DBSIZE", "[mine mine mine mine 1]; 5")
}

// The source renews keys in time, but that gets here after the cluster has expired them.
// Then the backlog runs out, and then the source is another.
func TestFollowingFromFarBehind(t *testing.T) {
	t.Parallel()
	n := startNode(t)
	redis, _ := startRedis(t, "--repl-backlog-size", "16kb")
	var gate sync.RWMutex
	via := proxy(t, redis.addr, func([]byte, bool) bool { gate.RLock(); defer gate.RUnlock(); return true })
	p := launch(t, nil, n.addr, "--follow", "redis://"+via)
	redis.awaitApplied()
	for renewed := false; !renewed; { // unless this machine stalls for the whole second
		redis.run("DEL session; RPUSH session a; PEXPIRE session 1000")
		redis.awaitApplied()
		gate.Lock()
		renewed = redis.run("RPUSH session b; PERSIST session") == "2; 1"
		n.await("EXISTS session", "0")
		gate.Unlock()
	}
	redis.awaitApplied()
	n.expect("LRANGE session 0 -1; TTL session", "[a b]; -1")

	gate.Lock()
	redis.run("CLIENT KILL TYPE replica; DEL session")
	fill(redis)
	redis.await("INFO replication", "connected_slaves:0")
	gate.Unlock()
	redis.awaitApplied()
	compare(redis, n)

	before := n.run("DBSIZE")
	redis.run("MULTI; DEBUG CHANGE-REPL-ID; CLIENT KILL TYPE replica; FLUSHALL; EXEC")
	p.fails("the import is incomplete", "has restarted or been replaced")
	if after := n.run("DBSIZE"); after == "0" || !strings.Contains(p.stdout.String(), "copied again") {
		t.Errorf("%s keys of %s are left: %s", after, before, &p.stdout)
	}
}

func TestASourceWithTLSAndAPassword(t *testing.T) {
	t.Parallel()
	n, dir := startNode(t), t.TempDir()
	cert, key := filepath.Join(dir, "cert.pem"), filepath.Join(dir, "key.pem")
	must(exec.CommandContext(t.Context(), "openssl", "req", "-x509", "-newkey", "ed25519", "-nodes", "-subj", "/CN=redis",
		"-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", cert).Output())(t)
	redis, _ := startRedis(t, "--tls-cert-file", cert, "--tls-key-file", key, "--tls-ca-cert-file", cert)
	var addr string
	must(0, cluster.Eventually(func() error { // another test may take the port first
		listener := must(net.Listen("tcp", "127.0.0.1:0"))(t)
		addr = listener.Addr().String()
		_ = listener.Close()
		return must(redis.conn.Do("CONFIG", "SET", "tls-port", addr[len("127.0.0.1:"):]))(t).Err()
	}))(t)
	redis.run("SET k v; ACL SETUSER mover on >hunter/2 +psync +replconf +info")
	withTLS := func(args ...string) *process {
		return launch(t, nil, n.addr, append(args, "--source-tls-ca-file", cert, "--source-tls-cert-file", cert, "--source-tls-key-file", key)...)
	}
	for want, p := range map[string]*process{
		"unknown authority": launch(t, nil, n.addr, "rediss://mover:hunter%2F2@"+addr),
		"WRONGPASS":         withTLS("rediss://mover:hunter3@" + addr),
		"%2F":               withTLS("rediss://mover:hunter/2@" + addr),
	} {
		if p.fails(want); strings.Contains(p.stderr.String(), "hunter") {
			t.Errorf("the password shows: %s", &p.stderr)
		}
	}
	withTLS("rediss://mover:hunter%2F2@" + addr).succeeds()
	p := withTLS("--follow", "--source-password-file", save(t, dir, "password", []byte("hunter/2\r\n")), "rediss://mover@"+addr)
	redis.awaitApplied()
	p.cutOver()
	compare(redis, n)
}
