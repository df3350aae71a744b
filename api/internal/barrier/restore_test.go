package barrier

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/fsm/fsmtest"
)

const library = "#!lua name=lib\nredis.register_function('f', function() return 7 end)"

// fill gives the cluster a little of all that a backup holds.
func (c *cluster) fill() {
	load := fsmtest.Request("FUNCTION LOAD", "SCRIPT LOAD return(1)", "CONFIG SET maxmemory-samples 9", "ACL SETUSER ann on")
	load.Ops[0].Args = append(load.Ops[0].Args, []byte(library))
	c.control().commit(load)
	batches := map[*group]*fsm.Request{}
	for i := range 300 {
		command := fmt.Sprintf([]string{"SET k%d v PX 100000000", "RPUSH k%d a b", "BF.ADD k%d a"}[i%3], i)
		g, op := c.owner(fmt.Sprint("k", i)), fsmtest.Request(command).Ops[0]
		if batches[g] == nil {
			batches[g] = new(fsm.Request)
		}
		op.DB = i / 200 * 5
		batches[g].Ops = append(batches[g].Ops, op)
	}
	for g, req := range batches {
		g.commit(req)
	}
}

// keyRecords returns a file from its first database on, without the checksum.
func keyRecords(file []byte) []byte {
	const selectAndResize = "\xfe\x00\xfb"
	return file[bytes.LastIndex(file, []byte(selectAndResize)) : len(file)-8]
}

func TestABackupRestoresIntoAnyLayout(t *testing.T) {
	c := newClusterAt(t, 0, engine.Level1)
	c.fill()
	file := c.backup()
	want := keyRecords(file)
	for _, shards := range []int{3, 16, 0} {
		c = newCluster(t, shards)
		c.setAll("old")
		expect(t, c.restore(file), "+OK")
		c.expectSettled()
		expect(t, c.do("EXISTS a")+c.do("LLEN k1")+c.do("BF.EXISTS k2 a"), ":0:2:1")
		expect(t, c.owner("k0").do("FCALL f 1 k0"), ":7")
		expect(t, c.control().do("SCRIPT EXISTS 930269f31393d0be681588b6ab08dccee7d6bb67", "CONFIG GET maxmemory-samples", "ACL USERS"),
			"*1 :1 *2 $17 maxmemory-samples $1 9 *2 $3 ann $7 default")
		c.owner("k0").Inspect(func(s *engine.State) {
			expect(t, s.SettingText(s.Table.SettingNamed("maxmemory-samples")), "9")
		})
		file = c.backup()
		if !bytes.Equal(keyRecords(file), want) {
			t.Errorf("the backup of %d shards has other keys, or another order", shards)
		}
		if shards > 0 && bytes.Contains(file, []byte("layout")) {
			t.Errorf("the backup of %d shards has their layout", shards)
		}
	}
}

func TestOneGroupsSnapshotIsNoBackup(t *testing.T) {
	source := newCluster(t, 3)
	for _, g := range source.groups[:2] {
		for _, shards := range []int{0, 3} {
			expect(t, newCluster(t, shards).restore(encode(t, g.replica.Freeze())), "-"+engine.ErrNotWhole.Error())
		}
	}
}

func TestAFailedRestoreChangesNoShard(t *testing.T) {
	source := newCluster(t, 0)
	source.setAll("new")
	damaged := source.backup()
	damaged[len(damaged)-1]++
	for i := range 4 {
		source.do("SET {a}%d %s", i, strings.Repeat("x", 20_000))
	}
	manyValues := source.backup()
	source.do("SET a %s", strings.Repeat("x", 300_000))
	for want, file := range map[string][]byte{
		"-ERR the upload is not a sound backup": damaged,
		"-OOM shard 3's part of the backup's":   manyValues,
		"-OOM a value of the backup":            source.backup(),
	} {
		c := newCluster(t, 3)
		for _, shard := range c.groups[1:] {
			c.control().do("CONFIG SET memory-ceiling 255000")
			c.control().Inspect(func(s *engine.State) { shard.commit(fsm.Directive(s.CatalogDirective(engine.AccessSection)()...)) })
		}
		c.control().do("CONFIG SET memory-ceiling 0") // so that it takes the upload
		c.setAll("old")
		expect(t, c.restore(file), want)
		c.expectSettled()
		if got := c.visible(); !slices.Equal(got, []string{"$3 old"}) {
			t.Errorf("%s leaves %q", want, got)
		}
	}
}

func number(t *testing.T, reply string) (n uint64) {
	t.Helper()
	if _, err := fmt.Sscanf(reply[strings.Index(reply, ":")+1:], "%d", &n); err != nil {
		t.Fatalf("no number in %q", reply)
	}
	return n
}

// lease grants one, and ties a key and a config path with that tag to it.
func (c *cluster) lease(leaseTag, tag string) (id uint64) {
	id = number(c.t, c.do("LEASE.GRANT {%s}lease 100000", leaseTag))
	c.do("SET {%s}bound v", tag)
	c.owner(tag).do(fmt.Sprintf("LEASE.BIND {%s}lease %d {%s}bound", leaseTag, id, tag))
	c.do("CFG.SET {%s}store p v LEASE {%s}lease %d", tag, leaseTag, id)
	return id
}

// tied says whether the key and the path of lease are there.
func (c *cluster) tied(tag string) string {
	return fmt.Sprint(c.do("EXISTS {%s}bound", tag) == ":1", strings.Contains(c.do("CFG.GET {%s}store p", tag), "$1 v"))
}

func TestARestoreKeepsOnlyTheTiesOfLiveLeases(t *testing.T) {
	c := newCluster(t, 3)
	live, revoked := c.lease("a", "a"), c.lease("b", "b")
	if live != revoked {
		t.Fatalf("the shards were to draw the same ID, not %d and %d", live, revoked)
	}
	file := c.backup()
	c.do("LEASE.REVOKE {b}lease %d", revoked)
	expect(t, c.restore(file), "+OK")
	expect(t, c.tied("a")+", "+c.tied("b"), "true true, false false")
	c.do("LEASE.REVOKE {a}lease %d", live)
	expect(t, c.tied("a"), "false false")

	unsharded := newCluster(t, 0)
	expect(t, unsharded.restore(file), "+OK")
	expect(t, unsharded.tied("a")+", "+unsharded.tied("b"), "false false, false false")
}

func TestATieToALeaseOfAnotherSlotIsRemoved(t *testing.T) {
	source, c := newCluster(t, 0), newCluster(t, 1)
	if theirs, ours := source.lease("a", "b"), c.lease("a", "a"); theirs != ours {
		t.Fatalf("the clusters were to draw the same ID, not %d and %d", theirs, ours)
	}
	expect(t, source.tied("b"), "true true")
	expect(t, c.restore(source.backup()), "+OK")
	expect(t, c.tied("b")+" "+c.do("EXISTS {a}lease"), "false false :1")
}

func TestRevisionsRiseAndThoseThatABackupLacksAreCompacted(t *testing.T) {
	c := newCluster(t, 3)
	for range 5 {
		c.do("CFG.SET b p v")
	}
	kept := number(t, c.do("CFG.SET a p kept"))
	file := c.backup()
	lost := number(t, c.do("CFG.SET a p lost"))
	c.now.Add(1)
	expect(t, c.restore(file), "+OK")
	expect(t, c.do("CFG.GET a p AT %d", lost), "-COMPACTED")
	if got := c.do("CFG.GET a p AT %d", kept); !strings.Contains(got, "kept") {
		t.Errorf("at a revision of the backup: %s", got)
	}
	latest := number(t, c.do("CFG.SET a p latest"))
	behind := newCluster(t, 2)
	expect(t, behind.restore(c.backup()), "+OK")
	if next := number(t, behind.do("CFG.SET b p v")); latest <= lost || next <= latest {
		t.Errorf("revision %d is followed by %d and %d", lost, latest, next)
	}
}

func TestAnUploadWithAHashTagBelongsToThatSlot(t *testing.T) {
	c := newCluster(t, 3)
	c.do("SET b value")
	dump := fsmtest.Request("DUMP b")
	c.owner("b").commit(dump)
	payload, _ := resp.Parse(dump.Reply(0))
	restoreKey := fmt.Sprintf("REDOUBT RESTOREKEY {a}u %d a 0", len(payload.Text))
	upload := func(g *group) string {
		req := fsmtest.Request("REDOUBT UPLOAD {a}u 0")
		req.Ops[0].Args = append(req.Ops[0].Args, payload.Text)
		g.commit(req)
		return fsmtest.Replies(req)
	}
	expect(t, upload(c.control()), "-WRONGSHARD")
	expect(t, upload(c.owner("a")), "+OK")
	expect(t, c.owner("a").do("REDOUBT RESTOREKEY u 1 a 0"), "-CROSSSLOT")
	expect(t, c.owner("a").do(restoreKey, "GET a", restoreKey+" REPLACE"), "+OK $5 value -ERR no such upload")
}
