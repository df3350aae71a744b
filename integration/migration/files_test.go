package migration

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"fmt"
	"net"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tidwall/redcon"

	"github.com/redoubt-kv/redoubt/engine/rdb"
	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

const (
	future  = int64(4_000_000_000_000)
	library = "#!lua name=lib\nredis.register_function('answer', function() return 42 end)"
)

// rdbFile encodes a byte as itself, an int as a length, an int64 as a time, and a string.
func rdbFile(header string, items ...any) []byte {
	var file bytes.Buffer
	w := rdb.NewWriter(&file)
	w.Raw([]byte(header))
	for _, item := range append(items, byte(rdb.OpEOF)) {
		switch item := item.(type) {
		case byte:
			w.Byte(item)
		case int:
			w.Len(uint64(item))
		case int64:
			w.Millis(item)
		case string:
			w.String(item)
		}
	}
	w.Checksum()
	_ = w.Flush()
	return file.Bytes()
}

func aofFile(commands string) (file []byte) {
	for line := range strings.SplitSeq(commands, ";") {
		file = redcon.AppendAny(file, strings.Fields(line))
	}
	return file
}

func zipped(content []byte) []byte {
	var file bytes.Buffer
	w := gzip.NewWriter(&file)
	_, _ = w.Write(content)
	_ = w.Close()
	return file.Bytes()
}

func sample() []byte {
	return rdbFile("REDIS0011", byte(rdb.OpFunction2), library, byte(0), "a", "1", byte(rdb.OpExpireMillis), int64(5), byte(0), "old", "x",
		byte(rdb.OpSelectDB), 3, byte(rdb.OpExpireMillis), future, byte(1), "list", 2, "x", "y")
}

func TestExistingKeysAreKeptUnlessReplaced(t *testing.T) {
	t.Parallel()
	n, dir := startNode(t), t.TempDir()
	for _, file := range []string{
		save(t, dir, "dump.rdb", sample()),
		save(t, dir, "dump.rdb.gz", zipped(sample())),
		save(t, dir, "piped.rdb", append(sample(), strings.Repeat("a1", 20)...)),
		save(t, dir, "preamble.aof.gz", zipped(append(sample(), aofFile("DEL a; INCR a")...))),
	} {
		n.run("FLUSHALL; SELECT 0; SET a mine; SET old mine")
		n.do("FUNCTION", "LOAD", "REPLACE", strings.Replace(library, "42", "7", 1))
		if s := n.expectImport("imported 1, replaced 0, kept 1, expired 1", file); s.KeptLibraries != 1 || s.Libraries != 0 {
			t.Errorf("%+v", s)
		}
		n.expect("MGET a old; FCALL answer 0; DBSIZE", "[mine mine]; 7; 2")
		n.expectImport("imported 2, replaced 2, kept 0, expired 1", "--replace", file)
		n.expect("MGET a old; FCALL answer 0; DBSIZE; SELECT 3; LRANGE list 0 -1; PEXPIRETIME list", fmt.Sprint("[1 mine]; 42; 2; OK; [x y]; ", future))
	}
	if s := launch(t, bytes.NewReader(zipped(sample())), n.addr, "-").succeeds(); s.Kept != 2 {
		t.Errorf("from a pipe: %+v", s)
	}
}

func TestFieldDeadlinesOfRedisAndValkey(t *testing.T) {
	t.Parallel()
	var lp rdb.ListpackBuilder
	lp.Reset()
	for _, entry := range strings.Fields(fmt.Sprint("gone x 1000 a 1 ", future, " b 2 0")) {
		lp.AddBytes([]byte(entry))
	}
	n, packed := startNode(t), string(lp.Finish())
	for _, file := range [][]byte{
		rdbFile("REDIS0012", byte(22), "h", 3, 1000, "gone", "x", int(future), "a", "1", 0, "b", "2"),
		rdbFile("REDIS0012", byte(23), "h", packed),
		rdbFile("REDIS0012", byte(rdb.OpSlotInfo), 9, 1, 0, byte(24), "h", int64(1000), 3, 1, "gone", "x", int(future-999), "a", "1", 0, "b", "2"),
		rdbFile("REDIS0012", byte(25), "h", int64(1000), packed),
		rdbFile("VALKEY080", byte(22), "h", 3, "gone", "x", int64(1000), "a", "1", future, "b", "2", int64(-1)),
	} {
		n.imports(save(t, t.TempDir(), "dump.rdb", file))
		n.expect("HMGET h gone a b; HPEXPIRETIME h FIELDS 2 a b; DEL h", fmt.Sprintf("[(nil) 1 2]; [%d -1]; 1", future))
	}

	payload := "\x19" + string(rdbFile("", int64(1000), packed)[:8+1+len(packed)]) + "\x0c\x00checksum"
	log := append(redcon.AppendAny(nil, []string{"RESTORE", "h", "0", payload}),
		aofFile("HSETEX h KEEPTTL FIELDS 2 a 3 b 4; HSETEX h FNX PXAT 4000000000001 FIELDS 2 c 5 d 6; HSETEX h FIELDS 1 d 7")...)
	n.imports(save(t, t.TempDir(), "a.aof", log))
	n.expect("HMGET h gone a b c d; HPEXPIRETIME h FIELDS 4 a b c d", fmt.Sprintf("[(nil) 3 4 5 7]; [%d -1 %d -1]", future, future+1))
}

func TestABadFileWritesNothing(t *testing.T) {
	t.Parallel()
	const jsonModule = 0x45e25238df912c03
	n, good, first := startNode(t, "--max-request-bytes=2KiB"), sample(), []any{byte(0), "first", "1"}
	after := func(items ...any) []byte { return rdbFile("REDIS0010", append(first, items...)...) }
	for want, file := range map[string][]byte{
		"the file is empty":                                  {},
		"neither an RDB file nor":                            []byte("SET a 1\n"),
		"RDB version 13 is newer":                            rdbFile("REDIS0013"),
		`key "list" of database 3: the file is truncated`:    good[:len(good)-10],
		fmt.Sprint("offset ", len(good), ": wrong checksum"): bytes.Replace(good, []byte("old"), []byte("odd"), 1),
		fmt.Sprint("offset ", len(good), `: found "junk"`):   append(slices.Clone(good), "junk"...),
		"the gzip file is truncated":                         zipped(aofFile("SET a 1; SET b 2"))[:40],
		"gzip: invalid checksum":                             append(zipped(good)[:len(zipped(good))-4], 0, 0, 0, 0),
		`key "doc\x1b" of database 0: its type ReJSON-RL`:    after(byte(7), "doc\x1b", jsonModule, 0),
		"unknown value type 99":                              after(byte(99), "k"),
		"stored twice":                                       after(first...),
		"only databases 0 to 15: MOVE":                       after(byte(rdb.OpSelectDB), 16, byte(0), "k", "v"),
		"raise the cluster's --max-request-bytes":            after(byte(0), strings.Repeat("k", 3000), "v"),
		"Error compiling function":                           after(byte(rdb.OpFunction2), "#!lua name=x\n("),
		"offset 27, JSON.SET: Redoubt has no such":           aofFile("SET a 1; JSON.SET doc . 1"),
		`LPUSH of key "a" of database 0: WRONGTYPE`:          aofFile("SET a 1; LPUSH a x"),
		`key "b" of database 16: Redoubt has only`:           aofFile("SET a 1; SELECT 16; SET b 1"),
		"CONFIG: this is no command that Redis logs":         aofFile("SET a 1; CONFIG SET maxmemory 1"),
		`offset 27: found "\x00\x00"`:                        append(aofFile("SET a 1"), 0, 0),
	} {
		launch(t, nil, n.addr, save(t, t.TempDir(), "file", file)).fails("nothing was written", want)
	}
	n.expect("DBSIZE; FUNCTION LIST", "0; []")

	s := n.imports(save(t, t.TempDir(), "file", after(byte(rdb.OpModuleAux), jsonModule, 2, 2, 5, "text", 0)))
	if s.Imported != 1 || !strings.Contains(fmt.Sprint(s.Warnings), "module ReJSON-RL") {
		t.Errorf("%+v", s)
	}
}

func TestALogIsReplayedAsOfItsOwnTime(t *testing.T) {
	t.Parallel()
	n := startNode(t)
	log := aofFile(`SET saved a PXAT 1000; APPEND saved b; PERSIST saved;
		SET gone a PXAT 1000; APPEND gone b;
		RPUSH from a; PEXPIREAT from 1000; RENAME from to; PEXPIREAT to 4000000000000;
		HSET h f 1 g 2; HPEXPIREAT h 1000 FIELDS 2 f g; HINCRBY h f 1; HPERSIST h FIELDS 1 f;
		XADD s 1-1 f v; XADD s MAXLEN = 1 LIMIT 100 2-1 limit v; XGROUP CREATE s g 0;
		XCLAIM s g c 0 2-1 TIME 12345 RETRYCOUNT 3 FORCE JUSTID LASTID 2-1;
		EVAL redis.call('incr','n') 0; SELECT 1; SET swapped 1; SWAPDB 1 2; SELECT 0; MULTI; INCR n; INCR n; EXEC`)
	for _, tail := range []string{"", "*2\r\n$4\r\nINCR\r\n$1\r", string(aofFile("MULTI; INCR n"))} {
		s := n.expectImport("imported 6, replaced 0, kept 0, expired 1", save(t, t.TempDir(), "a.aof", append(slices.Clone(log), tail...)))
		if want := fmt.Sprintf("skipped: %d bytes from offset %d", len(tail), len(log)); strings.Contains(fmt.Sprint(s.Warnings), want) == (tail == "") {
			t.Errorf("after %q: %q", tail, s.Warnings)
		}
		n.expect("MGET saved gone n; LRANGE to 0 -1; HGETALL h; XRANGE s - +", "[ab (nil) 3]; [a]; [f 2]; [[2-1 [limit v]]]")
		if info := n.run("XINFO STREAM s FULL"); !strings.Contains(info, "[2-1 c 12345 3]") {
			t.Error(info)
		}
		n.expect("SELECT 2; GET swapped; SELECT 0; FLUSHALL", "OK; 1; OK; OK")
	}
}

func TestAFolderIsReadAsItsManifestSays(t *testing.T) {
	t.Parallel()
	n, dir := startNode(t), t.TempDir()
	save(t, dir, "a.aof.2.base.rdb", sample())
	save(t, dir, "a.aof.3.incr.aof", aofFile("APPEND a 3; SELECT 5"))
	save(t, dir, "a.aof.4.incr.aof", append(aofFile("APPEND a 4"), '*'))
	save(t, dir, "a.aof.5.incr.aof", nil)
	launch(t, nil, n.addr, dir).fails("holds 0 manifests")
	const lines = "\ufefffile a.aof.1.incr.aof seq 1 type h\r\nfile a.aof.3.incr.aof seq 3 type i\r\nfile a.aof.2.base.rdb seq 2 type b\r\nfile a.aof.4.incr.aof seq 4 type i\r\n"
	for last, want := range map[string]string{"file a.aof.5.incr.aof seq 5 type i": "though other files follow", "file lost seq 5 type i": "no such file"} {
		launch(t, nil, n.addr, save(t, dir, "a.aof.manifest", []byte(lines+last))).fails("nothing was written", want)
	}
	save(t, dir, "a.aof.manifest", []byte(lines))
	if s := n.imports(dir); len(s.Warnings) != 2 || !strings.Contains(s.Warnings[0], "a.aof.5.incr.aof is not in the manifest") {
		t.Errorf("%q", s.Warnings)
	}
	n.expect("GET a; FCALL answer 0", "134; 42")
}

// The connection is cut before a transaction arrives, and after one is applied.
func TestALargeKeyArrivesWholeThroughLostConnections(t *testing.T) {
	t.Parallel()
	n, items := startNode(t, "--max-request-bytes=4KiB"), []any{byte(rdb.OpExpireMillis), future, byte(1), "big", 2000}
	for i := range 2000 {
		items = append(items, fmt.Sprint("element ", i))
	}
	var commits, answers atomic.Int64
	addr := proxy(t, n.addr, func(chunk []byte, toServer bool) bool {
		if !toServer || !bytes.Contains(chunk, []byte("EXEC")) {
			return toServer || !bytes.Contains(chunk, []byte("QUEUED\r\n*")) || answers.Add(1)%2 == 0
		}
		if length := n.do("LLEN", "big").Int(); length != 0 && length != 2000 {
			t.Errorf("saw %d elements", length)
		}
		return commits.Add(1)%3 != 0
	})
	file := save(t, t.TempDir(), "dump.rdb", rdbFile("REDIS0009", append(items, byte(0), "small", "1")...))
	if s := launch(t, nil, addr, file).succeeds(); s.Imported != 2 || s.Kept != 0 || commits.Load() < 8 || answers.Load() < 2 {
		t.Errorf("%+v after %d transactions and %d answers", s, commits.Load(), answers.Load())
	}
	connect(t, n.addr).expect("LLEN big; LINDEX big -1; PEXPIRETIME big; DBSIZE", fmt.Sprintf("2000; element 1999; %d; 2", future))
}

// A node may stall with a transaction in hand, and go on with it after the import has ended.
func TestAStalledTransactionIsFencedOff(t *testing.T) {
	t.Parallel()
	n := startNode(t)
	stalled := must(net.Dial("tcp", n.addr))(t)
	defer func() { _ = stalled.Close() }()
	replies := bufio.NewReader(stalled)
	replay := func(sent []byte) string { // on a connection that outlives the import's
		must(0, stalled.SetDeadline(time.Now().Add(cluster.Patience)))(t)
		must(stalled.Write(append(sent, aofFile("ECHO ~")...)))(t)
		return must(replies.ReadString('~'))(t)
	}
	var sent []byte
	transaction := make(chan []byte, 1)
	via := proxy(t, n.addr, func(chunk []byte, toServer bool) bool {
		if toServer && !bytes.Contains(sent, []byte("EXEC")) {
			if sent = append(sent, chunk...); bytes.Contains(sent, []byte("EXEC")) {
				before, _, _ := bytes.Cut(sent, aofFile("MULTI"))
				replay(slices.Clone(before))
				transaction <- slices.Clone(sent[len(before):])
				return false
			}
		}
		return true
	})
	launch(t, nil, via+","+n.addr, save(t, t.TempDir(), "a.aof", aofFile("SET k 1"))).succeeds()
	n.expect("DEL k", "1")
	if got := replay(<-transaction); !strings.Contains(got, "*-1") {
		t.Errorf("%q", got)
	}
	n.expect("DBSIZE", "0")
}

func TestAnImportThatCannotGoOnSaysSo(t *testing.T) {
	t.Parallel()
	n, file := startNode(t), save(t, t.TempDir(), "dump.rdb", sample())
	cut := proxy(t, n.addr, func(chunk []byte, _ bool) bool { return !bytes.Contains(chunk, []byte("RESTORE")) })
	launch(t, nil, cut, "--retry-for=200ms", file).fails("the import is incomplete", "unavailable for 200ms")
	n.run("CONFIG SET maxmemory 1")
	launch(t, nil, n.addr, file).fails("the import is incomplete", "OOM")
	n.run("CONFIG SET maxmemory 0 requirepass secret")
	launch(t, nil, n.addr, "--password=wrong", file).fails("nothing was written", "WRONGPASS")
	for text, want := range map[string]string{"secret \n": "has a space", "secret\nother": "more than one line", "s\xe9cret": "not UTF-8"} {
		launch(t, nil, n.addr, "--password-file", save(t, t.TempDir(), "password", []byte(text)), file).fails(want)
	}
	password := save(t, t.TempDir(), "password", []byte("\ufeff\r\nsecret\r\n  \r\n"))
	n.expectImport("imported 2, replaced 0, kept 0, expired 1", "--password-file", password, file)
}

func TestABackupMergesIntoACluster(t *testing.T) {
	t.Parallel()
	n, file := startNode(t), filepath.Join(t.TempDir(), "backup.rdb")
	n.run("BF.ADD filter x; CFG.SET config path value; HSET h f 1; HPEXPIREAT h %d FIELDS 1 f", future)
	must(exec.CommandContext(t.Context(), must(cluster.Binary())(t), "backup", "--addr", n.addr, file).Output())(t)
	n.run("FLUSHALL; SET other 1")
	n.expectImport("imported 3, replaced 0, kept 0, expired 0", file)
	n.expect("BF.EXISTS filter x; TYPE config; HPEXPIRETIME h FIELDS 1 f; GET other", fmt.Sprintf("1; config; [%d]; 1", future))
}
